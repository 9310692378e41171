"""Where cells lie and what their edges join, for any two groups of leaves and for single cells."""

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
_CACHED_GROUPS = 512
_TESTED_CELLS = 2000  # of the smaller side; the larger is sampled at the same rate
_MIN_LOCAL_SHARE = 0.2
_REACH = 1.5  # in units of the distance between the two leaves that meet at a boundary


class Assortativity(NamedTuple):
    value: float  # Newman's coefficient: 0 if the sides are drawn at random, and 1 if no edge joins them
    error: float  # its standard error, if they are drawn at random


class Votes(NamedTuple):
    """The shares of each cell's edge weight that go to its own cluster and to the strongest other one.

    They are NaN for a cell without a label, or without a neighbour that counts.
    """

    home: np.ndarray
    rival: np.ndarray
    rival_codes: np.ndarray


class _Extent(NamedTuple):
    leaves: np.ndarray
    n_cells: int
    centroid: np.ndarray
    spread: float  # the mean squared distance from the centroid to that of a cell's leaf


def pair(first: Group, second: Group) -> Pair:
    """Put two groups in a fixed order."""
    return (first, second) if first < second else (second, first)


def count_votes(adjacency: sparse.csr_matrix, codes: np.ndarray, is_counted: np.ndarray) -> Votes:
    """Count the neighbours in the clusters that `is_counted` marks. No cell is its own neighbour."""
    edges = edges_by_cluster(adjacency, codes + 1)
    loops = adjacency.diagonal()
    home_shares, rival_shares = np.empty((2, len(codes)))
    rival_codes = np.empty(len(codes), int)
    for cells in blocks(len(codes), 4096):
        weights = edges[cells].astype(np.float64).toarray()
        home = np.arange(len(weights)), codes[cells] + 1
        weights[home] -= loops[cells]
        weights *= np.append(False, is_counted)
        totals = weights.sum(axis=1)
        totals[(totals <= 0) | (codes[cells] < 0)] = np.nan
        home_shares[cells] = weights[home] / totals
        weights[home] = 0
        rival_shares[cells] = weights.max(axis=1) / totals
        rival_codes[cells] = weights.argmax(axis=1) - 1
    return Votes(home_shares, rival_shares, rival_codes)


class Geometry:
    """The cells, moments and shared edge weight of the leaves."""

    def __init__(
        self,
        points: np.ndarray,
        adjacency: sparse.csr_matrix,
        leaves: np.ndarray,
        originals: np.ndarray | None = None,
    ) -> None:
        self.sizes = np.bincount(leaves)
        self.leaves: list[Group] = [(leaf,) for leaf in range(len(self.sizes))]

        shuffled = np.random.default_rng(0).permutation(len(leaves))
        by_leaf = [shuffled[cells] for cells in members(leaves[shuffled])]
        self._points = [points[cells] for cells in by_leaf]
        self._centroids = np.array([cells.mean(axis=0, dtype=np.float64) for cells in self._points])
        centred = (cells - centroid for cells, centroid in zip(self._points, self._centroids, strict=True))
        self._scatters = np.array([cells.T @ cells for cells in centred])
        if originals is not None:  # copies add no evidence for a gap
            self._points = [points[pd.unique(originals[cells])] for cells in by_leaf]

        edges = edges_by_cluster(adjacency, leaves)
        squared = sparse.csr_matrix((edges.data**2, edges.indices, edges.indptr), edges.shape)
        membership = one_hot(leaves).T.tocsr()
        weights, squares = ((membership @ values).astype(np.float64) for values in (edges, squared))
        self._weights = (weights + weights.T).tocsr()
        self._squared_weights = (squares + squares.T).tocsr()

        self._extent = cache(self._find_extent)
        self._scatter = lru_cache(_CACHED_GROUPS)(self._find_scatter)

    def size(self, group: Group) -> int:
        return self._extent(group).n_cells

    def centroids(self, groups: Sequence[Group]) -> np.ndarray:
        return np.reshape([self._extent(group).centroid for group in groups], (-1, self._centroids.shape[1]))

    def adjacent(self, groups: Sequence[Group]) -> list[Pair]:
        """Pair each group with its few closest."""
        closest = self._rank_closest(groups, groups, min(_N_NEIGHBORS, len(groups) - 1)).tolist()
        pairs = {pair(groups[row], groups[other]) for row, others in enumerate(closest) for other in others}
        return sorted(pairs)

    def closest(self, group: Group, others: Sequence[Group]) -> Group:
        return others[self._rank_closest([group], others, 1)[0, 0]]

    def assortativity(self, first: Group, second: Group) -> Assortativity:
        """Measure how far the edges among the cells of two groups keep to one side."""
        sides = [first, second]
        weights = self._pool(self._weights, sides, sides)
        by_side = weights.sum(axis=1)
        if not by_side.all():
            return Assortativity(np.nan, np.inf)
        expected = by_side.prod() / weights.sum()
        squares = self._pool(self._squared_weights, sides, sides)
        return Assortativity(1 - weights[0, 1] / expected, 2 * np.sqrt(squares.sum()) / weights.sum())

    def d_prime(self, first: Group, second: Group) -> float:
        """Measure the distance between two groups on their discriminant axis, in standard deviations."""
        n_a, n_b = self.size(first), self.size(second)
        scatter_a, scatter_b = self._scatter(first), self._scatter(second)
        shift = self._extent(second).centroid - self._extent(first).centroid
        axis = discriminant(shift, (scatter_a + scatter_b) / (n_a + n_b), n_a + n_b)
        distance = axis @ shift
        variance = axis @ (scatter_a / n_a + scatter_b / n_b) @ axis / 2
        return float(distance / np.sqrt(max(variance, 1e-12 * distance**2))) if distance > 0 else 0.0

    def valley(self, first: Group, second: Group) -> Valley:
        return find_valley(*self.samples(first, second))

    def local_valley(self, first: Group, second: Group) -> Valley | None:
        """Measure the valley among the leaves around the two that touch most, unless those are all."""
        weights = self._pool(self._weights, [(leaf,) for leaf in first], [(leaf,) for leaf in second])
        distances = cdist(self._centroids[list(first)], self._centroids[list(second)])
        row, column = divmod(np.where(weights == weights.max(), distances, np.inf).argmin(), len(second))
        reach = _REACH * distances[row, column]
        near = self._around(first[row], first, reach), self._around(second[column], second, reach)
        return None if near == (first, second) else self.valley(*near)

    def samples(self, first: Group, second: Group) -> tuple[np.ndarray, np.ndarray]:
        """Draw the same share of two groups' points, in random order."""
        share = min(_TESTED_CELLS / min(self.size(first), self.size(second)), 1)

        def draw(group: Group) -> np.ndarray:
            by_leaf = (self._points[leaf] for leaf in group)
            drawn = np.concatenate([points[: round(share * len(points))] for points in by_leaf])
            return drawn.take(_shuffle(len(drawn)), axis=0)

        return draw(first), draw(second)

    def _around(self, centre: int, group: Group, reach: float) -> Group:
        """Keep a group's leaves within reach of one, and enough that a few strays cannot decide."""
        distances = cdist(self._centroids[[centre]], self._centroids[list(group)])[0]
        order = np.argsort(distances, kind="stable")
        leaves = np.array(group)[order]
        share_before = (np.cumsum(self.sizes[leaves]) - self.sizes[leaves]) / self.size(group)
        is_kept = (distances[order] <= reach) | (share_before < _MIN_LOCAL_SHARE)
        return tuple(sorted(leaves[is_kept].tolist()))

    def _rank_closest(self, groups: Sequence[Group], others: Sequence[Group], count: int) -> np.ndarray:
        """Pick some others for each group: by shared edge weight, and then by distance.

        That is the mean squared distance between their leaves. By centroids, a group of many types would lie
        in the middle, and be closest to all.
        """
        weights = self._pool(self._weights, groups, others)
        weights[np.equal.outer([group[0] for group in groups], [group[0] for group in others])] = -1
        distances = cdist(self.centroids(groups), self.centroids(others), "sqeuclidean")
        distances += [self._extent(group).spread for group in others]
        chosen = np.empty((len(groups), count), np.intp)
        _pick_closest(weights, distances, chosen)
        return chosen

    def _pool(self, table: sparse.csr_matrix, groups: Sequence[Group], others: Sequence[Group]) -> np.ndarray:
        """Pool a leaf × leaf table into a group × other one."""
        pooled = np.zeros((len(groups), len(others)))
        rows, columns = self._codes(groups), self._codes(others)
        _add_entries(table.indptr, table.indices, table.data, rows, columns, pooled)
        return pooled

    def _codes(self, groups: Sequence[Group]) -> np.ndarray:
        """Give each leaf the position of its group, or -1."""
        leaves = np.concatenate([self._extent(group).leaves for group in groups])
        codes = np.full(len(self.sizes), -1)
        codes[leaves] = np.arange(len(groups)).repeat(list(map(len, groups)))
        return codes

    def _find_extent(self, group: Group) -> _Extent:
        leaves = np.array(group)
        sizes, centroids = self.sizes[leaves], self._centroids[leaves]
        n_cells = int(sizes.sum())
        centroid = sizes @ centroids / n_cells
        spread = sizes @ np.square(centroids - centroid).sum(axis=1) / n_cells
        return _Extent(leaves, n_cells, centroid, spread)

    def _find_scatter(self, group: Group) -> np.ndarray:
        leaves, _, centroid, _ = self._extent(group)
        offsets = self._centroids[leaves] - centroid
        return self._scatters[leaves].sum(axis=0) + (self.sizes[leaves] * offsets.T) @ offsets


@lru_cache(16)
def _shuffle(n_cells: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(n_cells)


@kernel
def _add_entries(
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
            chosen[row, rank] = best
            weights[row, best] = -2
