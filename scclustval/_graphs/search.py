"""Nearest neighbours: exact on small data; on large, in the nearest groups of cells or around a stored graph.

The kernels are our own because faiss brings an OpenMP runtime that clashes with PyTorch's on macOS, and
the other libraries' results depend on their threads. `benchmarks/neighbours.py` compares their speed.
"""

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

SearchMetric: TypeAlias = Literal["euclidean", "cosine", "correlation", "manhattan"]
SEARCH_METRICS = get_args(SearchMetric)
MAX_EXACT_CELLS = 30_000

_MAX_DIMENSIONS = 100
_QUERIES_PER_TASK, _SCREENED_PER_TASK = 4096, 1024
_SPARE_PLACES = 3
_ROUNDING = 2.0**-23
_RECALL, _RECALL_CELLS = 0.95, 300
_MIN_GROUP_CELLS, _TRAINING_CELLS_PER_GROUP, _TRAINING_ROUNDS = 300, 50, 6
_TILE_ROWS, _TILE_COLUMNS = 96, 1024  # the products of a tile stay in the second-level cache
_STRIDE = 32
_MAX_EDGES = 48  # that are followed from a neighbour; a hub's others are rarely near

_Tiles: TypeAlias = list[tuple[np.ndarray, np.ndarray]]  # some cells, and their `group` for `offer_group`


class Neighbors(NamedTuple):
    """Each cell's nearest cells, itself first, and their distances."""

    indices: np.ndarray  # int32
    distances: np.ndarray  # float32

    def nearest(self, n_neighbors: int) -> "Neighbors":
        return Neighbors(self.indices[:, :n_neighbors], self.distances[:, :n_neighbors])

    def matrix(self, values: np.ndarray | None = None) -> sparse.csr_matrix:
        """Lay out a value for each neighbour but the cell itself, by default 1, as a cell × cell matrix."""
        others = self.indices[:, 1:]
        values = np.ones(others.size, np.float32) if values is None else values.flatten()
        starts = np.arange(0, others.size + 1, others.shape[1])
        return sparse.csr_matrix((values, others.flatten(), starts), shape=(len(others), len(others)))


@dataclass(frozen=True)
class SearchSettings:
    metric: str = "euclidean"
    exact: bool | None = None  # `None` decides by size
    seed: int = 0

    def __post_init__(self) -> None:
        checks.choice("metric", self.metric, SEARCH_METRICS)
        checks.seed(self.seed)


class _Shortlists(NamedTuple):
    """Each query's best candidates and their squared distances, nearest first. -1 marks a free place."""

    cells: np.ndarray  # int32
    squares: np.ndarray  # float32


@timed("neighbours")
def find_neighbors(
    points: Matrix,
    n_neighbors: int,
    search: SearchSettings,
    threads: Threads,
    known: sparse.csr_matrix | None = None,
) -> Neighbors:
    """Search once; `Neighbors.nearest` then serves any smaller number. The count includes the cell.

    `known` is a graph of the nearest few. An approximate search then only looks around in that.
    """
    n_cells = points.shape[0]
    checks.integer("n_neighbors", n_neighbors, minimum=2, maximum=n_cells)
    distances = distances_between(points, search.metric)
    can_approximate = is_indexable(points, search.metric)
    is_exact = search.exact
    if is_exact is None:
        is_exact = n_cells <= MAX_EXACT_CELLS or not can_approximate
    if is_exact:
        indices = _search_exactly(points, n_neighbors, search.metric, threads)
    elif not can_approximate:
        raise InputValueError(
            "`exact=False` needs dense coordinates and a metric other than manhattan. Run sc.pp.pca."
        )
    else:
        centred = _euclidean_form(to_dense(points), search.metric, np.float32)
        rng = np.random.default_rng(search.seed)
        if known is None:
            with one_blas_thread():
                indices = _InvertedFile(centred, rng, threads).search_all(n_neighbors, rng)
        else:
            indices = _search_around(centred, known, n_neighbors, rng, threads)

    tasks = [(cells, indices[cells]) for cells in blocks(n_cells, _QUERIES_PER_TASK)]
    ordered = threads.spread(partial(_order, distances, search.metric), tasks, "Ordering neighbours")
    lengths = np.empty(indices.shape, np.float32)
    for (cells, _), neighbors in zip(tasks, ordered, strict=True):
        indices[cells], lengths[cells] = neighbors
    return Neighbors(indices, lengths)


def is_indexable(points: Matrix, metric: str) -> bool:
    """Tell whether an approximate search is possible."""
    return isinstance(points, np.ndarray) and metric != "manhattan"


def dense_coordinates(points: Matrix, metric: str) -> np.ndarray:
    """Give centred, dense coordinates, reduced by SVD if there are many."""
    if points.shape[1] > _MAX_DIMENSIONS:
        from sklearn.utils.extmath import randomized_svd

        axes = randomized_svd(points, min(_MAX_DIMENSIONS, points.shape[0]), random_state=0)[2]
        if metric == "correlation":
            axes = axes - axes.mean(axis=1, keepdims=True)
            metric = "cosine"
        points = points @ axes.T
    return _euclidean_form(to_dense(points), metric, np.float32)


def _euclidean_form(points: np.ndarray, metric: str, dtype: type[np.floating]) -> np.ndarray:
    """Transform so that Euclidean distance ranks as the metric does, and centre against rounding."""
    points = points.astype(np.float64)
    if metric == "correlation":
        points -= points.mean(axis=1, keepdims=True)
    if metric in ("cosine", "correlation"):
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    points -= points.mean(axis=0)
    return points.astype(dtype, copy=False)


def _order(distances: Distances, metric: str, task: tuple[slice, np.ndarray]) -> Neighbors:
    """Put each cell first, even among its duplicates, and order the rest by recomputed distance."""
    part, indices = task
    cells = np.arange(part.start, part.stop, dtype=np.int32)[:, None]
    indices = indices.copy()
    is_absent = (indices != cells).all(axis=1)
    indices[is_absent, -1] = cells[is_absent, 0]
    lengths = distances.paired(cells.repeat(indices.shape[1]), indices.ravel()).reshape(indices.shape)
    if metric == "euclidean":  # round as scikit-learn does, to get scanpy's very weights
        lengths = np.sqrt(np.square(lengths).astype(np.float32))
    order = np.lexsort((indices, indices != cells, lengths))
    lengths = np.take_along_axis(lengths, order, 1).astype(np.float32)
    return Neighbors(np.take_along_axis(indices, order, 1), lengths)


def _search_exactly(points: Matrix, n_neighbors: int, metric: str, threads: Threads) -> np.ndarray:
    """Screen in single precision if possible, and ask scikit-learn about the cells left in doubt."""
    n_cells = points.shape[0]
    if metric == "correlation" or points.shape[1] <= 200:
        points = to_dense(points)
    indices = np.empty((n_cells, n_neighbors), np.int32)
    is_sure = np.zeros(n_cells, bool)
    with one_blas_thread():
        if is_indexable(points, metric):
            points = _euclidean_form(points, metric, np.float64)
            metric = "euclidean"
            if n_cells >= n_neighbors + _SPARE_PLACES and points.any():
                scaled = points / np.abs(points).max()
                tiles = _tile(np.arange(n_cells), scaled.astype(np.float32))
                screen = partial(_screen, scaled, tiles, n_neighbors)
                screened = threads.spread(screen, blocks(n_cells, _SCREENED_PER_TASK), "Neighbours")
                indices, is_sure = map(np.concatenate, zip(*screened, strict=True))
        unsure = np.flatnonzero(~is_sure)
        if len(unsure):
            from sklearn.neighbors import NearestNeighbors

            index = NearestNeighbors(n_neighbors=n_neighbors, algorithm="brute", metric=metric).fit(points)
            tasks = [unsure[part] for part in blocks(len(unsure), _QUERIES_PER_TASK)]
            answers = threads.spread(partial(_ask_scikit_learn, index, points), tasks, "Neighbours")
            indices[unsure] = np.concatenate(list(answers))
    return indices


def _screen(
    points: np.ndarray, tiles: _Tiles, n_neighbors: int, cells: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Give some cells' nearest, and whether neither rounding nor a tie leaves any doubt about them."""
    queries = points[cells]
    lists = _shortlist(queries.astype(np.float32), tiles, n_neighbors + _SPARE_PLACES)
    squares = np.column_stack([np.square(points[others] - queries).sum(axis=1) for others in lists.cells.T])
    order = squares.argsort(axis=1)
    last, first_left_out = np.take_along_axis(squares, order[:, n_neighbors - 1 : n_neighbors + 1], 1).T
    # A cell as near as the last is no longer than this reach, which bounds the rounding of its product.
    reach = 2 * np.linalg.norm(queries, axis=1) + np.sqrt(last)
    error = (queries.shape[1] + 8) * _ROUNDING * reach**2 + 1e-30
    is_sure = (last + error < lists.squares[:, -1]) & (last + 1e-6 * error < first_left_out)
    return np.take_along_axis(lists.cells, order[:, :n_neighbors], 1), is_sure


def _ask_scikit_learn(index: Any, points: Matrix, cells: np.ndarray) -> np.ndarray:
    with one_openmp_thread():  # scikit-learn's own threads would decide ties
        return index.kneighbors(points[cells], return_distance=False)


def _search_around(
    points: np.ndarray, graph: sparse.csr_matrix, n_neighbors: int, rng: np.random.Generator, threads: Threads
) -> np.ndarray:
    """Take each cell's nearest among its neighbours in a graph, and theirs."""
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)  # renumbering keeps the work in cache
    graph = graph[order]
    starts = graph.indptr.astype(np.int64)
    ends = np.argsort(order).astype(np.int32).take(graph.indices)
    padded = np.pad(points[order], ((0, 0), (0, -points.shape[1] % 8)))  # whole vector instructions
    original_number = np.append(order, -1).astype(np.int32)  # a free place stays -1

    parts = blocks(len(points), 2 * _QUERIES_PER_TASK)
    answers = threads.spread(partial(_two_hops, padded, starts, ends, n_neighbors), parts, "Neighbours")
    indices = np.empty((len(points), n_neighbors), np.int32)
    for part, renumbered in zip(parts, answers, strict=True):
        indices[order[part]] = original_number[renumbered]
    if (indices[:, -1] >= 0).all():
        return indices
    with one_blas_thread():
        return _InvertedFile(points, rng, threads).complete(indices)


def _two_hops(
    points: np.ndarray, starts: np.ndarray, ends: np.ndarray, n_neighbors: int, cells: slice
) -> np.ndarray:
    lists = _empty_shortlists(cells.stop - cells.start, n_neighbors)
    _offer_two_hops(points, starts, ends, cells.start, lists)
    return lists.cells


class _InvertedFile:
    """The cells, in groups around the centres of a rough k-means."""

    def __init__(self, points: np.ndarray, rng: np.random.Generator, threads: Threads) -> None:
        self._points = points
        self._threads = threads
        n_groups = max(min(int(1.5 * len(points) ** 0.5), len(points) // _MIN_GROUP_CELLS), 1)
        training = points[rng.permutation(len(points))[: n_groups * _TRAINING_CELLS_PER_GROUP]]
        self._centres = training[:n_groups]
        for _ in range(_TRAINING_ROUNDS):
            groups = np.unique(self._nearest_centres(training), return_inverse=True)[1]
            self._centres = (one_hot(groups).T @ training / np.bincount(groups)[:, None]).astype(np.float32)
        # Like groups get nearby numbers, so that the queries of a task share the groups that they search.
        if len(self._centres) > 1:
            self._centres = self._centres[leaves_list(linkage(self._centres, "ward"))]
        self._group_of_cell = self._nearest_centres(points)
        by_group = zip_longest(members(self._group_of_cell), self._centres, fillvalue=np.zeros(0, int))
        self._tiles = [_tile(cells, points[cells] - centre) for cells, centre in by_group]

    def search_all(self, n_neighbors: int, rng: np.random.Generator) -> np.ndarray:
        """Search as many groups as a sample of cells shows to be needed for enough of the true neighbours."""
        n_cells = len(self._points)
        sample = rng.permutation(n_cells)[:_RECALL_CELLS]
        true = self._search(n_neighbors, len(self._centres), sample)
        ranks = (-self._closeness(self._points[sample])).argsort(axis=1).argsort(axis=1)
        ranks_needed = np.take_along_axis(ranks, self._group_of_cell[true[:, 1:]], 1)
        n_probes = int(np.quantile(ranks_needed, _RECALL)) + 1

        order = np.argsort(self._group_of_cell, kind="stable")
        tasks = [order[part] for part in blocks(n_cells, _QUERIES_PER_TASK)]
        answers = self._threads.spread(partial(self._search, n_neighbors, n_probes), tasks, "Neighbours")
        indices = np.empty((n_cells, n_neighbors), np.int32)
        for cells, answer in zip(tasks, answers, strict=True):
            indices[cells] = answer
        return self.complete(indices)

    def complete(self, indices: np.ndarray) -> np.ndarray:
        """Search ever more groups for the cells whose lists are not full."""
        n_probes = 1
        while len(short := np.flatnonzero(indices[:, -1] < 0)):
            n_probes = min(8 * n_probes, len(self._centres))
            for part in blocks(len(short), _QUERIES_PER_TASK):
                indices[short[part]] = self._search(indices.shape[1], n_probes, short[part])
        return indices

    def _search(self, n_neighbors: int, n_probes: int, cells: np.ndarray) -> np.ndarray:
        """Search the nearest groups of some cells: the very nearest first, so that fewer candidates enter."""
        queries = self._points[cells]
        nearest_first = np.argsort(-self._closeness(queries.mean(axis=0)), kind="stable")
        probes = _shortlist(queries, _tile(nearest_first, self._centres[nearest_first]), n_probes).cells
        lists = _empty_shortlists(len(cells), n_neighbors)
        for due in (probes[:, :1], probes[:, 1:]):
            if not due.size:
                continue
            for group, entries in enumerate(members(due.ravel())):
                if len(entries):
                    rows = entries // due.shape[1]
                    for candidates, tile in self._tiles[group]:
                        offer_group(queries, rows, self._centres[group], tile, candidates, lists)
        return lists.cells

    def _closeness(self, points: np.ndarray) -> np.ndarray:
        closeness = points @ self._centres.T
        closeness -= np.square(self._centres).sum(axis=1) / 2
        return closeness

    def _nearest_centres(self, points: np.ndarray) -> np.ndarray:
        parts = [points[part] for part in blocks(len(points), 512)]
        nearest = self._threads.map(lambda part: self._closeness(part).argmax(axis=1), parts, "Grouping")
        return np.concatenate(list(nearest))


def _empty_shortlists(n_queries: int, length: int) -> _Shortlists:
    shape = n_queries, length
    return _Shortlists(np.full(shape, -1, np.int32), np.full(shape, np.inf, np.float32))


def _shortlist(queries: np.ndarray, tiles: _Tiles, length: int) -> _Shortlists:
    """Offer every query all the cells of some tiles, whose offsets are from the origin."""
    lists = _empty_shortlists(len(queries), length)
    origin = np.zeros(queries.shape[1], np.float32)
    for candidates, tile in tiles:
        offer_group(queries, np.arange(len(queries)), origin, tile, candidates, lists)
    return lists


def _tile(cells: np.ndarray, offsets: np.ndarray) -> _Tiles:
    """Lay out the offsets of some cells from a centre for `offer_group`."""
    tiles = []
    for part in blocks(len(cells), _TILE_COLUMNS):
        size = part.stop - part.start
        group = np.zeros((offsets.shape[1] + 1, size + -size % _STRIDE), np.float32)
        group[:-1, :size] = -2 * offsets[part].T
        group[-1, :size] = np.square(offsets[part]).sum(axis=1)
        group[-1, size:] = np.finfo(np.float32).max
        tiles.append((cells[part].astype(np.int32), group))
    return tiles


@summing_kernel
def offer_group(
    queries: np.ndarray,
    rows: np.ndarray,
    centre: np.ndarray,
    group: np.ndarray,
    cells: np.ndarray,
    lists: _Shortlists,
) -> None:
    """Offer some cells to some rows of `queries`, through a matrix product.

    `group` has a column (-2x, |x|²) for each cell's offset x from `centre`, and is padded to whole strides
    with infinitely distant ones. Measuring from the centre keeps float32 precise.
    """
    n_dimensions = len(centre)
    tile = np.empty((_TILE_ROWS, n_dimensions + 1), np.float32)
    norms = np.empty(_TILE_ROWS, np.float32)
    products = np.empty((_TILE_ROWS, group.shape[1]), np.float32)
    for start in range(0, len(rows), _TILE_ROWS):
        n_rows = min(_TILE_ROWS, len(rows) - start)
        for query in range(n_rows):
            norm = np.float32(0)
            for axis in range(uint64(n_dimensions)):
                tile[query, axis] = offset = queries[rows[start + query], axis] - centre[axis]
                norm += offset * offset
            tile[query, n_dimensions] = 1
            norms[query] = norm
        np.dot(tile[:n_rows], group, products[:n_rows])
        for query in range(n_rows):
            row = rows[start + query]
            limit = lists.squares[row, -1] - norms[query]
            for first in range(uint64(0), uint64(group.shape[1]), uint64(_STRIDE)):
                hits = np.uint32(0)
                for lane in range(uint64(_STRIDE)):
                    hits |= np.uint32(products[query, first + lane] < limit) << np.uint32(lane)
                while hits:
                    column = first + uint64(trailing_zeros(hits))
                    hits &= hits - np.uint32(1)
                    if products[query, column] < limit and column < len(cells):
                        _insert(lists, row, cells[column], products[query, column] + norms[query])
                        limit = lists.squares[row, -1] - norms[query]


@summing_kernel
def _offer_two_hops(
    points: np.ndarray, starts: np.ndarray, ends: np.ndarray, first_cell: int, lists: _Shortlists
) -> None:
    """Offer consecutive cells themselves, those that they are joined to in a CSR graph, and theirs."""
    seen_by = np.full(len(points), -1, np.int32)
    candidates = np.empty(len(points) + 1, np.uint32)
    for row in range(len(lists.cells)):
        cell = first_cell + row
        seen_by[cell] = candidates[0] = cell
        n_candidates = n_hops = uint64(1)
        hop = uint64(0)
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
            other = candidates[position]
            square = np.float32(0)
            for axis in range(uint64(points.shape[1])):
                gap = points[uint64(cell), axis] - points[other, axis]
                square += gap * gap
            if square < lists.squares[row, -1]:
                _insert(lists, row, other, square)


@subroutine
def _insert(lists: _Shortlists, row: int, cell: int, square: Any) -> None:
    place = uint64(lists.cells.shape[1] - 1)
    while place > 0 and lists.squares[row, place - uint64(1)] > square:
        before = place - uint64(1)
        lists.cells[row, place] = lists.cells[row, before]
        lists.squares[row, place] = lists.squares[row, before]
        place = before
    lists.cells[row, place] = cell
    lists.squares[row, place] = square
