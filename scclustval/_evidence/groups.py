"""The evidence, summed up so that any groups of leaves can be compared cheaply."""

from typing import NamedTuple

import numpy as np

from .._core import members
from .batch_counts import BatchCounts
from .conditions import ConditionCounts
from .gaps import Valley
from .gathering import Evidence
from .genes import GeneEvidence
from .geometry import Geometry, Group
from .leaves import leaves_within
from .study import Measurements
from .subsample_counts import SubsampleCounts

_COMPARED_CELLS = 2000


class BoundaryEvidence(NamedTuple):
    """What the runs and the coordinates say about one boundary. `docs/rules.md` defines the scores."""

    apart: float
    d_prime: float
    best_matches: np.ndarray  # in each subsample
    valley: Valley
    sizes: tuple[int, int]

    @property
    def reproducibility(self) -> float:
        """The median of the best matches."""
        return float(np.median(self.best_matches))


class GroupEvidence:
    """All evidence, by leaf. `profile_rows` leads each leaf to its row in the profiles."""

    def __init__(
        self, evidence: Evidence, leaves: np.ndarray, measurements: Measurements, profile_rows: np.ndarray
    ) -> None:
        batches, conditions, profiles, self.quality = measurements
        self.geometry = Geometry(evidence.positions, evidence.adjacency, leaves)
        self.runs = SubsampleCounts(evidence.sweeps, leaves, evidence.weights)
        self.batches = None if batches is None else BatchCounts(leaves, batches)
        self.conditions = None if conditions is None else ConditionCounts(leaves, conditions, batches)
        self.sample_codes = np.zeros(len(leaves), np.int8) if batches is None else batches.codes
        self.genes = None if profiles is None else GeneEvidence(profiles, profile_rows, self.batches)
        self.positions, self.fine_clusters = evidence.positions, evidence.leaves
        self._cells = members(leaves)

    def cells(self, group: Group) -> np.ndarray:
        """List a group's cells."""
        return np.concatenate([self._cells[leaf] for leaf in group])

    def some_cells(self, group: Group) -> np.ndarray:
        """List enough of a group's cells to compare a measure by, from all its leaves."""
        cells = self.cells(group)
        return cells[:: -(-len(cells) // _COMPARED_CELLS)]

    def boundary(self, first: Group, second: Group) -> BoundaryEvidence:
        """Measure the boundary between two groups."""
        return BoundaryEvidence(
            self.runs.apart(first, second),
            self.geometry.d_prime(first, second),
            self.runs.best_matches(first, second),
            self.geometry.valley(first, second),
            (self.geometry.size(first), self.geometry.size(second)),
        )

    def in_fine_clusters(self, groups: list[Group]) -> np.ndarray:
        """Count each group's cells in each cluster of the fine run, which knew nothing of the groups."""
        n_fine = int(self.fine_clusters.max()) + 1
        return np.array(
            [np.bincount(self.fine_clusters[self.cells(group)], minlength=n_fine) for group in groups]
        )


def of_leaves(evidence: Evidence, measurements: Measurements) -> GroupEvidence:
    """Sum up the evidence for a tree."""
    return GroupEvidence(evidence, evidence.leaves, measurements, np.arange(int(evidence.leaves.max()) + 1))


def of_clusters(
    evidence: Evidence, codes: np.ndarray, measurements: Measurements
) -> tuple[GroupEvidence, list[Group]]:
    """Sum up the evidence for given clusters, and list the leaves of each. Code -1 is in no cluster."""
    leaves = leaves_within(codes, evidence.leaves, evidence.positions)
    cluster_of_leaf = codes[np.unique(leaves, return_index=True)[1]]
    groups = [tuple(own.tolist()) for own in members(cluster_of_leaf + 1)[1:]]
    return GroupEvidence(evidence, leaves, measurements, cluster_of_leaf), groups
