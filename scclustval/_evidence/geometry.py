"""Where the leaves lie, and what that says about any two groups of them."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist

from .._core.jit import kernel
from .._core.labels import edges_by_cluster, members, one_hot
from .._runs.threads import blocks
from .gaps import Valley, discriminant, find_valley

Group: TypeAlias = tuple[int, ...]  # leaves, ascending
Pair: TypeAlias = tuple[Group, Group]

_N_NEIGHBORS = 3
_GROUPS_HELD = 512
_TESTED_CELLS = 2000  # of the smaller side; the larger is sampled at the same rate
_MIN_LOCAL_SHARE = 0.2
_REACH = 1.5  # in units of the distance between the two leaves that meet at a boundary


class Assortativity(NamedTuple):
    """Newman's coefficient, and its standard error if the sides are drawn at random.

    It is 0 if they are, and 1 if no edge joins them.
    """

    value: float
    error: float


class _Summary(NamedTuple):
    leaves: np.ndarray
    n_cells: int
    centroid: np.ndarray
    spread: float  # the mean squared distance from it to the centroid of a cell's leaf


def pair(first: Group, second: Group) -> Pair:
    """Put two groups in a fixed order."""
    return (first, second) if first < second else (second, first)


class Geometry:
    """The cells, moments and shared edge weight of the leaves."""

    def __init__(
        self,
        points: np.ndarray,
        adjacency: sparse.csr_matrix,
        leaves: np.ndarray,
        originals: np.ndarray | None = None,
    ) -> None:
        shuffled = np.random.default_rng(0).permutation(len(leaves))
        by_leaf = [shuffled[cells] for cells in members(leaves[shuffled])]
        self._cells = [points[cells] for cells in by_leaf]
        self.sizes = np.bincount(leaves)
        self.leaves: list[Group] = [(leaf,) for leaf in range(len(self.sizes))]
        self._centroids = np.array([cells.mean(axis=0, dtype=np.float64) for cells in self._cells])
        centred = (cells - centroid for cells, centroid in zip(self._cells, self._centroids, strict=True))
        self._scatters = np.array([cells.T @ cells for cells in centred])
        if originals is not None:  # copies add no evidence for a gap
            self._cells = [points[pd.unique(originals[cells])] for cells in by_leaf]
        edges, membership = edges_by_cluster(adjacency, leaves), one_hot(leaves).T.tocsr()
        squared = sparse.csr_matrix((edges.data**2, edges.indices, edges.indptr), edges.shape)
        weights, squares = ((membership @ values).astype(np.float64) for values in (edges, squared))
        self._weights, self._squared_weights = (weights + weights.T).tocsr(), (squares + squares.T).tocsr()
        self._summary = cache(self._summarise)
        self._moments = lru_cache(_GROUPS_HELD)(self._find_moments)

    def size(self, group: Group) -> int:
        """Count a group's cells."""
        return self._summary(group).n_cells

    def centroids(self, groups: Sequence[Group]) -> np.ndarray:
        """Give the mean position of each group."""
        return np.reshape([self._summary(group).centroid for group in groups], (-1, self._centroids.shape[1]))

    def adjacent(self, groups: Sequence[Group]) -> list[Pair]:
        """Pair each group with its three closest."""
        ranked = self._closest(groups, groups, min(_N_NEIGHBORS, len(groups) - 1)).tolist()
        return sorted({pair(groups[own], groups[other]) for own, row in enumerate(ranked) for other in row})

    def closest(self, group: Group, others: Sequence[Group]) -> Group:
        """Pick the closest of some other groups."""
        return others[self._closest([group], others, 1)[0, 0]]

    def assortativity(self, first: Group, second: Group) -> Assortativity:
        """Measure how far the edges among the cells of two groups keep to one side."""
        sides = [first, second]
        weights, squares = (
            self._between(sums, sides, sides) for sums in (self._weights, self._squared_weights)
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
            cells = np.concatenate(
                [own[: round(share * len(own))] for own in (self._cells[leaf] for leaf in group)]
            )
            return cells.take(_shuffle(len(cells)), axis=0)

        return draw(first), draw(second)

    def _closest(self, groups: Sequence[Group], others: Sequence[Group], count: int) -> np.ndarray:
        """Pick some others for each group: by shared edge weight, and then by distance.

        That is the mean squared distance between their leaves. By centroids, a group of many types would lie
        in the middle, and be closest to all.
        """
        weights = self._between(self._weights, groups, others)
        weights[np.equal.outer([group[0] for group in groups], [group[0] for group in others])] = -1
        distances = cdist(self.centroids(groups), self.centroids(others), "sqeuclidean")
        distances += [self._summary(group).spread for group in others]
        _pick_closest(weights, distances, chosen := np.empty((len(groups), count), np.intp))
        return chosen

    def _between(
        self, sums: sparse.csr_matrix, groups: Sequence[Group], others: Sequence[Group]
    ) -> np.ndarray:
        """Pool a leaf × leaf table into a group × other one."""
        pooled = np.zeros((len(groups), len(others)))
        _pool(sums.indptr, sums.indices, sums.data, self._places(groups), self._places(others), pooled)
        return pooled

    def _places(self, groups: Sequence[Group]) -> np.ndarray:
        """Give each leaf the position of its group, or -1."""
        places, leaves = np.full(len(self.sizes), -1), [self._summary(group).leaves for group in groups]
        places[np.concatenate(leaves)] = np.arange(len(groups)).repeat(list(map(len, groups)))
        return places

    def _near_boundary(self, first: Group, second: Group) -> Pair:
        """Keep the leaves around the two that touch most, and enough that a few strays cannot decide."""
        weights = self._between(self._weights, [(leaf,) for leaf in first], [(leaf,) for leaf in second])
        distances = cdist(self._centroids[list(first)], self._centroids[list(second)])
        closest = np.where(weights == weights.max(), distances, np.inf).argmin()
        a, b, reach = (
            first[closest // len(second)],
            second[closest % len(second)],
            _REACH * distances.flat[closest],
        )

        def around(centre: int, group: Group) -> Group:
            away = cdist(self._centroids[[centre]], self._centroids[list(group)])[0]
            order = np.argsort(away, kind="stable")
            leaves = np.array(group)[order]
            share_before = (np.cumsum(self.sizes[leaves]) - self.sizes[leaves]) / self.size(group)
            return tuple(sorted(leaves[(away[order] <= reach) | (share_before < _MIN_LOCAL_SHARE)].tolist()))

        return around(a, first), around(b, second)

    def _summarise(self, group: Group) -> _Summary:
        leaves = np.array(group)
        sizes, centroids = self.sizes[leaves], self._centroids[leaves]
        n_cells = int(sizes.sum())
        centroid = sizes @ centroids / n_cells
        return _Summary(
            leaves, n_cells, centroid, sizes @ np.square(centroids - centroid).sum(axis=1) / n_cells
        )

    def _find_moments(self, group: Group) -> tuple[np.ndarray, np.ndarray]:
        leaves, _, mean, _ = self._summary(group)
        offsets = self._centroids[leaves] - mean
        return mean, self._scatters[leaves].sum(axis=0) + (self.sizes[leaves] * offsets.T) @ offsets


@lru_cache(16)
def _shuffle(n_cells: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(n_cells)


@kernel
def _pool(
    starts: np.ndarray,
    ends: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    pooled: np.ndarray,
) -> None:
    for leaf in range(len(rows)):
        if rows[leaf] >= 0:
            for entry in range(starts[leaf], starts[leaf + 1]):
                if columns[ends[entry]] >= 0:
                    pooled[rows[leaf], columns[ends[entry]]] += values[entry]


@kernel
def _pick_closest(weights: np.ndarray, distances: np.ndarray, chosen: np.ndarray) -> None:
    """Fill each row of `chosen` from the highest weight down, and among equal ones from the nearest."""
    for row in range(len(chosen)):
        for rank in range(chosen.shape[1]):
            best = 0
            for other in range(weights.shape[1]):
                lead = weights[row, other] - weights[row, best]
                if lead > 0 or (lead == 0 and distances[row, other] < distances[row, best]):
                    best = other
            chosen[row, rank], weights[row, best] = best, -2


_CELLS_PER_BLOCK = 4096


class Votes(NamedTuple):
    """The shares of each cell's edge weight that go to its own cluster and to the strongest other one.

    They are NaN for a cell without a label, or without a neighbour that counts.
    """

    own: np.ndarray
    rival: np.ndarray
    rival_codes: np.ndarray


def count_votes(adjacency: sparse.csr_matrix, codes: np.ndarray, is_counted: np.ndarray) -> Votes:
    """Count the neighbours in the clusters that `is_counted` marks. No cell is its own neighbour."""
    edges, loops = edges_by_cluster(adjacency, codes + 1), adjacency.diagonal()
    votes = Votes(np.empty(len(codes)), np.empty(len(codes)), np.empty(len(codes), int))
    for cells in blocks(len(codes), _CELLS_PER_BLOCK):
        weights = edges[cells].astype(np.float64).toarray()
        own = np.arange(len(weights)), codes[cells] + 1
        weights[own] -= loops[cells]
        weights *= np.append(False, is_counted)
        totals = weights.sum(axis=1)
        totals[(totals <= 0) | (codes[cells] < 0)] = np.nan
        votes.own[cells] = weights[own] / totals
        weights[own] = 0
        votes.rival[cells], votes.rival_codes[cells] = (
            weights.max(axis=1) / totals,
            weights.argmax(axis=1) - 1,
        )
    return votes
