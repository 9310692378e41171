"""The verdict on the boundary between two groups of leaves."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .._evidence import BoundaryEvidence, Group, GroupEvidence, Pair, Valley
from .rules import Rules

Verdict: TypeAlias = Literal["distinct", "continuous", "arbitrary", "too small"]

_WORST_FIRST: tuple[Verdict, ...] = ("arbitrary", "too small", "continuous", "distinct")


@dataclass(frozen=True)
class Boundary:
    """The evidence on one boundary, read by the rules."""

    evidence: BoundaryEvidence
    rules: Rules

    @property
    def has_gap(self) -> bool:
        """Whether the density drops far enough between the sides, beyond chance."""
        valley = self.evidence.valley
        return valley.depth > self.rules.gap_depth and valley.p_value < self.rules.gap_p_value

    @property
    def strength(self) -> float:
        """`apart`, raised by distance and by a valley. The levels are cuts of this."""
        evidence, rules = self.evidence, self.rules
        distance = float(np.log(max(evidence.d_prime, 0.1) / rules.typical_d_prime))
        depth = max(evidence.valley.depth, rules.lowest_depth) - rules.typical_depth
        return evidence.apart + rules.d_prime_weight * distance + rules.depth_weight * depth

    @property
    def verdict(self) -> Verdict:
        """Whether there is a gap, and if not, whether the runs draw the boundary again."""
        evidence, rules = self.evidence, self.rules
        if self.has_gap:
            return "distinct"
        is_weak = self.strength < rules.reproducible_strength and evidence.valley.depth <= rules.gap_depth
        # With as few cells as a cell has neighbours, runs may miss even a type that lies far off.
        is_overlooked = min(evidence.sizes) < rules.cells_for_gap and evidence.d_prime >= rules.far_d_prime
        if (evidence.reproducibility < rules.reproducibility or is_weak) and not is_overlooked:
            return "arbitrary"
        return "too small" if min(evidence.sizes) < self.cells_needed else "continuous"

    @property
    def cells_needed(self) -> int:
        """How large both sides must be for the lack of a gap to mean something."""
        is_deep = self.evidence.valley.depth > self.rules.gap_depth
        return self.rules.cells_for_shallow_gap if is_deep else self.rules.cells_for_gap


class ClusterVerdict(NamedTuple):
    """A cluster's verdict, and the neighbour and boundary that decide it."""

    verdict: Verdict
    nearest: Group
    boundary: Boundary


class Boundaries:
    """The boundaries among groups of one set of leaves. Each is measured once."""

    def __init__(self, evidence: GroupEvidence, rules: Rules, gap_p_value: float | None = None) -> None:
        self.evidence, self.geometry, self.rules = evidence, evidence.geometry, rules
        self._corrected = replace(rules, gap_p_value=min(rules.gap_p_value, gap_p_value or 1))
        self._known: dict[Pair, Boundary] = {}

    def between(self, sides: Pair) -> Boundary:
        """Weigh one boundary. A gap must show near it too, since two bent groups project as two humps."""
        if sides not in self._known:
            measured = self.evidence.boundary(*sides)
            if Boundary(measured, self.rules).has_gap and (local := self.geometry.local_valley(*sides)):
                whole = measured.valley
                valley = Valley(min(whole.depth, local.depth), max(whole.p_value, local.p_value))
                measured = measured._replace(valley=valley)
            self._known[sides] = Boundary(measured, self._corrected)
        return self._known[sides]

    def among(self, groups: list[Group]) -> dict[Pair, Boundary]:
        """Weigh the boundaries between adjacent groups."""
        return {sides: self.between(sides) for sides in self.geometry.adjacent(groups)}


def cluster_verdicts(boundaries: Mapping[Pair, Boundary]) -> dict[Group, ClusterVerdict]:
    """Judge each group by its weakest boundary. A neighbour too small to test counts only if all are."""
    options: dict[Group, list[ClusterVerdict]] = defaultdict(list)
    excused: dict[Group, list[ClusterVerdict]] = defaultdict(list)
    for sides, boundary in boundaries.items():
        for own, other, n_cells in zip(sides, sides[::-1], boundary.evidence.sizes, strict=True):
            is_excused = boundary.verdict == "too small" and n_cells >= boundary.cells_needed
            (excused if is_excused else options)[own].append(
                ClusterVerdict(boundary.verdict, other, boundary)
            )
    return {
        group: min(found, key=lambda option: (_WORST_FIRST.index(option.verdict), option.boundary.strength))
        for group, found in (excused | options).items()
    }
