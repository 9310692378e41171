"""The evidence, summed up so that any groups of leaves can be compared cheaply."""

import math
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
        self._evidence = evidence
        self.study = evidence.study
        self.quality = evidence.study.quality
        self.positions = evidence.positions
        self.fine_clusters = evidence.leaves
        self.n_copies = evidence.n_copies
        self.leaf_of_cell = leaves
        self._cells_by_leaf = members(leaves)

        self.geometry = Geometry(evidence.positions, evidence.adjacency, leaves, evidence.originals)
        self.runs = SubsampleCounts(evidence.sweeps, leaves, evidence.weights)
        self.d_prime = cache(self.geometry.d_prime)
        self.local_valley = cache(self.geometry.local_valley)
        self.boundary = cache(self._measure_boundary)

        batches, conditions = self.study.batches, self.study.conditions
        self.batches = BatchCounts(leaves, batches) if batches else None
        self.conditions = ConditionCounts(leaves, conditions, batches) if conditions else None
        self.sample_codes = batches.codes if batches else np.zeros(len(leaves), np.int8)

        self.genes: GeneEvidence | None = None
        self.markers: MarkerEvidence | None = None
        self.by_sample: SampleEvidence | None = None

    def measure(self, parts: Sequence[Group]) -> None:
        """Sum the genes over some groups, whose unions can then be compared, and over the fine clusters."""
        if self.leaf_of_cell is self.fine_clusters:
            measure_together([self], [parts])
        else:
            measure_together([self, self.without_labels], [parts, self.without_labels.geometry.leaves])

    @cached_property
    def without_labels(self) -> "GroupEvidence":
        """The evidence by fine cluster, which is the same whatever labels have cut the leaves."""
        return GroupEvidence(self._evidence, self.fine_clusters)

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
        return np.concatenate([self._cells_by_leaf[leaf] for leaf in group])

    def some_cells(self, group: Group) -> np.ndarray:
        """List enough of a group's cells to compare a measure by, from all its leaves."""
        cells = self.cells(group)
        return cells[:: math.ceil(len(cells) / _COMPARED_CELLS)]

    def in_fine_clusters(self, groups: list[Group]) -> np.ndarray:
        """Count each group's cells in each cluster of the fine run, which knew nothing of the groups."""
        n_fine = int(self.fine_clusters.max()) + 1
        counts = [np.bincount(self.fine_clusters[self.cells(group)], minlength=n_fine) for group in groups]
        return np.array(counts)

    def _measure_boundary(self, first: Group, second: Group) -> BoundaryEvidence:
        best_matches = self.runs.best_matches(first, second)
        valley = self.geometry.valley(first, second)
        return BoundaryEvidence(self.d_prime(first, second), best_matches, valley)


def evidence_of_clusters(evidence: Evidence, codes: np.ndarray) -> tuple[GroupEvidence, list[Group]]:
    """Sum up the evidence for given clusters, and list the leaves of each. Code -1 is in no cluster."""
    leaves = leaves_within(codes, evidence.leaves, evidence.positions)
    cluster_of_leaf = codes[np.unique(leaves, return_index=True)[1]]
    groups = [tuple(group.tolist()) for group in members(cluster_of_leaf + 1)[1:]]
    return GroupEvidence(evidence, leaves), groups


def measure_together(views: Sequence[GroupEvidence], parts: Sequence[Sequence[Group]]) -> None:
    """Give each view of one study the genes of its own parts, in one pass over the matrix."""
    rows = [np.full(len(view.geometry.sizes), -1, np.int32) for view in views]
    for part_of_leaf, groups in zip(rows, parts, strict=True):
        for part, group in enumerate(groups):
            part_of_leaf[list(group)] = part
    labellings = [part_of_leaf[view.leaf_of_cell] for view, part_of_leaf in zip(views, rows, strict=True)]
    profiles_by_view, quality = views[0].study.measure(labellings)  # no profiles, if there are no genes
    for view, profiles, part_of_leaf in zip(views, profiles_by_view, rows, strict=False):
        view.quality = quality
        view.genes = GeneEvidence(profiles, part_of_leaf, view.batches)
        view.markers = MarkerEvidence(view.genes)
        if view.batches and len(view.batches.names) > 1 and profiles.by_sample and view.markers.has_folds:
            view.by_sample = SampleEvidence(view.genes, profiles.by_sample)
