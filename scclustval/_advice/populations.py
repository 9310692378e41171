"""Clusters that hold several populations, and clusters that are one population in different batches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._evidence import Group
from .batches import are_disjoint
from .boundaries import Boundaries, Boundary
from .merging import Merger, Split


class Counterpart(NamedTuple):
    """The cluster that is the same kind of cell in other batches."""

    cluster: int
    is_repeated: bool  # whether a similar shift sets other clusters apart too


class Populations(NamedTuple):
    """What gaps divide a cluster into."""

    sizes: list[int]  # of the kinds of cells, the largest first
    alike: list[Split]  # the gaps between groups that share their markers


def divide_at_gaps(boundaries: Boundaries, group: Group) -> list[Group]:
    """Merge a cluster's leaves wherever there is no strong gap. This needs no genes."""
    if group not in boundaries.divisions:
        merger = Merger(boundaries, [(leaf,) for leaf in group])
        merger.merge_all(_lacks_strong_gap)
        boundaries.divisions[group] = merger.groups
    return boundaries.divisions[group]


def _lacks_strong_gap(boundary: Boundary) -> bool:
    return not boundary.has_gap or boundary.strength < boundary.rules.populations.strength


def find_populations(boundaries: Boundaries, groups: list[Group], code: int) -> Populations:
    """Find the groups within a cluster that a gap divides, and neither batches nor markers join."""
    rules, size = boundaries.rules, boundaries.geometry.size
    merger = Merger(boundaries, divide_at_gaps(boundaries, groups[code]))
    others = [*groups[:code], *groups[code + 1 :]]
    while merger.merge_counterparts(of_one_label=True) or merger.merge_alike(others):
        merger.merge_all(_lacks_strong_gap)
    least = np.clip(rules.populations.share * size(groups[code]), rules.least_cells, rules.populations.cells)
    return Populations(
        sorted((n_cells for n_cells in map(size, merger.groups) if n_cells >= least), reverse=True),
        [split for split in merger.merges if split.is_by_markers and split.boundary.n_cells >= least],
    )


def find_batch_counterparts(
    boundaries: Boundaries, groups: list[Group], judged: Sequence[int]
) -> dict[int, Counterpart]:
    """Pair the clusters as they are, and again after joining the pieces of each type."""
    batches, rules = boundaries.evidence.batches, boundaries.rules
    if batches is None:
        return {}
    own_groups, centroids = [groups[code] for code in judged], boundaries.geometry.centroids(groups)
    found: dict[int, Counterpart] = {}
    for limit in (-np.inf, rules.populations.strength):
        for split in _batch_splits(boundaries, own_groups, limit):
            sides = [[code for code in judged if groups[code][0] in side] for side in split.boundary.sides]
            for own, others in (sides, sides[::-1]):
                for code in set(own) - found.keys():
                    foreign = [at for at in others if are_disjoint(batches, groups[code], groups[at], rules)]
                    if foreign:
                        nearest = foreign[cdist(centroids[[code]], centroids[foreign]).argmin()]
                        found[code] = Counterpart(nearest, split.is_repeated)
    return found


def _batch_splits(boundaries: Boundaries, groups: list[Group], piece_strength: float) -> list[Split]:
    merger = Merger(boundaries, groups)
    merger.merge_all(lambda boundary: boundary.strength < piece_strength)
    while merger.merge_counterparts():
        pass
    return [split for split in merger.merges if split.is_batch]
