"""Nearest neighbours: exact on small data, by an inverted-file index on large."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from scipy import sparse

from .._core import (
    Distances,
    Matrix,
    Threads,
    blocks,
    checks,
    distances_between,
    one_blas_thread,
    one_openmp_thread,
    timed,
    to_dense,
)
from .._errors import InputValueError
from .screening import screened_neighbors

MAX_EXACT_CELLS = 30_000
SearchMetric: TypeAlias = Literal["euclidean", "cosine", "correlation", "manhattan"]
SEARCH_METRICS = get_args(SearchMetric)
_QUERIES_PER_TASK = 4096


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
        from .approximate import approximate_neighbors, deepened_neighbors

        centred = euclidean_form(to_dense(points), search.metric, np.float32)
        if known is None:
            found = approximate_neighbors(centred, n_neighbors, search.seed, threads)
        else:
            found = deepened_neighbors(centred, known, n_neighbors, search.seed, threads)
    else:
        found = _exact(points, n_neighbors, search.metric, threads)

    parts, measured = blocks(n_cells, _QUERIES_PER_TASK), np.empty(found.shape, np.float32)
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
    tasks = [cells[part] for part in blocks(len(cells), _QUERIES_PER_TASK)]
    return np.concatenate(list(threads.spread(partial(_query, index, points), tasks, "Neighbours")))


def _query(index: Any, points: Matrix, cells: np.ndarray) -> np.ndarray:
    with one_openmp_thread():  # scikit-learn's own threads would decide ties
        return index.kneighbors(points[cells], return_distance=False)
