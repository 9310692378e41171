"""Merge the leaves into one tree, level by level. `docs/tree.md` gives the rule and its reasons."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._evidence import Group
from .boundaries import Boundaries, Boundary
from .merging import Merger, Split, by_strength


class Levels(NamedTuple):
    """The number of clusters at each level."""

    coarse: int
    recommended: int
    fine: int


@dataclass
class Tree:
    """Nested clusterings. `splits[k - 2]` turns `cuts[k - 1]` into `cuts[k]`."""

    cuts: dict[int, list[Group]]
    splits: list[Split]
    levels: Levels

    def has_gap(self, k: int) -> bool:
        """Tell whether a gap between types is among the boundaries of `k` clusters."""
        return any(split.sets_types_apart for split in self.splits[: k - 1])


def grow_tree(boundaries: Boundaries) -> Tree:
    """Build the tree. The only gap in the data is never merged away, and a single blob is never cut."""
    tree = _grow(boundaries, keep_gaps=False)
    if tree.has_gap(tree.levels.fine) and not tree.has_gap(tree.levels.recommended):
        tree = _grow(boundaries, keep_gaps=True)
    standing = tree.splits[: tree.levels.fine - 1]
    if not any(split.boundary.has_gap or split.is_batch for split in standing):
        is_blob = (
            tree.levels.recommended == 1
            or tree.splits[0].boundary.evidence.d_prime < boundaries.rules.blob_d_prime
        )
        tree.levels = Levels(1, 1, 1) if is_blob else tree.levels
    return tree


def _grow(boundaries: Boundaries, *, keep_gaps: bool) -> Tree:
    rules = boundaries.rules

    def is_below_fine(boundary: Boundary) -> bool:
        return boundary.strength < rules.fine_strength and not boundary.has_gap

    def is_below_recommended(boundary: Boundary) -> bool:
        if keep_gaps and boundary.has_gap:
            return False
        return boundary.strength < rules.recommended_strength or boundary.verdict == "arbitrary"

    merger = Merger(boundaries, [(leaf,) for leaf in range(len(boundaries.geometry.sizes))])
    fine = merger.merge_all(is_below_fine, _small_and_close)
    recommended = merger.merge_all(is_below_recommended, _small_and_close)
    while merger.merge_counterparts():
        recommended = merger.merge_all(is_below_recommended, _small_and_close)
    coarse = merger.merge_all(
        lambda boundary: boundary.strength < rules.coarse_strength, by_strength, leave=2
    )
    merger.merge_all(lambda _: True, by_strength)
    return Tree(merger.cuts, merger.merges[::-1], Levels(coarse, recommended, fine))


def _small_and_close(boundary: Boundary) -> float:
    """Rank small groups early, so that they find each other before a large one absorbs them one by one."""
    n_a, n_b = boundary.evidence.sizes
    return boundary.evidence.apart + boundary.rules.size_weight * float(np.log(n_a * n_b / (n_a + n_b)))
