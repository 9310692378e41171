"""Merge the leaves into one tree, level by level. `docs/rules.md` gives the rule and its reasons."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._evidence import Group
from .boundaries import Boundaries, Boundary
from .merging import Merger, Split


class Levels(NamedTuple):
    """The number of clusters at each level."""

    coarse: int
    recommended: int
    fine: int


@dataclass
class Tree:
    """Nested clusterings. `splits[k - 2]` turns k - 1 clusters into k."""

    splits: list[Split]
    levels: Levels

    @property
    def recommended(self) -> list[Group]:
        """The groups of the recommended level, unless it is a single cluster."""
        forks = [split.boundary.sides for split in self.splits[: self.levels.recommended - 1]]
        divided = {tuple(sorted(first + second)) for first, second in forks}
        return sorted(side for sides in forks for side in sides if side not in divided)


def grow_tree(boundaries: Boundaries) -> Tree:
    """Build the tree. Up to the recommended level, only batches can merge groups across a gap."""
    rules = boundaries.rules

    def is_below_fine(boundary: Boundary) -> bool:
        return boundary.strength < rules.levels.fine and not boundary.is_separated

    def is_below_recommended(boundary: Boundary) -> bool:
        is_weak = boundary.strength < rules.levels.recommended or not boundary.is_natural
        is_protected = boundary.is_separated or (boundary.condition is not None and boundary.is_natural)
        return is_weak and not is_protected

    merger = Merger(boundaries, [(leaf,) for leaf in range(len(boundaries.geometry.sizes))])
    fine = merger.merge_all(is_below_fine, _small_and_close)
    recommended = merger.merge_all(is_below_recommended, _small_and_close)
    while merger.merge_counterparts():
        recommended = merger.merge_all(is_below_recommended, _small_and_close)
    coarse = merger.merge_all(lambda boundary: boundary.strength < rules.levels.coarse, leave=2)
    merger.merge_all(lambda _: True)
    splits, levels = merger.merges[::-1], Levels(coarse, recommended, fine)
    standing = splits[: fine - 1]
    has_cause = [
        split.is_batch or split.boundary.is_separated or split.boundary.condition for split in standing
    ]
    if not standing or any(has_cause):
        return Tree(splits, levels)
    return Tree(splits, _levels_without_gaps([split.boundary for split in standing], levels))


def _levels_without_gaps(standing: list[Boundary], levels: Levels) -> Levels:
    """Keep the stretches of a long gradient, or of one that genes mark. A single blob is not cut."""
    top, rules = standing[0].evidence, standing[0].rules
    if (
        levels.recommended > 1
        and top.d_prime >= rules.levels.blob_d_prime
        and top.valley.depth > rules.levels.tail_depth
    ):
        return levels
    lasting = [found.genes for found in standing if found.is_reproducible and found.has_many_genes]
    if any(genes and genes.effect >= rules.genes.effect for genes in lasting):
        return levels if levels.recommended > 1 else Levels(2, levels.fine, levels.fine)
    return Levels(1, 1, 1)


def _small_and_close(boundary: Boundary) -> float:
    """Rank small groups early, so that they find each other before a large one absorbs them one by one."""
    n_a, n_b = boundary.evidence.sizes
    return boundary.evidence.apart + boundary.rules.levels.size_weight * float(
        np.log(n_a * n_b / (n_a + n_b))
    )
