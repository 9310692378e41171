"""Merge the leaves into one tree, level by level. `docs/tree.md` gives the rule and its reasons."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .batches import Batches
from .boundaries import MIN_STRENGTH, Boundary, Judge
from .geometry import Group
from .merging import Merger, Split, by_strength


class Thresholds(NamedTuple):
    """The strength that a boundary needs to stand at each level."""

    fine: float = MIN_STRENGTH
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
    if not any(split.boundary.has_gap or split.is_batch for split in standing):
        is_blob = tree.levels.recommended == 1 or tree.splits[0].boundary.d_prime < _BLOB_D_PRIME
        tree.levels = Levels(1, 1, 1) if is_blob else tree.levels
    return tree


def _grow(judge: Judge, batches: Batches | None, thresholds: Thresholds, *, keep_gaps: bool) -> Tree:
    def is_below_fine(boundary: Boundary) -> bool:
        return boundary.strength < thresholds.fine and not boundary.has_gap

    def is_below_recommended(boundary: Boundary) -> bool:
        if keep_gaps and boundary.has_gap:
            return False
        return boundary.strength < thresholds.recommended or boundary.verdict == "arbitrary"

    merger = Merger(judge, batches, [(leaf,) for leaf in range(len(judge.geometry.sizes))])
    fine = merger.merge_all(is_below_fine, _small_and_close)
    recommended = merger.merge_all(is_below_recommended, _small_and_close)
    while merger.merge_counterparts():
        recommended = merger.merge_all(is_below_recommended, _small_and_close)
    coarse = merger.merge_all(lambda boundary: boundary.strength < thresholds.coarse, by_strength, leave=2)
    merger.merge_all(lambda _: True, by_strength)
    return Tree(merger.cuts, merger.merges[::-1], Levels(coarse, recommended, fine))


def _small_and_close(boundary: Boundary) -> float:
    """Rank small groups early, so that they find each other before a large one absorbs them one by one."""
    n_a, n_b = boundary.sizes
    return boundary.apart + _SIZE_WEIGHT * float(np.log(n_a * n_b / (n_a + n_b)))
