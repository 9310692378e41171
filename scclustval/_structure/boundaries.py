"""The evidence on the boundary between two groups of leaves."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from .gaps import MAX_P_VALUE, MIN_DEPTH, Valley
from .geometry import Geometry, Group, Pair
from .tally import Tally

Verdict: TypeAlias = Literal["distinct", "continuous", "arbitrary", "too small"]

MIN_REPRODUCIBILITY = 0.7
MIN_STRENGTH = 0.38  # at one resolution, even the pieces of a single type come back
MIN_TESTABLE_CELLS = 20  # fewer may fail to show even an empty gap
_AMPLE_CELLS = 100  # and fewer than this a valley just over half deep

# A boundary with a d′ of 4 and a valley 0.3 deep is as strong as the runs alone make it.
_D_PRIME_WEIGHT, _TYPICAL_D_PRIME = 0.15, 4.0
_DEPTH_WEIGHT, _TYPICAL_DEPTH, _LOWEST_DEPTH = 0.2, 0.3, -0.3


@dataclass(frozen=True)
class Boundary:
    """What the runs and the coordinates say about one boundary."""

    apart: float
    d_prime: float
    reproducibility: float
    valley: Valley
    has_gap: bool
    sizes: tuple[int, int]

    @property
    def strength(self) -> float:
        """`apart`, raised by distance and by a valley. The levels are cuts of this."""
        distance = _D_PRIME_WEIGHT * float(np.log(max(self.d_prime, 0.1) / _TYPICAL_D_PRIME))
        return (
            self.apart + distance + _DEPTH_WEIGHT * (max(self.valley.depth, _LOWEST_DEPTH) - _TYPICAL_DEPTH)
        )

    @property
    def verdict(self) -> Verdict:
        """Whether there is a gap, and if not, whether the runs draw the boundary again."""
        if self.has_gap:
            return "distinct"
        is_weak = self.strength < MIN_STRENGTH and self.valley.depth <= MIN_DEPTH
        # With as few cells as a cell has neighbours, runs may miss even a type that lies far off.
        is_overlooked = min(self.sizes) < MIN_TESTABLE_CELLS and self.d_prime >= _TYPICAL_D_PRIME
        if (self.reproducibility < MIN_REPRODUCIBILITY or is_weak) and not is_overlooked:
            return "arbitrary"
        return "too small" if min(self.sizes) < self.cells_needed else "continuous"

    @property
    def flaw(self) -> str:
        """What makes an arbitrary boundary so."""
        if self.reproducibility < MIN_REPRODUCIBILITY:
            return "the boundary moves between subsamples"
        return "the boundary holds at only a few resolutions"

    @property
    def cells_needed(self) -> int:
        """How large both sides must be for the lack of a gap to mean something."""
        return _AMPLE_CELLS if self.valley.depth > MIN_DEPTH else MIN_TESTABLE_CELLS


class Standing(NamedTuple):
    """A cluster's verdict, and the neighbour and boundary that decide it."""

    verdict: Verdict
    nearest: Group
    boundary: Boundary


_WORST_FIRST: tuple[Verdict, ...] = ("arbitrary", "too small", "continuous", "distinct")


class Judge:
    """Weighs each boundary once."""

    def __init__(self, geometry: Geometry, tally: Tally, max_p_value: float = MAX_P_VALUE) -> None:
        self.geometry, self.tally, self._max_p_value = geometry, tally, max_p_value
        self._known: dict[Pair, Boundary] = {}

    def __call__(self, sides: Pair) -> Boundary:
        """Give the evidence on the boundary between two groups."""
        if sides not in self._known:
            valley = self.geometry.valley(*sides)
            self._known[sides] = Boundary(
                self.tally.apart(*sides),
                self.geometry.d_prime(*sides),
                self.tally.reproducibility(*sides),
                valley,
                valley.is_gap and valley.p_value < self._max_p_value,
                (self.geometry.size(sides[0]), self.geometry.size(sides[1])),
            )
        return self._known[sides]

    def adjacent(self, groups: list[Group]) -> dict[Pair, Boundary]:
        """Give the boundaries between adjacent groups."""
        return {sides: self(sides) for sides in self.geometry.adjacent(groups)}


def standings(boundaries: Mapping[Pair, Boundary]) -> dict[Group, Standing]:
    """Judge each group by its weakest boundary. A neighbour too small to test counts only if all are."""
    options: dict[Group, list[Standing]] = defaultdict(list)
    excused: dict[Group, list[Standing]] = defaultdict(list)
    for (first, second), boundary in boundaries.items():
        for own, other, n_cells in ((first, second, boundary.sizes[0]), (second, first, boundary.sizes[1])):
            is_excused = boundary.verdict == "too small" and n_cells >= boundary.cells_needed
            (excused if is_excused else options)[own].append(Standing(boundary.verdict, other, boundary))
    return {
        group: min(found, key=lambda option: (_WORST_FIRST.index(option.verdict), option.boundary.strength))
        for group, found in (excused | options).items()
    }
