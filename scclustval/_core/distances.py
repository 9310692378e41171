"""Distances between cells, computed on request and never all at once."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial.distance import squareform

from .._errors import InputValueError
from . import checks
from .distance_kernels import (
    ABSOLUTE,
    CANBERRA,
    FEATURES_PER_PASS,
    LARGEST,
    SQUARED,
    Kernels,
    kernels,
    take_roots,
)
from .matrices import Matrix, as_matrix, row_blocks, to_dense
from .threads import blocks

Cells: TypeAlias = slice | np.ndarray

_FOLDS = {
    "euclidean": SQUARED,
    "cosine": SQUARED,
    "correlation": SQUARED,
    "manhattan": ABSOLUTE,
    "chebyshev": LARGEST,
    "canberra": CANBERRA,
    "binary": ABSOLUTE,
}
_SYNONYMS = {
    "cityblock": "manhattan",
    "l1": "manhattan",
    "l2": "euclidean",
    "maximum": "chebyshev",
    "jaccard": "binary",
}
_MAX_ROUNDED_FEATURES = 100  # a copy of more would cost too much memory
DISTANCE_METRICS = (*_FOLDS, "precomputed", *_SYNONYMS)


class Distances(Protocol):
    """A metric on a set of cells."""

    n_cells: int
    n_features: int

    def to(self, columns: Cells) -> Callable[[Cells], np.ndarray]:
        """Prepare a function that gives the distances from some cells (rows) to these."""

    def paired(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Give the distance within each pair."""

    def rounded(self) -> "Distances":
        """Give the same in single precision and in any unit, if that is faster. It serves for estimates."""


def canonical_metric(metric: str) -> str:
    """Give a metric's one name."""
    return _SYNONYMS.get(checks.choice("metric", metric, DISTANCE_METRICS), metric)


def check_points(data: Any, metric: str, name: str) -> Matrix:
    """Return coordinates, or a full distance matrix if `metric` says so."""
    if checks.choice("metric", metric, DISTANCE_METRICS) != "precomputed":
        return as_matrix(data, name)
    if sparse.issparse(data):
        raise InputValueError(
            f'metric="precomputed" needs every distance, but {name} is sparse. Pass coordinates.'
        )
    matrix = to_dense(as_matrix(squareform(data) if np.ndim(data) == 1 else data, name))
    if matrix.shape[0] != matrix.shape[1] or matrix.min() < 0:
        raise InputValueError(
            f'metric="precomputed" needs {name} square and not negative; its shape is {matrix.shape}.'
        )
    if not all(np.allclose(matrix[rows], matrix[:, rows].T, rtol=1e-4) for rows in blocks(len(matrix), 256)):
        raise InputValueError(f'metric="precomputed" needs {name} symmetric. Average it with its transpose.')
    return matrix


def distances_between(points: Matrix, metric: str, cells: np.ndarray | None = None) -> Distances:
    """Set up a metric on checked `points`, or on the rows that the mask `cells` selects."""
    cells = np.ones(points.shape[0], dtype=bool) if cells is None else cells
    if metric == "precomputed":
        return _Precomputed(to_dense(points), np.flatnonzero(cells))
    return _Computed(points if cells.all() else points[cells], canonical_metric(metric))


class _Precomputed:
    def __init__(self, matrix: np.ndarray, cells: np.ndarray) -> None:
        self._matrix, self._cells, self.n_cells, self.n_features = matrix, cells, len(cells), 1

    def to(self, columns: Cells) -> Callable[[Cells], np.ndarray]:
        return lambda rows: self._read(self._cells[rows, None], self._cells[columns])

    def paired(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self._read(self._cells[first], self._cells[second])

    def rounded(self) -> Distances:
        return self

    def _read(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        # Only the upper triangle, so that rounding cannot give one pair two distances.
        return self._matrix[np.minimum(first, second), np.maximum(first, second)].astype(np.float64)


class _Computed:
    def __init__(self, points: Matrix, metric: str, precision: type[np.floating] = np.float64) -> None:
        (self.n_cells, self.n_features), self._precision = points.shape, precision
        self._metric = metric
        self._shift, self._scale = np.zeros(self.n_cells), np.ones(self.n_cells)
        self._angular = metric in ("cosine", "correlation")
        if metric == "binary":
            points = (points != 0).astype(np.float32)
            self._n_present = points @ np.ones(self.n_features, np.float32)
        self._points: Any = points
        if self._angular:
            self._normalise()

    @property
    def _kernels(self) -> Kernels:
        """They are looked up, so that a Dask worker takes them from its own cache."""
        return kernels(_FOLDS[self._metric])

    def _normalise(self) -> None:
        """Put the cells on the unit sphere, where cosine distance is half the squared distance."""
        for cells, values in row_blocks(self._points):
            if self._metric == "correlation":
                self._shift[cells] = np.where(np.ptp(values, axis=1) > 0, values.mean(axis=1), values[:, 0])
            self._scale[cells] = np.linalg.norm(values - self._shift[cells, None], axis=1)
        if count := np.count_nonzero(self._scale == 0):
            state = "all zero" if self._metric == "cosine" else "constant"
            raise InputValueError(
                f"{count:,} cells are {state}, so their {self._metric} distance is undefined. Remove them, "
                "or use another `metric`."
            )
        self._scale = 1 / self._scale

    def _rows(self, cells: Cells) -> np.ndarray:
        values = to_dense(self._points[cells])
        if self._angular:
            values = (values - self._shift[cells, None]) * self._scale[cells, None]
        padded = np.zeros(
            (len(values), self.n_features + -self.n_features % FEATURES_PER_PASS), self._precision
        )
        padded[:, : self.n_features] = values
        return padded

    def to(self, columns: Cells) -> Callable[[Cells], np.ndarray]:
        transposed = np.ascontiguousarray(self._rows(columns).T)

        def measure(rows: Cells) -> np.ndarray:
            values = self._rows(rows)
            folded = np.zeros((len(values), transposed.shape[1]), self._precision)
            self._kernels.tile(values, transposed, folded)
            return self._finish(folded, (rows, None), columns)

        return measure

    def paired(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        points, folded = self._points, np.empty(len(first))
        first, second = np.asarray(first, np.intp), np.asarray(second, np.intp)  # one kernel serves all
        if sparse.issparse(points):
            csr = points.indptr, points.indices, points.data, self.n_features
            self._kernels.sparse_pairs(csr, self._shift, self._scale, first, second, folded)
        else:
            self._kernels.dense_pairs(points, self._shift, self._scale, first, second, folded)
        return self._finish(folded, first, second)

    def rounded(self) -> Distances:
        points = self._points
        if self._metric != "euclidean" or sparse.issparse(points) or self.n_features > _MAX_ROUNDED_FEATURES:
            return self
        sample = points[:: -(-self.n_cells // 1000)].astype(np.float64)
        origin, centred = np.median(sample, axis=0), np.empty(points.shape, np.float32)
        exponent = np.frexp(np.median(np.abs(sample - origin).max(axis=1)))[1]  # a power of 2 keeps ties
        for cells, values in row_blocks(points):
            centred[cells] = np.ldexp(values - origin, -exponent)
        return _Computed(centred, self._metric, np.float32)

    def _finish(self, folded: np.ndarray, first: Any, second: Any) -> np.ndarray:
        if self._metric == "euclidean":
            take_roots(folded.ravel())
            return folded
        if self._metric == "binary":
            union = (self._n_present[first] + self._n_present[second] + folded) / 2
            return folded / np.maximum(union, 1)
        if self._angular:
            # Normalising rounds, and would break true ties at random. So keep 40 of the 52 bits.
            folded[folded < 1e-28] = 0
            return ((folded.view(np.int64) + 2**11) & -(2**12)).view(np.float64) / 2
        return folded
