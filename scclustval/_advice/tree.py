"""Merge the leaves into one tree, level by level. `docs/rules.md` gives the rule and its reasons."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from scipy.sparse.csgraph import minimum_spanning_tree

from .._evidence.geometry import Group
from .._evidence.samples import BatchCounts
from .boundaries import Boundaries, Boundary
from .merging import BatchLayout, Merge, Merger, by_markers
from .rules import Rules


class Levels(NamedTuple):
    """The number of clusters at each level."""

    coarse: int
    recommended: int
    fine: int


@dataclass
class Tree:
    """Nested clusterings. Undoing `merges[k - 2]` turns k - 1 clusters into k."""

    merges: list[Merge]
    levels: Levels
    populations: list[Group]  # the recommended level, before batches or markers join any


class SampleColumn(NamedTuple):
    """A column, and how many of the boundaries between neighbouring populations none of its values spans."""

    name: str
    n_separated: int
    n_boundaries: int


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
    merges = merger.merges[::-1]

    levels = Levels(coarse, recommended, fine)
    standing = merges[: fine - 1]
    has_cause = any(
        merge.is_batch or merge.boundary.is_separated or merge.boundary.condition for merge in standing
    )
    if standing and not has_cause:
        levels = _levels_without_gaps([merge.boundary for merge in standing], levels)
    return Tree(merges, levels, populations if levels.fine > 1 else [])


def plausible_counts(boundaries: Boundaries, tree: Tree, recommended: list[Group]) -> tuple[int, int]:
    """Give the fewest and the most clusters that another seed may well recommend."""
    k = tree.levels.recommended
    if tree.levels.fine == 1:
        return k, k

    def is_weak(boundary: Boundary) -> bool:
        return _is_below_fine(boundary) or _is_below_recommended(boundary)

    n_errors = boundaries.rules.close_errors / 3  # since not all close calls would go the same way
    weaker = Merger(Boundaries(boundaries.evidence, boundaries.rules, -n_errors), recommended)
    weaker.merge_unless_fusing(is_weak, _small_and_close)
    weaker.merge_alike()
    stronger = [
        replace(merge.boundary, shift=n_errors) for merge in tree.merges[k - 1 :] if not merge.is_batch
    ]
    n_more = sum(not is_weak(boundary) and not boundary.is_one_type for boundary in stronger)
    return len(weaker.groups), k + n_more


def find_sample_columns(boundaries: Boundaries, get_tree: Callable[[], Tree]) -> list[SampleColumn]:
    """Test each column on the populations of the tree."""
    evidence, geometry, rules = boundaries.evidence, boundaries.geometry, boundaries.rules
    counted = {
        name: BatchCounts(evidence.leaf_of_cell, labels)
        for name, labels in evidence.study.possible_samples.items()
    }
    uneven = {
        name: counts
        for name, counts in counted.items()
        if counts.overlaps(geometry.leaves).min() < rules.batches.overlap
    }
    if not uneven:
        return []
    groups = [group for group in get_tree().populations if geometry.size(group) >= rules.least_cells]
    if len(groups) < 2:
        return []
    # Only the overlap decides here: it is the stricter test, and this column may be anything.
    layouts = {
        name: BatchLayout(counts, geometry, groups, counts.overlaps(groups) < rules.batches.overlap, rules)
        for name, counts in uneven.items()
    }
    columns = [
        SampleColumn(name, _n_separated(layout), len(groups) - 1)
        for name, layout in layouts.items()
        if looks_like_samples(layout, rules)
    ]
    return sorted(
        (column for column in columns if column.n_separated), key=lambda column: -column.n_separated
    )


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
    is_long = top.d_prime >= rules.levels.blob_d_prime and top.valley.depth > rules.levels.tail_depth
    if levels.recommended > 1 and is_long:
        return levels
    lasting = [
        boundary.genes for boundary in standing if boundary.is_reproducible and boundary.has_many_genes
    ]
    if any(genes and genes.effect >= rules.genes.effect for genes in lasting):
        return levels if levels.recommended > 1 else Levels(2, levels.fine, levels.fine)
    return Levels(1, 1, 1)


def _small_and_close(boundaries: list[Boundary]) -> list[Boundary]:
    """Take small groups early, so that they find each other before a large one absorbs them one by one."""

    def rank(boundary: Boundary) -> float:
        n_a, n_b = boundary.sizes
        return boundary.apart + boundary.rules.levels.size_weight * math.log(n_a * n_b / (n_a + n_b))

    return sorted(boundaries, key=rank)


def looks_like_samples(layout: BatchLayout, rules: Rules) -> bool:
    """Ask for values that hold types far apart, and shift them a little. A cell type keeps to one place."""
    if layout.between_types < rules.sample_columns.distance * layout.mean_distance:
        return False
    return any(
        layout.share_far_off(side)
        >= (rules.sample_columns.repeated_share if shift.is_repeated else rules.sample_columns.share)
        for shift in layout.shifts()
        if shift.is_close and shift.is_batch_effect
        for side in shift.sides
    )


def _n_separated(layout: BatchLayout) -> int:
    """Count the links between different batches, among the shortest that connect all groups."""
    return int(layout.is_foreign[minimum_spanning_tree(layout.distances).nonzero()].sum())
