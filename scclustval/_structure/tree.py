"""Merge the leaves into one tree, level by level. `docs/methods.md` gives the rule and its reasons."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .batches import Batches
from .boundaries import Boundary, Judge
from .geometry import Group, Pair


class Thresholds(NamedTuple):
    """The strength that a boundary needs to stand at each level."""

    fine: float = 0.38
    recommended: float = 0.61
    coarse: float = 1.1


class Levels(NamedTuple):
    """The number of clusters at each level."""

    coarse: int
    recommended: int
    fine: int


THRESHOLDS = Thresholds()
_SIZE_WEIGHT = 0.1
_BLOB_D_PRIME = 3.0  # the halves of a Gaussian have 2.65, and those of an even gradient 3.46


class Split(NamedTuple):
    """A boundary of the tree."""

    sides: Pair
    boundary: Boundary
    is_batch: bool

    @property
    def sets_types_apart(self) -> bool:
        """Whether there is a gap that batches do not explain."""
        return self.boundary.valley.is_gap and not self.is_batch


@dataclass
class Tree:
    """Nested clusterings. `splits[k - 2]` turns `cuts[k - 1]` into `cuts[k]`."""

    cuts: dict[int, list[Group]]
    splits: list[Split]
    levels: Levels

    def ancestors(self, leaf: int) -> list[Group]:
        """List the nodes that hold a leaf, from the leaf itself up to a side of the first split."""
        return [side for split in self.splits[::-1] for side in split.sides if leaf in side]

    def has_gap(self, k: int) -> bool:
        """Tell whether a gap between types is among the boundaries of `k` clusters."""
        return any(split.sets_types_apart for split in self.splits[: k - 1])


def grow_tree(judge: Judge, batches: Batches | None, thresholds: Thresholds = THRESHOLDS) -> Tree:
    """Build the tree. The only gap in the data is never merged away, and a single blob is never cut."""
    tree = _grow(judge, batches, thresholds, keep_gaps=False)
    if tree.has_gap(tree.levels.fine) and not tree.has_gap(tree.levels.recommended):
        tree = _grow(judge, batches, thresholds, keep_gaps=True)
    standing = tree.splits[: tree.levels.fine - 1]
    if not any(split.boundary.valley.is_gap or split.is_batch for split in standing):
        is_blob = tree.levels.recommended == 1 or tree.splits[0].boundary.d_prime < _BLOB_D_PRIME
        tree.levels = Levels(1, 1, 1) if is_blob else tree.levels
    return tree


def _grow(judge: Judge, batches: Batches | None, thresholds: Thresholds, *, keep_gaps: bool) -> Tree:
    def is_below_fine(boundary: Boundary) -> bool:
        return boundary.strength < thresholds.fine and not boundary.valley.is_gap

    def is_below_recommended(boundary: Boundary) -> bool:
        if keep_gaps and boundary.valley.is_gap:
            return False
        return boundary.strength < thresholds.recommended or boundary.verdict == "arbitrary"

    merger = _Merger(judge, batches)
    fine = merger.merge_all(is_below_fine, _small_and_close)
    recommended = merger.merge_all(is_below_recommended, _small_and_close)
    while merger.merge_counterparts():
        recommended = merger.merge_all(is_below_recommended, _small_and_close)
    coarse = merger.merge_all(lambda boundary: boundary.strength < thresholds.coarse, _strength, leave=2)
    merger.merge_all(lambda _: True, _strength)
    return Tree(merger.cuts, merger.merges[::-1], Levels(coarse, recommended, fine))


def _small_and_close(boundary: Boundary) -> float:
    """Rank small groups early, so that they find each other before a large one absorbs them one by one."""
    n_a, n_b = boundary.sizes
    return boundary.apart + _SIZE_WEIGHT * float(np.log(n_a * n_b / (n_a + n_b)))


def _strength(boundary: Boundary) -> float:
    return boundary.strength


@dataclass
class _Merger:
    """Groups of leaves, and the merges that led to them."""

    judge: Judge
    batches: Batches | None
    cuts: dict[int, list[Group]] = field(default_factory=dict)
    merges: list[Split] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._groups: list[Group] = [(leaf,) for leaf in range(len(self.judge.geometry.sizes))]
        self.cuts[len(self._groups)] = self._groups

    def merge_all(
        self, is_weak: Callable[[Boundary], bool], rank: Callable[[Boundary], float], *, leave: int = 1
    ) -> int:
        """Merge across weak boundaries, the lowest ranked first, and count the groups that remain."""
        while len(self._groups) > leave:
            weak = {sides: rank(b) for sides, b in self.judge.adjacent(self._groups).items() if is_weak(b)}
            if not weak:
                break
            self._merge(min(weak, key=weak.__getitem__), is_batch=False)
        return len(self._groups)

    def merge_counterparts(self) -> bool:
        """Merge the groups that only batches set apart, and tell whether there were any."""
        found = self.batches.counterparts(self._groups, self.judge.geometry) if self.batches else []
        for sides in found:
            self._merge(sides, is_batch=True)
        return bool(found)

    def _merge(self, sides: Pair, *, is_batch: bool) -> None:
        self._groups = [group for group in self._groups if group not in sides]
        self._groups.append(tuple(sorted(sides[0] + sides[1])))
        self.cuts[len(self._groups)] = self._groups
        self.merges.append(Split(sides, self.judge(sides), is_batch))
