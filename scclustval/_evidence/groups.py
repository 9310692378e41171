"""The evidence, summed up so that any groups of leaves can be compared cheaply."""

from collections.abc import Sequence
from copy import copy
from functools import cache, cached_property
from statistics import median
from typing import NamedTuple

import numpy as np

from .._core.labels import members
from .gaps import Valley
from .gathering import Evidence, leaves_within
from .genes import GeneEvidence
from .geometry import Geometry, Group
from .markers import MarkerEvidence
from .runs import SubsampleCounts
from .sample_parts import SampleEvidence
from .samples import BatchCounts, ConditionCounts

_COMPARED_CELLS = 2000
_MEDIAN_ERROR = np.sqrt(np.pi / 2)  # relative to that of a mean


class BoundaryEvidence(NamedTuple):
    """What the runs and the coordinates say about one boundary. `docs/rules.md` defines the scores."""

    d_prime: float
    best_matches: np.ndarray  # in each subsample
    valley: Valley

    @property
    def reproducibility(self) -> float:
        """The median of the best matches."""
        return median(self.best_matches.tolist())

    def shifted(self, n_errors: float) -> "BoundaryEvidence":
        """Make the boundary look stronger by so many standard errors of each score, or weaker."""
        error = _MEDIAN_ERROR * self.best_matches.std() / np.sqrt(len(self.best_matches))
        return self._replace(
            best_matches=self.best_matches + n_errors * error, valley=self.valley.shifted(n_errors)
        )


class GroupEvidence:
    """All evidence, by leaf. It has no genes until it is told to `measure` them."""

    def __init__(self, evidence: Evidence, leaves: np.ndarray) -> None:
        study = evidence.study
        self.geometry = Geometry(evidence.positions, evidence.adjacency, leaves, evidence.originals)
        self.runs = SubsampleCounts(evidence.sweeps, leaves, evidence.weights)
        self.batches = BatchCounts(leaves, study.batches) if study.batches else None
        self.conditions = (
            ConditionCounts(leaves, study.conditions, study.batches) if study.conditions else None
        )
        self.sample_codes = study.batches.codes if study.batches else np.zeros(len(leaves), np.int8)
        self.positions, self.fine_clusters = evidence.positions, evidence.leaves
        self.quality = study.quality
        self.genes: GeneEvidence | None = None
        self.markers: MarkerEvidence | None = None
        self.by_sample: SampleEvidence | None = None
        self.n_copies = evidence.n_copies
        self.d_prime = cache(self.geometry.d_prime)
        self.boundary, self.local_valley = cache(self._measure_boundary), cache(self.geometry.local_valley)
        self.study, self.leaf_of_cell, self._cells = study, leaves, members(leaves)

    def measure(self, parts: Sequence[Group]) -> None:
        """Sum the genes over some groups. Any unions of those can then be compared."""
        measure_together([self], [parts])

    @cached_property
    def without_design(self) -> "GroupEvidence | None":
        """The evidence that the same call would have without samples and conditions, if it has any."""
        if self.batches is None and self.conditions is None:
            return None
        pooled = copy(self)
        pooled.batches = pooled.conditions = pooled.by_sample = None
        pooled.sample_codes = np.zeros_like(self.sample_codes)
        if self.genes:
            pooled.genes = self.genes.without_samples()
            pooled.markers = MarkerEvidence(pooled.genes)
        return pooled

    def cells(self, group: Group) -> np.ndarray:
        """List a group's cells."""
        return np.concatenate([self._cells[leaf] for leaf in group])

    def some_cells(self, group: Group) -> np.ndarray:
        """List enough of a group's cells to compare a measure by, from all its leaves."""
        cells = self.cells(group)
        return cells[:: -(-len(cells) // _COMPARED_CELLS)]

    def _measure_boundary(self, first: Group, second: Group) -> BoundaryEvidence:
        return BoundaryEvidence(
            self.d_prime(first, second),
            self.runs.best_matches(first, second),
            self.geometry.valley(first, second),
        )

    def in_fine_clusters(self, groups: list[Group]) -> np.ndarray:
        """Count each group's cells in each cluster of the fine run, which knew nothing of the groups."""
        n_fine = int(self.fine_clusters.max()) + 1
        return np.array(
            [np.bincount(self.fine_clusters[self.cells(group)], minlength=n_fine) for group in groups]
        )


def measure_together(views: Sequence[GroupEvidence], parts: Sequence[Sequence[Group]]) -> None:
    """Give each view of one study the genes of its own parts, in one pass over the matrix."""
    rows = [np.full(len(view.geometry.sizes), -1, np.int32) for view in views]
    for part_of_leaf, own_parts in zip(rows, parts, strict=True):
        for part, group in enumerate(own_parts):
            part_of_leaf[list(group)] = part
    labellings = [part_of_leaf[view.leaf_of_cell] for view, part_of_leaf in zip(views, rows, strict=True)]
    measured, quality = views[0].study.measure(labellings)
    for view, profiles, part_of_leaf in zip(views, measured, rows, strict=False):
        view.quality, view.genes = quality, GeneEvidence(profiles, part_of_leaf, view.batches)
        view.markers = MarkerEvidence(view.genes)
        if view.batches and len(view.batches.names) > 1 and profiles.by_sample and view.markers.has_folds:
            view.by_sample = SampleEvidence(view.genes, profiles.by_sample)


def of_clusters(evidence: Evidence, codes: np.ndarray) -> tuple[GroupEvidence, list[Group]]:
    """Sum up the evidence for given clusters, and list the leaves of each. Code -1 is in no cluster."""
    leaves = leaves_within(codes, evidence.leaves, evidence.positions)
    cluster_of_leaf = codes[np.unique(leaves, return_index=True)[1]]
    groups = [tuple(own.tolist()) for own in members(cluster_of_leaf + 1)[1:]]
    return GroupEvidence(evidence, leaves), groups
