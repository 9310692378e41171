"""Approximate neighbours: search the nearest groups of cells, or the surroundings in a stored graph.

The kernels are our own because faiss brings an OpenMP runtime that clashes with PyTorch's on macOS, and
the other libraries' results depend on their threads. `benchmarks/neighbours.py` compares their speed.
"""

from functools import partial
from itertools import zip_longest

import numpy as np
import scipy.linalg  # noqa: F401  (the kernels use its BLAS, which can be limited only once it is loaded)
from scipy import sparse
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._core import Threads, blocks, members, one_blas_thread, one_hot
from .shortlists import TILE_COLUMNS, empty_shortlists, offer_group, offer_two_hops, prepare_group

_RECALL, _RECALL_CELLS = 0.95, 300
_TRAINING_CELLS_PER_GROUP, _TRAINING_ROUNDS = 50, 6
_MIN_GROUP_CELLS = 300
_QUERIES_PER_TASK = 4096


def approximate_neighbors(points: np.ndarray, n_neighbors: int, seed: int, threads: Threads) -> np.ndarray:
    """Search as many groups as a sample of cells shows to be needed for 95% of the true neighbours."""
    rng = np.random.default_rng(seed)
    with one_blas_thread():
        index, sample = _Index(points, rng, threads), rng.permutation(len(points))[:_RECALL_CELLS]
        return index.search_all(n_neighbors, index.probes_needed(sample, n_neighbors))


def deepened_neighbors(
    points: np.ndarray, graph: sparse.csr_matrix, n_neighbors: int, seed: int, threads: Threads
) -> np.ndarray:
    """Take each cell's nearest among its neighbours in a graph, and theirs."""
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)  # renumbering keeps the work in cache
    position, graph = np.argsort(order).astype(np.int32), graph[order]
    padded = np.pad(points[order], ((0, 0), (0, -points.shape[1] % 8)))  # whole vector instructions
    starts, ends = graph.indptr.astype(np.int64), position.take(graph.indices)
    cell_at = np.append(order, -1).astype(np.int32)  # a free place stays -1

    parts, neighbors = (
        blocks(len(points), 2 * _QUERIES_PER_TASK),
        np.empty((len(points), n_neighbors), np.int32),
    )
    deepened = threads.spread(partial(_two_hops, padded, starts, ends, n_neighbors), parts, "Neighbours")
    for part, found in zip(parts, deepened, strict=True):
        neighbors[order[part]] = cell_at[found]
    if (neighbors[:, -1] >= 0).all():
        return neighbors
    with one_blas_thread():
        return _Index(points, np.random.default_rng(seed), threads).complete(neighbors)


def _two_hops(
    points: np.ndarray, starts: np.ndarray, ends: np.ndarray, n_neighbors: int, cells: slice
) -> np.ndarray:
    lists = empty_shortlists(cells.stop - cells.start, n_neighbors)
    offer_two_hops(points, starts, ends, cells.start, lists)
    return lists.cells


def _tiles(names: np.ndarray, offsets: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    return [
        (names[part].astype(np.int32), prepare_group(offsets[part]))
        for part in blocks(len(names), TILE_COLUMNS)
    ]


class _Index:
    """The cells, in groups around the centres of a rough k-means."""

    def __init__(self, points: np.ndarray, rng: np.random.Generator, threads: Threads) -> None:
        self._points, self._threads = points, threads
        n_groups = max(min(int(1.5 * len(points) ** 0.5), len(points) // _MIN_GROUP_CELLS), 1)
        training = points[rng.permutation(len(points))[: n_groups * _TRAINING_CELLS_PER_GROUP]]
        self._centres = training[:n_groups]
        for _ in range(_TRAINING_ROUNDS):
            self._regroup(training)
        # Like groups get nearby numbers, so that the queries of a task share the groups that they search.
        if len(self._centres) > 1:
            self._centres = self._centres[leaves_list(linkage(self._centres, "ward"))]
        self._group_of_cell = self._nearest_centres(points)
        self._order = np.argsort(self._group_of_cell, kind="stable")
        self._tiles = [
            _tiles(cells, points[cells] - centre)
            for cells, centre in zip_longest(
                members(self._group_of_cell), self._centres, fillvalue=np.zeros(0, int)
            )
        ]

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return len(self._centres)

    def probes_needed(self, sample: np.ndarray, n_neighbors: int) -> int:
        """Find how many of a cell's nearest groups hold enough of its true neighbours."""
        true = self.search(sample, n_neighbors, self.n_groups)
        ranks = (-self._closeness(self._points[sample])).argsort(axis=1).argsort(axis=1)
        return int(np.quantile(np.take_along_axis(ranks, self._group_of_cell[true[:, 1:]], 1), _RECALL)) + 1

    def search_all(self, n_neighbors: int, n_probes: int) -> np.ndarray:
        """Search for every cell."""
        tasks = [self._order[part] for part in blocks(len(self._order), _QUERIES_PER_TASK)]
        neighbors = np.empty((len(self._order), n_neighbors), np.int32)
        search = partial(self.search, n_neighbors=n_neighbors, n_probes=n_probes)
        found = self._threads.spread(search, tasks, "Neighbours")
        for cells, lists in zip(tasks, found, strict=True):
            neighbors[cells] = lists
        return self.complete(neighbors)

    def search(self, cells: np.ndarray, n_neighbors: int, n_probes: int) -> np.ndarray:
        """Search the nearest groups of some cells: the very nearest first, so that fewer candidates enter."""
        queries, lists = self._points[cells], empty_shortlists(len(cells), n_neighbors)
        probes = empty_shortlists(len(cells), n_probes)
        nearest_first = np.argsort(-self._closeness(queries.mean(axis=0)), kind="stable")
        for groups, tile in _tiles(nearest_first, self._centres[nearest_first]):
            offer_group(
                queries, np.arange(len(cells)), np.zeros(queries.shape[1], np.float32), tile, groups, probes
            )
        for due in (probes.cells[:, :1], probes.cells[:, 1:]):
            for group, entries in enumerate(members(due.ravel()) if due.size else ()):
                for own, tile in self._tiles[group] if len(entries) else ():
                    offer_group(queries, entries // due.shape[1], self._centres[group], tile, own, lists)
        return lists.cells

    def complete(self, neighbors: np.ndarray) -> np.ndarray:
        """Search ever more groups for the cells whose lists are not full."""
        n_probes = 1
        while len(short := np.flatnonzero(neighbors[:, -1] < 0)):
            n_probes = min(8 * n_probes, len(self._centres))
            for part in blocks(len(short), _QUERIES_PER_TASK):
                neighbors[short[part]] = self.search(short[part], neighbors.shape[1], n_probes)
        return neighbors

    def _closeness(self, points: np.ndarray) -> np.ndarray:
        closeness = points @ self._centres.T
        closeness -= np.square(self._centres).sum(axis=1) / 2
        return closeness

    def _nearest_centres(self, points: np.ndarray) -> np.ndarray:
        parts = blocks(len(points), 512)
        nearest = self._threads.map(
            lambda part: self._closeness(points[part]).argmax(axis=1), parts, "Grouping"
        )
        return np.concatenate(list(nearest))

    def _regroup(self, training: np.ndarray) -> None:
        groups = np.unique(self._nearest_centres(training), return_inverse=True)[1]
        self._centres = (one_hot(groups).T @ training / np.bincount(groups)[:, None]).astype(np.float32)
