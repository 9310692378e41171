"""Merge the leaves into one tree, level by level. `docs/rules.md` gives the rule and its reasons."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from .._evidence import Group
from .boundaries import Boundaries, Boundary
from .merging import Merger, Split, by_markers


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
    populations: list[Group]  # the recommended level, before batches or markers join any


def grow_tree(boundaries: Boundaries) -> Tree:
    """Build the tree. Up to the recommended level, only batches or markers can merge groups across a gap."""
    merger = Merger(boundaries, boundaries.geometry.leaves)
    fine = merger.merge_all(_is_below_fine, _small_and_close)
    recommended = merger.merge_unless_fusing(_is_below_recommended, _small_and_close)
    populations = sorted(merger.groups)
    while merger.merge_counterparts() or merger.merge_alike():
        recommended = merger.merge_unless_fusing(_is_below_recommended, _small_and_close)
    coarse = merger.merge_unless_fusing(_is_below_coarse, by_markers, leave=2)
    merger.merge_all(lambda _: True, by_markers)
    splits, levels = merger.merges[::-1], Levels(coarse, recommended, fine)

    standing = splits[: fine - 1]
    has_cause = [
        split.is_batch or split.boundary.is_separated or split.boundary.condition for split in standing
    ]
    if standing and not any(has_cause):
        levels = _levels_without_gaps([split.boundary for split in standing], levels)
    return Tree(splits, levels, populations if levels.fine > 1 else [])


def plausible_counts(boundaries: Boundaries, tree: Tree, recommended: list[Group]) -> tuple[int, int]:
    """Give the fewest and the most clusters that another seed may well recommend."""
    k = tree.levels.recommended
    n_errors = boundaries.rules.close_errors / 3  # since not all close calls would go the same way
    if tree.levels.fine == 1:
        return k, k
    weaker = Merger(Boundaries(boundaries.evidence, boundaries.rules, -n_errors), recommended)
    weaker.merge_unless_fusing(
        lambda own: _is_below_fine(own) or _is_below_recommended(own), _small_and_close
    )
    weaker.merge_alike()
    stronger = [
        replace(split.boundary, shift=n_errors) for split in tree.splits[k - 1 :] if not split.is_batch
    ]
    standing = [own for own in stronger if not (_is_below_fine(own) or _is_below_recommended(own))]
    return len(weaker.groups), k + sum(not own.is_one_type for own in standing)


def _is_below_fine(boundary: Boundary) -> bool:
    return boundary.strength < boundary.rules.levels.fine and not boundary.is_separated


def _is_below_recommended(boundary: Boundary) -> bool:
    rules = boundary.rules
    is_weak = boundary.strength < rules.levels.recommended or not boundary.is_natural
    is_protected = boundary.is_separated or (boundary.condition is not None and boundary.is_natural)
    return is_weak and not is_protected and not boundary.markers_differ(rules.markers.shared)


def _is_below_coarse(boundary: Boundary) -> bool:
    """In one lineage, markers tell two types from the other cells better than from each other."""
    rules, markers = boundary.rules, boundary.markers
    if markers is None:
        return boundary.strength < rules.levels.coarse
    return markers.fold < min(rules.markers.lineage, markers.against_rest - rules.markers.margin)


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


def _small_and_close(boundaries: list[Boundary]) -> list[Boundary]:
    """Take small groups early, so that they find each other before a large one absorbs them one by one."""

    def rank(boundary: Boundary) -> float:
        n_a, n_b = boundary.sizes
        return boundary.apart + boundary.rules.levels.size_weight * math.log(n_a * n_b / (n_a + n_b))

    return sorted(boundaries, key=rank)
