"""Columns of `obs` that draw boundaries as samples do. They are named, and never applied unasked."""

from dataclasses import replace
from typing import NamedTuple

from scipy.sparse.csgraph import minimum_spanning_tree

from .._core import one_blas_thread, timed
from .._evidence import BatchCounts, Evidence, Geometry, Group, GroupEvidence
from .batches import BatchLayout
from .boundaries import Boundaries
from .rules import RULES, Rules
from .tree import grow_tree


class SampleColumn(NamedTuple):
    """A column, and how many of the boundaries between neighbouring populations none of its values spans."""

    name: str
    n_separated: int
    n_boundaries: int


@timed("sample columns")
def find_sample_columns(
    evidence: Evidence,
    populations: tuple[Geometry, list[Group]] | None = None,
    rules: Rules = RULES,
) -> list[SampleColumn]:
    """Test each column on the populations of the tree, which is grown here unless they are given."""
    leaves = [(leaf,) for leaf in range(int(evidence.leaves.max()) + 1)]
    counted = {
        name: BatchCounts(evidence.leaves, labels) for name, labels in evidence.study.possible_samples.items()
    }
    uneven = {
        name: counts
        for name, counts in counted.items()
        if counts.overlaps(leaves).min() < rules.batches.overlap
    }
    if not uneven:
        return []
    geometry, groups = populations or _populations(evidence, rules)
    groups = [group for group in groups if geometry.size(group) >= rules.least_cells]
    if len(groups) < 2:
        return []
    # Only the overlap decides here: it is the stricter test, and this column may be anything.
    layouts = {
        name: BatchLayout(counts, geometry, groups, counts.overlaps(groups) < rules.batches.overlap, rules)
        for name, counts in uneven.items()
    }
    found = [
        SampleColumn(name, _n_separated(layout), len(groups) - 1)
        for name, layout in layouts.items()
        if _looks_like_samples(layout, rules)
    ]
    return sorted((column for column in found if column.n_separated), key=lambda column: -column.n_separated)


def _populations(evidence: Evidence, rules: Rules) -> tuple[Geometry, list[Group]]:
    without_design = replace(evidence.study, batches=None, conditions=None)
    with one_blas_thread():
        by_leaf = GroupEvidence(replace(evidence, study=without_design), evidence.leaves)
        return by_leaf.geometry, grow_tree(Boundaries(by_leaf, rules)).populations


def _looks_like_samples(layout: BatchLayout, rules: Rules) -> bool:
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
