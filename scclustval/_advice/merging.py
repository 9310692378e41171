"""Merge groups of leaves one pair at a time, weighing the new boundaries after each merge."""

from collections.abc import Callable
from typing import NamedTuple

from .._evidence import Group, Pair
from .batches import find_counterparts
from .boundaries import Boundaries, Boundary


class Split(NamedTuple):
    """The boundary that a merge went across."""

    sides: Pair
    boundary: Boundary
    is_batch: bool = False
    is_repeated: bool = False  # whether the same shift between batches shows elsewhere

    @property
    def sets_types_apart(self) -> bool:
        """Whether there is a gap that batches do not explain."""
        return self.boundary.has_gap and not self.is_batch


def by_strength(boundary: Boundary) -> float:
    """Rank the weakest boundary first."""
    return boundary.strength


class Merger:
    """Groups, and the merges and the earlier groupings that led to them."""

    def __init__(self, boundaries: Boundaries, groups: list[Group]) -> None:
        self._boundaries, self.groups = boundaries, groups
        self.cuts = {len(groups): groups}
        self.merges: list[Split] = []

    def merge_all(
        self, is_weak: Callable[[Boundary], bool], rank: Callable[[Boundary], float], *, leave: int = 1
    ) -> int:
        """Merge across weak boundaries, the lowest ranked first, and count the groups that remain."""
        while len(self.groups) > leave:
            weak = [
                Split(*found) for found in self._boundaries.among(self.groups).items() if is_weak(found[1])
            ]
            if not weak:
                break
            self._merge(min(weak, key=lambda split: rank(split.boundary)))
        return len(self.groups)

    def merge_counterparts(self) -> bool:
        """Merge the groups that only batches set apart, and tell whether there were any."""
        evidence, rules = self._boundaries.evidence, self._boundaries.rules
        if evidence.batches is None or len(self.groups) < 2:
            return False
        found = find_counterparts(evidence.batches, evidence.geometry, self.groups, rules)
        for sides, is_repeated in found.items():
            self._merge(Split(sides, self._boundaries.between(sides), is_batch=True, is_repeated=is_repeated))
        return bool(found)

    def _merge(self, split: Split) -> None:
        self.groups = [group for group in self.groups if group not in split.sides]
        self.groups.append(tuple(sorted(split.sides[0] + split.sides[1])))
        self.cuts[len(self.groups)] = self.groups
        self.merges.append(split)
