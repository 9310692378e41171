"""The evidence, summed up so that any groups of leaves can be compared cheaply."""

from typing import NamedTuple

import numpy as np

from .batch_counts import BatchCounts
from .gaps import Valley
from .gathering import Evidence
from .geometry import Geometry, Group
from .leaves import leaves_within
from .subsample_counts import SubsampleCounts


class BoundaryEvidence(NamedTuple):
    """What the runs and the coordinates say about one boundary. `docs/tree.md` defines the scores."""

    apart: float
    d_prime: float
    reproducibility: float
    valley: Valley
    sizes: tuple[int, int]


class GroupEvidence:
    """The evidence by leaf."""

    def __init__(self, evidence: Evidence, leaves: np.ndarray, batch_codes: np.ndarray | None) -> None:
        self.geometry = Geometry(evidence.positions, evidence.adjacency, leaves)
        self.runs = SubsampleCounts(evidence.sweeps, leaves)
        self.batches = None if batch_codes is None else BatchCounts(leaves, batch_codes)

    def boundary(self, first: Group, second: Group) -> BoundaryEvidence:
        """Measure the boundary between two groups."""
        return BoundaryEvidence(
            self.runs.apart(first, second),
            self.geometry.d_prime(first, second),
            self.runs.reproducibility(first, second),
            self.geometry.valley(first, second),
            (self.geometry.size(first), self.geometry.size(second)),
        )


def of_leaves(evidence: Evidence, batch_codes: np.ndarray | None) -> GroupEvidence:
    """Sum up the evidence for a tree."""
    return GroupEvidence(evidence, evidence.leaves, batch_codes)


def of_clusters(
    evidence: Evidence, codes: np.ndarray, batch_codes: np.ndarray | None
) -> tuple[GroupEvidence, list[Group]]:
    """Sum up the evidence for given clusters, and list the leaves of each. Code -1 is in no cluster."""
    leaves, groups = leaves_within(codes, evidence.leaves, evidence.positions)
    return GroupEvidence(evidence, leaves, batch_codes), groups
