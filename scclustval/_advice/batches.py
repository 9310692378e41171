"""Boundaries that only batches draw."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from .._evidence import BatchCounts, Geometry, Group, Pair, pair
from .rules import Rules


def share_no_batches(batches: BatchCounts, groups: Sequence[Group], rules: Rules) -> np.ndarray:
    """Mark each two groups that no batch holds both of, or whose batches hardly overlap."""
    return batches.unspanned(groups) | (batches.overlaps(groups) < rules.batches.overlap)


def are_disjoint(batches: BatchCounts, first: Group, second: Group, rules: Rules) -> bool:
    """Tell whether two groups come from different batches, beyond chance."""
    is_apart = share_no_batches(batches, [first, second], rules)[0, 1]
    return bool(is_apart) and batches.p_value(first, second) < rules.batches.p_value


class Shift(NamedTuple):
    """Two groups that are each other's nearest from other batches."""

    sides: Pair
    is_repeated: bool  # a similar shift sets another such pair apart
    is_close: bool  # they are closer than the types within a batch are
    is_nearest: bool  # one of them has no nearer group at all

    @property
    def is_batch_effect(self) -> bool:
        """Whether the two look like one kind of cell."""
        return self.is_repeated or (self.is_close and self.is_nearest)


class BatchLayout:
    """How far apart some groups lie, and which of them come from different batches.

    `are_apart` marks the pairs that seem to, which must also be beyond chance.
    """

    def __init__(
        self,
        batches: BatchCounts,
        geometry: Geometry,
        groups: Sequence[Group],
        are_apart: np.ndarray,
        rules: Rules,
    ) -> None:
        self._batches, self._groups, self._rules = batches, groups, rules
        self._centroids = geometry.centroids(groups)
        self.distances = cdist(self._centroids, self._centroids)
        self.is_foreign = np.zeros(self.distances.shape, bool)
        for a, b in np.argwhere(np.triu(are_apart, 1)):
            is_beyond_chance = batches.p_value(groups[a], groups[b]) < rules.batches.p_value
            self.is_foreign[a, b] = self.is_foreign[b, a] = is_beyond_chance
        sizes = np.array([geometry.size(group) for group in groups], float)
        self.n_pairs = np.outer(sizes, sizes) * (1 - np.eye(len(groups)))  # of cells

    @property
    def mean_distance(self) -> float:
        """The mean distance between groups."""
        return float(np.average(self.distances, weights=self.n_pairs))

    @property
    def between_types(self) -> float:
        """The mean distance between groups that share batches. If none do, nothing shows what a type is."""
        weights = self.n_pairs * ~self.is_foreign
        return float(np.average(self.distances, weights=weights)) if weights.any() else 0.0

    def share_far_off(self, group: Group) -> float:
        """Find how much of a group's main batch lies further from it than groups do on average."""
        own = self._groups.index(group)
        counts = np.array([self._batches.counts(other) for other in self._groups])
        in_main = counts[:, counts[own].argmax()]
        return float(np.average(self.distances[own] > self.mean_distance, weights=in_main))

    def shifts(self, allowed: np.ndarray | bool = True, *, of_one_label: bool = False) -> list[Shift]:
        """Pair the groups across batches, among the `allowed` pairs, the closest first.

        Without types to compare with, two groups are close only if the user has given them one label.
        """
        candidates = _mutual_nearest(np.where(self.is_foreign & allowed, self.distances, np.inf))
        if not candidates:
            return []
        shares = np.array([self._batches.shares(group) for group in self._groups])
        first, second = np.transpose(candidates)
        alignment = _cosines(self._centroids[first] - self._centroids[second])
        alignment *= _cosines(shares[first] - shares[second])
        np.fill_diagonal(alignment, 0)
        nearest = np.where(self.n_pairs > 0, self.distances, np.inf).argmin(axis=1)
        longest = self._rules.batches.shift_length * self.between_types or (np.inf if of_one_label else 0)
        return [
            Shift(
                sides=pair(self._groups[a], self._groups[b]),
                is_repeated=bool(best >= self._rules.batches.shift_alignment),
                is_close=bool(self.distances[a, b] < longest),
                is_nearest=bool(nearest[a] == b or nearest[b] == a),
            )
            for (a, b), best in zip(candidates, alignment.max(axis=1), strict=True)
        ]


def _mutual_nearest(distances: np.ndarray) -> list[tuple[int, int]]:
    nearest = distances.argmin(axis=1)
    found = [
        (a, int(b)) for a, b in enumerate(nearest) if a < b and nearest[b] == a and distances[a, b] < np.inf
    ]
    return sorted(found, key=lambda ends: distances[ends])


def _cosines(vectors: np.ndarray) -> np.ndarray:
    directions = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
    return directions @ directions.T
