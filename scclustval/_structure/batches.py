"""Boundaries that only batches draw."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtrc

from .geometry import Geometry, Group, Pair, pair

MAX_OVERLAP = 0.2

_MAX_P_VALUE = 1e-3
_MIN_ALIGNMENT = 0.5
_MAX_SHIFT = 0.8  # relative to the distance between types


class Batches:
    """The cells of each leaf in each batch. Cells with the batch code -1 are not counted."""

    def __init__(self, leaves: np.ndarray, codes: np.ndarray) -> None:
        self._counts = np.zeros((int(leaves.max()) + 1, int(codes.max()) + 1))
        np.add.at(self._counts, (leaves[codes >= 0], codes[codes >= 0]), 1)
        self.overall = _shares(self._counts.sum(axis=0))

    def counts(self, group: Group) -> np.ndarray:
        """Count a group's cells in each batch."""
        return self._counts[list(group)].sum(axis=0)

    def overlap(self, first: Group, second: Group) -> float:
        """Find how far two groups share their batches, relative to how far either could.

        A type that one sample holds, beside one that all samples hold, scores 1 however many there are.
        """
        a, b = _shares(self.counts(first)), _shares(self.counts(second))
        possible = min(np.minimum(a, self.overall).sum(), np.minimum(b, self.overall).sum())
        return float(min(np.minimum(a, b).sum() / possible, 1)) if possible else 1.0

    def are_disjoint(self, first: Group, second: Group) -> bool:
        """Tell whether two groups come from different batches, beyond chance."""
        if self.overlap(first, second) >= MAX_OVERLAP:
            return False
        observed = np.array([self.counts(first), self.counts(second)])
        observed = observed[:, observed.any(axis=0)]
        expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / observed.sum()
        return bool(
            chdtrc(observed.shape[1] - 1, ((observed - expected) ** 2 / expected).sum()) < _MAX_P_VALUE
        )

    def counterparts(self, groups: Sequence[Group], geometry: Geometry) -> dict[Pair, bool]:
        """Pair groups that look like one kind of cell in different batches, and tell if their shift repeats.

        Each must be the other's nearest group from other batches. Then a like shift must set another such
        pair apart; or else one of them has no nearer group at all, and they are closer than types are.
        """
        centroids = geometry.centroids(groups)
        distances = cdist(centroids, centroids) + np.diag(np.full(len(groups), np.inf))
        foreign = np.full(distances.shape, np.inf)
        for a, b in combinations(range(len(groups)), 2):
            if self.are_disjoint(groups[a], groups[b]):
                foreign[a, b] = foreign[b, a] = distances[a, b]
        candidates, nearest = _mutual_nearest(foreign), distances.argmin(axis=1)
        if not candidates:
            return {}
        shares = np.array([_shares(self.counts(group)) for group in groups])
        first, second = np.transpose(candidates)
        alignment = _cosines(centroids[first] - centroids[second]) * _cosines(shares[first] - shares[second])
        np.fill_diagonal(alignment, 0)
        sizes = np.array([geometry.size(group) for group in groups], float)
        weights = np.outer(sizes, sizes) * (np.isinf(foreign) & np.isfinite(distances))
        between_types = (
            np.average(np.nan_to_num(distances, posinf=0), weights=weights) if weights.any() else np.inf
        )
        found = {}
        for (a, b), is_repeated in zip(candidates, alignment.max(axis=1) >= _MIN_ALIGNMENT, strict=True):
            is_close = (nearest[a] == b or nearest[b] == a) and distances[a, b] < _MAX_SHIFT * between_types
            if is_repeated or is_close:
                found[pair(groups[a], groups[b])] = bool(is_repeated)
        return found


def _shares(counts: np.ndarray) -> np.ndarray:
    return counts / max(counts.sum(), 1)


def _mutual_nearest(distances: np.ndarray) -> list[tuple[int, int]]:
    nearest = distances.argmin(axis=1)
    found = [
        (a, int(b)) for a, b in enumerate(nearest) if a < b and nearest[b] == a and distances[a, b] < np.inf
    ]
    return sorted(found, key=lambda ends: distances[ends])


def _cosines(vectors: np.ndarray) -> np.ndarray:
    directions = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
    return directions @ directions.T
