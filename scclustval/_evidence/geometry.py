"""Where the leaves lie, and what that says about any two groups of them."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from .._core import edges_by_cluster, members, one_hot
from .gaps import Valley, discriminant, find_valley

Group: TypeAlias = tuple[int, ...]  # leaves, ascending
Pair: TypeAlias = tuple[Group, Group]

_N_NEIGHBORS = 3
_TESTED_CELLS = 2000  # of the smaller side; the larger is sampled at the same rate
_MIN_LOCAL_SHARE = 0.2
_REACH = 1.5  # in units of the distance between the two leaves that meet at a boundary


class Assortativity(NamedTuple):
    """Newman's coefficient, and its standard error if the sides are drawn at random.

    It is 0 if they are, and 1 if no edge joins them.
    """

    value: float
    error: float


def pair(first: Group, second: Group) -> Pair:
    """Put two groups in a fixed order."""
    return (first, second) if first < second else (second, first)


class Geometry:
    """The cells, moments and shared edge weight of the leaves."""

    def __init__(self, points: np.ndarray, adjacency: sparse.csr_matrix, leaves: np.ndarray) -> None:
        shuffled = np.random.default_rng(0).permutation(len(leaves))
        self._cells = [points[shuffled[cells]] for cells in members(leaves[shuffled])]
        self.sizes = np.bincount(leaves)
        self._centroids = np.array([cells.mean(axis=0, dtype=np.float64) for cells in self._cells])
        centred = (cells - centroid for cells, centroid in zip(self._cells, self._centroids, strict=True))
        self._scatters = np.array([cells.T @ cells for cells in centred])
        self._distances = cdist(self._centroids, self._centroids)
        edges, by_leaf = edges_by_cluster(adjacency, leaves), one_hot(leaves).T.tocsr()
        squared = sparse.csr_matrix((edges.data**2, edges.indices, edges.indptr), edges.shape)
        weights, squares = ((by_leaf @ values).toarray().astype(np.float64) for values in (edges, squared))
        self._weights, self._squared_weights = weights + weights.T, squares + squares.T

    def size(self, group: Group) -> int:
        """Count a group's cells."""
        return int(self.sizes[list(group)].sum())

    def centroids(self, groups: Sequence[Group]) -> np.ndarray:
        """Give the mean position of each group."""
        cells = self._membership(groups) * self.sizes
        return cells @ self._centroids / cells.sum(axis=1, keepdims=True)

    def adjacent(self, groups: Sequence[Group]) -> list[Pair]:
        """Pair each group with its three closest."""
        ranked = self._closest_first(groups, groups)[:, :-1][:, :_N_NEIGHBORS]
        return sorted({pair(groups[own], groups[other]) for own, row in enumerate(ranked) for other in row})

    def closest(self, group: Group, others: Sequence[Group]) -> Group:
        """Pick the closest of some other groups."""
        return others[self._closest_first([group], others)[0, 0]]

    def assortativity(self, first: Group, second: Group) -> Assortativity:
        """Measure how far the edges among the cells of two groups keep to one side."""
        membership = self._membership([first, second])
        weights, squares = (
            membership @ sums @ membership.T for sums in (self._weights, self._squared_weights)
        )
        if not (by_side := weights.sum(axis=1)).all():
            return Assortativity(np.nan, np.inf)
        expected = by_side.prod() / weights.sum()
        return Assortativity(1 - weights[0, 1] / expected, 2 * np.sqrt(squares.sum()) / weights.sum())

    def d_prime(self, first: Group, second: Group) -> float:
        """Measure the distance between two groups on their discriminant axis, in standard deviations."""
        (mean_a, scatter_a), (mean_b, scatter_b) = self._moments(first), self._moments(second)
        n_a, n_b, shift = self.size(first), self.size(second), mean_b - mean_a
        axis = discriminant(shift, (scatter_a + scatter_b) / (n_a + n_b), n_a + n_b)
        distance, variance = axis @ shift, axis @ (scatter_a / n_a + scatter_b / n_b) @ axis / 2
        return float(distance / np.sqrt(max(variance, 1e-12 * distance**2))) if distance > 0 else 0.0

    def valley(self, first: Group, second: Group) -> Valley:
        """Measure the valley between two groups."""
        return find_valley(*self.samples(first, second))

    def local_valley(self, first: Group, second: Group) -> Valley | None:
        """Measure it among the cells near the boundary, unless those are all of them."""
        near = self._near_boundary(first, second)
        return None if near == (first, second) else self.valley(*near)

    def samples(self, first: Group, second: Group) -> tuple[np.ndarray, np.ndarray]:
        """Draw the same share of two groups' cells, in random order."""
        share = min(_TESTED_CELLS / min(self.size(first), self.size(second)), 1)

        def draw(group: Group) -> np.ndarray:
            cells = np.concatenate([self._cells[leaf][: round(share * self.sizes[leaf])] for leaf in group])
            return cells.take(np.random.default_rng(0).permutation(len(cells)), axis=0)

        return draw(first), draw(second)

    def _closest_first(self, groups: Sequence[Group], others: Sequence[Group]) -> np.ndarray:
        """Rank the others for each group by shared edge weight, then by distance, and itself last."""
        own, other = self._membership(groups), self._membership(others)
        weights = own @ self._weights @ other.T
        weights[np.equal.outer([group[0] for group in groups], [group[0] for group in others])] = -1
        return np.lexsort((cdist(self.centroids(groups), self.centroids(others)), -weights))

    def _near_boundary(self, first: Group, second: Group) -> Pair:
        """Keep the leaves around the two that touch most, and enough that a few strays cannot decide."""
        across = np.ix_(first, second)
        closest = np.lexsort((self._distances[across].ravel(), -self._weights[across].ravel()))[0]
        a, b = first[closest // len(second)], second[closest % len(second)]

        def around(centre: int, group: Group) -> Group:
            leaves = np.array(group)[np.argsort(self._distances[centre, list(group)], kind="stable")]
            share_before = (np.cumsum(self.sizes[leaves]) - self.sizes[leaves]) / self.size(group)
            is_near = self._distances[centre, leaves] <= _REACH * self._distances[a, b]
            return tuple(sorted(leaves[is_near | (share_before < _MIN_LOCAL_SHARE)].tolist()))

        return around(a, first), around(b, second)

    def _moments(self, group: Group) -> tuple[np.ndarray, np.ndarray]:
        leaves = list(group)
        mean = self.sizes[leaves] @ self._centroids[leaves] / self.size(group)
        offsets = self._centroids[leaves] - mean
        return mean, self._scatters[leaves].sum(axis=0) + (self.sizes[leaves] * offsets.T) @ offsets

    def _membership(self, groups: Sequence[Group]) -> np.ndarray:
        membership = np.zeros((len(groups), len(self.sizes)))
        for row, group in zip(membership, groups, strict=True):
            row[list(group)] = 1
        return membership
