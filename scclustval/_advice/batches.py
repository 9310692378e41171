"""Boundaries that only batches draw."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from .._evidence import BatchCounts, Geometry, Group, Pair, pair
from .rules import Rules


def are_disjoint(batches: BatchCounts, first: Group, second: Group, rules: Rules) -> bool:
    """Tell whether two groups come from different batches, beyond chance."""
    return (
        batches.overlap(first, second) < rules.batch_overlap
        and batches.p_value(first, second) < rules.batch_p_value
    )


def find_counterparts(
    batches: BatchCounts, geometry: Geometry, groups: Sequence[Group], rules: Rules
) -> dict[Pair, bool]:
    """Pair groups that look like one kind of cell in different batches, and tell if their shift repeats.

    Each must be the other's nearest group from other batches. Then a similar shift must set another such
    pair apart; or else one of them has no nearer group at all, and they are closer than types are.
    """
    centroids = geometry.centroids(groups)
    distances = cdist(centroids, centroids) + np.diag(np.full(len(groups), np.inf))
    foreign = np.full(distances.shape, np.inf)
    for a, b in combinations(range(len(groups)), 2):
        if are_disjoint(batches, groups[a], groups[b], rules):
            foreign[a, b] = foreign[b, a] = distances[a, b]
    candidates, nearest = _mutual_nearest(foreign), distances.argmin(axis=1)
    if not candidates:
        return {}
    shares = np.array([batches.shares(group) for group in groups])
    first, second = np.transpose(candidates)
    alignment = _cosines(centroids[first] - centroids[second]) * _cosines(shares[first] - shares[second])
    np.fill_diagonal(alignment, 0)
    sizes = np.array([geometry.size(group) for group in groups], float)
    weights = np.outer(sizes, sizes) * (np.isinf(foreign) & np.isfinite(distances))
    between_types = (
        np.average(np.nan_to_num(distances, posinf=0), weights=weights) if weights.any() else np.inf
    )
    found = {}
    for (a, b), is_repeated in zip(candidates, alignment.max(axis=1) >= rules.shift_alignment, strict=True):
        is_close = distances[a, b] < rules.shift_length * between_types
        if is_repeated or (is_close and (nearest[a] == b or nearest[b] == a)):
            found[pair(groups[a], groups[b])] = bool(is_repeated)
    return found


def _mutual_nearest(distances: np.ndarray) -> list[tuple[int, int]]:
    nearest = distances.argmin(axis=1)
    found = [
        (a, int(b)) for a, b in enumerate(nearest) if a < b and nearest[b] == a and distances[a, b] < np.inf
    ]
    return sorted(found, key=lambda ends: distances[ends])


def _cosines(vectors: np.ndarray) -> np.ndarray:
    directions = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
    return directions @ directions.T
