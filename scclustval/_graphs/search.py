"""Nearest neighbours: exact on small data, by an inverted-file index on large."""

from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import scipy.linalg  # noqa: F401  (the kernels use its BLAS, which can be limited only once it is loaded)
from scipy import sparse
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._core import checks
from .._core.distances import Distances, distances_between
from .._core.jit import prefetch, subroutine, summing_kernel, trailing_zeros, uint64
from .._core.labels import members, one_hot
from .._core.matrices import Matrix, to_dense
from .._core.messages import timed
from .._errors import InputValueError
from .._runs.threads import Threads, blocks, one_blas_thread, one_openmp_thread

_MAX_DIMENSIONS = 100


def dense_coordinates(points: Matrix, metric: str) -> np.ndarray:
    """Give centred, dense coordinates, reduced by SVD if there are many."""
    if points.shape[1] > _MAX_DIMENSIONS:
        from sklearn.utils.extmath import randomized_svd

        axes = randomized_svd(points, min(_MAX_DIMENSIONS, points.shape[0]), random_state=0)[2]
        if metric == "correlation":
            axes, metric = axes - axes.mean(axis=1, keepdims=True), "cosine"
        points = points @ axes.T
    return euclidean_form(to_dense(points), metric, np.float32)


TILE_ROWS, TILE_COLUMNS = 96, 1024  # the products of a tile stay in the second-level cache
_STRIDE = 32
_MAX_EDGES = 48  # that are followed from a neighbour; a hub's others are rarely near


class Shortlists(NamedTuple):
    """Each query's best candidates and their squared distances, nearest first. -1 marks a free place."""

    cells: np.ndarray  # int32
    squares: np.ndarray  # float32


def empty_shortlists(n_queries: int, length: int) -> Shortlists:
    """Make lists with every place free."""
    shape = n_queries, length
    return Shortlists(np.full(shape, -1, np.int32), np.full(shape, np.inf, np.float32))


@subroutine
def _insert(lists: Shortlists, row: int, cell: int, square: Any) -> None:
    place = uint64(lists.cells.shape[1] - 1)
    while place > 0 and lists.squares[row, place - uint64(1)] > square:
        before = place - uint64(1)
        lists.cells[row, place], lists.squares[row, place] = (
            lists.cells[row, before],
            lists.squares[row, before],
        )
        place = before
    lists.cells[row, place], lists.squares[row, place] = cell, square


@summing_kernel
def offer_group(
    queries: np.ndarray,
    rows: np.ndarray,
    centre: np.ndarray,
    group: np.ndarray,
    cells: np.ndarray,
    lists: Shortlists,
) -> None:
    """Offer some cells to some rows of `queries`, through a matrix product.

    `group` has a column (-2x, |x|²) for each cell's offset x from `centre`, and is padded to whole strides
    with infinitely distant ones. Measuring from the centre keeps float32 precise.
    """
    n_dimensions = len(centre)
    tile, norms = np.empty((TILE_ROWS, n_dimensions + 1), np.float32), np.empty(TILE_ROWS, np.float32)
    products = np.empty((TILE_ROWS, group.shape[1]), np.float32)
    for start in range(0, len(rows), TILE_ROWS):
        n_rows = min(TILE_ROWS, len(rows) - start)
        for i in range(n_rows):
            norm = np.float32(0)
            for f in range(uint64(n_dimensions)):
                tile[i, f] = offset = queries[rows[start + i], f] - centre[f]
                norm += offset * offset
            tile[i, n_dimensions], norms[i] = 1, norm
        np.dot(tile[:n_rows], group, products[:n_rows])
        for i in range(n_rows):
            row = rows[start + i]
            limit = lists.squares[row, -1] - norms[i]
            for first in range(uint64(0), uint64(group.shape[1]), uint64(_STRIDE)):
                hits = np.uint32(0)
                for lane in range(uint64(_STRIDE)):
                    hits |= np.uint32(products[i, first + lane] < limit) << np.uint32(lane)
                while hits:
                    column = first + uint64(trailing_zeros(hits))
                    hits &= hits - np.uint32(1)
                    if products[i, column] < limit and column < len(cells):
                        _insert(lists, row, cells[column], products[i, column] + norms[i])
                        limit = lists.squares[row, -1] - norms[i]


def prepare_group(offsets: np.ndarray) -> np.ndarray:
    """Lay out the offsets of some cells from a centre for `offer_group`."""
    group = np.zeros((offsets.shape[1] + 1, len(offsets) + -len(offsets) % _STRIDE), np.float32)
    group[:-1, : len(offsets)] = -2 * offsets.T
    group[-1] = np.finfo(np.float32).max
    group[-1, : len(offsets)] = np.square(offsets).sum(axis=1)
    return group


@summing_kernel
def offer_two_hops(
    points: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    first_cell: int,
    lists: Shortlists,
) -> None:
    """Offer consecutive cells themselves, those that they are joined to in a CSR graph, and theirs."""
    seen_by, candidates = np.full(len(points), -1, np.int32), np.empty(len(points) + 1, np.uint32)
    for row in range(len(lists.cells)):
        cell = first_cell + row
        seen_by[cell], candidates[0], n_candidates = cell, cell, uint64(1)
        hop, n_hops = uint64(0), uint64(1)
        while hop < n_hops:
            first = starts[candidates[hop]]
            last = starts[candidates[hop] + uint64(1)]
            for edge in range(first, last if hop == 0 else min(last, first + _MAX_EDGES)):
                other = candidates[n_candidates] = ends[edge]
                n_candidates += uint64(seen_by[uint64(other)] != cell)
                seen_by[uint64(other)] = cell
            if hop == 0:
                n_hops = n_candidates
                for position in range(n_hops):
                    prefetch(ends, starts[candidates[position]])
            hop += uint64(1)
        for position in range(n_candidates):
            ahead = candidates[min(position + uint64(12), n_candidates - uint64(1))] * uint64(points.shape[1])
            prefetch(points, ahead)
            prefetch(points, ahead + uint64(16))
            other, square = candidates[position], np.float32(0)
            for f in range(uint64(points.shape[1])):
                gap = points[uint64(cell), f] - points[other, f]
                square += gap * gap
            if square < lists.squares[row, -1]:
                _insert(lists, row, other, square)


_SPARE_PLACES = 3
_QUERIES_PER_TASK = 1024
_ROUNDING = 2.0**-23


def screened_neighbors(
    points: np.ndarray, n_neighbors: int, threads: Threads
) -> tuple[np.ndarray, np.ndarray]:
    """Give each cell's nearest, and whether neither rounding nor a tie leaves any doubt about them."""
    if len(points) < n_neighbors + _SPARE_PLACES or not points.any():
        return np.empty((len(points), n_neighbors), np.int32), np.zeros(len(points), bool)
    search = _Screen(points / np.abs(points).max(), n_neighbors)
    found, is_sure = zip(
        *threads.spread(search, blocks(len(points), _QUERIES_PER_TASK), "Neighbours"), strict=True
    )
    return np.concatenate(found), np.concatenate(is_sure)


class _Screen:
    def __init__(self, points: np.ndarray, n_neighbors: int) -> None:
        self._points, self._n_neighbors = points, n_neighbors
        names, rounded = np.arange(len(points), dtype=np.int32), points.astype(np.float32)
        self._tiles = [
            (names[part], prepare_group(rounded[part])) for part in blocks(len(points), TILE_COLUMNS)
        ]

    def __call__(self, cells: slice) -> tuple[np.ndarray, np.ndarray]:
        own, n_neighbors = self._points[cells], self._n_neighbors
        rounded, lists = own.astype(np.float32), empty_shortlists(len(own), n_neighbors + _SPARE_PLACES)
        for names, tile in self._tiles:
            offer_group(rounded, np.arange(len(own)), np.zeros(own.shape[1], np.float32), tile, names, lists)
        squares = np.column_stack(
            [np.square(self._points[others] - own).sum(axis=1) for others in lists.cells.T]
        )
        order = squares.argsort(axis=1)
        last, first_left_out = np.take_along_axis(
            squares, order[:, n_neighbors - 1 : n_neighbors + 1], axis=1
        ).T
        # A cell as near as the last is no longer than this reach, which bounds the rounding of its product.
        reach = 2 * np.linalg.norm(own, axis=1) + np.sqrt(last)
        error = (own.shape[1] + 8) * _ROUNDING * reach**2 + 1e-30
        is_sure = (last + error < lists.squares[:, -1]) & (last + 1e-6 * error < first_left_out)
        return np.take_along_axis(lists.cells, order[:, :n_neighbors], axis=1), is_sure


# Approximate neighbours: search the nearest groups of cells, or the surroundings in a stored graph.
#
# The kernels are our own because faiss brings an OpenMP runtime that clashes with PyTorch's on macOS, and
# the other libraries' results depend on their threads. `benchmarks/neighbours.py` compares their speed.


_RECALL, _RECALL_CELLS = 0.95, 300
_TRAINING_CELLS_PER_GROUP, _TRAINING_ROUNDS = 50, 6
_MIN_GROUP_CELLS = 300
_QUERIES_PER_TASK_APPROXIMATE = 4096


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
        blocks(len(points), 2 * _QUERIES_PER_TASK_APPROXIMATE),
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
        tasks = [self._order[part] for part in blocks(len(self._order), _QUERIES_PER_TASK_APPROXIMATE)]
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
            for part in blocks(len(short), _QUERIES_PER_TASK_APPROXIMATE):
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


MAX_EXACT_CELLS = 30_000
SearchMetric: TypeAlias = Literal["euclidean", "cosine", "correlation", "manhattan"]
SEARCH_METRICS = get_args(SearchMetric)
_QUERIES_PER_TASK_SEARCH = 4096


class Neighbors(NamedTuple):
    """Each cell's nearest cells, itself first, and their distances."""

    indices: np.ndarray  # int32
    distances: np.ndarray  # float32

    def nearest(self, n_neighbors: int) -> "Neighbors":
        """Keep the first `n_neighbors`."""
        return Neighbors(self.indices[:, :n_neighbors], self.distances[:, :n_neighbors])

    def matrix(self, values: np.ndarray | None = None) -> sparse.csr_matrix:
        """Lay out a value for each neighbour but the cell itself, by default 1, as a cell × cell matrix."""
        others = self.indices[:, 1:]
        values = np.ones(others.size, np.float32) if values is None else values.flatten()
        starts = np.arange(0, others.size + 1, others.shape[1])
        return sparse.csr_matrix((values, others.flatten(), starts), shape=(len(others), len(others)))


@dataclass(frozen=True)
class Search:
    """How to search. `exact=None` decides by size."""

    metric: str = "euclidean"
    exact: bool | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        checks.choice("metric", self.metric, SEARCH_METRICS)
        checks.seed(self.seed)


def is_indexable(points: Matrix, metric: str) -> bool:
    """Tell whether an approximate search is possible."""
    return isinstance(points, np.ndarray) and metric != "manhattan"


@timed("neighbours")
def find_neighbors(
    points: Matrix, n_neighbors: int, search: Search, threads: Threads, known: sparse.csr_matrix | None = None
) -> Neighbors:
    """Search once; `Neighbors.nearest` then serves any smaller number. The count includes the cell.

    `known` is a graph of the nearest few. An approximate search then only looks around in that.
    """
    n_cells = points.shape[0]
    checks.integer("n_neighbors", n_neighbors, minimum=2, maximum=n_cells)
    distances = distances_between(points, search.metric)
    indexable = is_indexable(points, search.metric)
    if search.exact is not None and not search.exact and not indexable:
        raise InputValueError(
            "`exact=False` needs dense coordinates and a metric other than manhattan. Run sc.pp.pca."
        )
    if indexable and not (n_cells <= MAX_EXACT_CELLS if search.exact is None else search.exact):
        centred = euclidean_form(to_dense(points), search.metric, np.float32)
        if known is None:
            found = approximate_neighbors(centred, n_neighbors, search.seed, threads)
        else:
            found = deepened_neighbors(centred, known, n_neighbors, search.seed, threads)
    else:
        found = _exact(points, n_neighbors, search.metric, threads)

    parts, measured = blocks(n_cells, _QUERIES_PER_TASK_SEARCH), np.empty(found.shape, np.float32)
    tasks = [(cells, found[cells]) for cells in parts]
    ordered = threads.spread(partial(_ordered, distances, search.metric), tasks, "Ordering neighbours")
    for cells, own in zip(parts, ordered, strict=True):
        found[cells], measured[cells] = own
    return Neighbors(found, measured)


def _ordered(distances: Distances, metric: str, task: tuple[slice, np.ndarray]) -> Neighbors:
    """Put each cell first, even among its duplicates, and order the rest by recomputed distance."""
    cells, rows = task[0], task[1].copy()
    own = np.arange(cells.start, cells.stop, dtype=np.int32)[:, None]
    absent = (rows != own).all(axis=1)
    rows[absent, -1] = own[absent, 0]
    lengths = distances.paired(own.repeat(rows.shape[1]), rows.ravel()).reshape(rows.shape)
    if metric == "euclidean":  # round as scikit-learn does, to get scanpy's very weights
        lengths = np.sqrt(np.square(lengths).astype(np.float32))
    order = np.lexsort((rows, rows != own, lengths))
    return Neighbors(
        np.take_along_axis(rows, order, 1), np.take_along_axis(lengths, order, 1).astype(np.float32)
    )


def euclidean_form(points: np.ndarray, metric: str, dtype: type[np.floating]) -> np.ndarray:
    """Transform so that Euclidean distance ranks as the metric does, and centre against rounding."""
    points = points.astype(np.float64)
    if metric == "correlation":
        points -= points.mean(axis=1, keepdims=True)
    if metric in ("cosine", "correlation"):
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    points -= points.mean(axis=0)
    return points.astype(dtype, copy=False)


def _exact(points: Matrix, n_neighbors: int, metric: str, threads: Threads) -> np.ndarray:
    if metric == "correlation" or points.shape[1] <= 200:
        points = to_dense(points)
    found, is_sure = np.empty((points.shape[0], n_neighbors), np.int32), np.zeros(points.shape[0], bool)
    with one_blas_thread():
        if isinstance(points, np.ndarray) and metric != "manhattan":
            points, metric = euclidean_form(points, metric, np.float64), "euclidean"
            found, is_sure = screened_neighbors(points, n_neighbors, threads)
        if len(unsure := np.flatnonzero(~is_sure)):
            found[unsure] = _by_scikit_learn(points, unsure, n_neighbors, metric, threads)
    return found


def _by_scikit_learn(
    points: Matrix, cells: np.ndarray, n_neighbors: int, metric: str, threads: Threads
) -> np.ndarray:
    from sklearn.neighbors import NearestNeighbors

    index = NearestNeighbors(n_neighbors=n_neighbors, algorithm="brute", metric=metric).fit(points)
    tasks = [cells[part] for part in blocks(len(cells), _QUERIES_PER_TASK_SEARCH)]
    return np.concatenate(list(threads.spread(partial(_query, index, points), tasks, "Neighbours")))


def _query(index: Any, points: Matrix, cells: np.ndarray) -> np.ndarray:
    with one_openmp_thread():  # scikit-learn's own threads would decide ties
        return index.kneighbors(points[cells], return_distance=False)
