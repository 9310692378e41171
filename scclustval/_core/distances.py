"""Distances between cells, computed on request and never all at once.

The kernels subtract coordinates rather than expand the square for BLAS. That is as fast at the usual 30 to 50
dimensions, and stays exact for duplicate cells and for data far from the origin. Each is compiled for one
way of folding the differences, so that no inner loop asks which metric it computes.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial.distance import squareform

from .._errors import InputValueError
from . import checks
from .jit import kernel, prefetch, subroutine, uint64
from .matrices import Matrix, as_matrix, row_blocks, to_dense

Cells: TypeAlias = slice | np.ndarray

_SQUARED, _ABSOLUTE, _LARGEST, _CANBERRA = range(4)
_FOLDS = {
    "euclidean": _SQUARED,
    "cosine": _SQUARED,
    "correlation": _SQUARED,
    "manhattan": _ABSOLUTE,
    "chebyshev": _LARGEST,
    "canberra": _CANBERRA,
    "binary": _ABSOLUTE,
}
_SYNONYMS = {
    "cityblock": "manhattan",
    "l1": "manhattan",
    "l2": "euclidean",
    "maximum": "chebyshev",
    "jaccard": "binary",
}
DISTANCE_METRICS = (*_FOLDS, "precomputed", *_SYNONYMS)

_FEATURES_PER_PASS = 6  # with one at a time, `tl.hplus` is 7% slower
_FEATURES_PER_CHUNK = 10 * _FEATURES_PER_PASS  # keeps the columns in cache when the data is wide
_MAX_ROUNDED_FEATURES = 100  # a copy of more would cost too much memory


class _ComputedDistances:
    """A metric on coordinates. A cell's values are read as `(x - shift) * scale`."""

    def __init__(self, points: Matrix, metric: str, precision: type[np.floating] = np.float64) -> None:
        self.n_cells, self.n_features = points.shape
        self._metric = metric
        self._precision = precision
        self._is_angular = metric in ("cosine", "correlation")
        self._shift, self._scale = np.zeros(self.n_cells), np.ones(self.n_cells)
        if metric == "binary":
            points = (points != 0).astype(np.float32)
            self._n_present = points @ np.ones(self.n_features, np.float32)
        self._points: Any = points
        if self._is_angular:
            self._normalise()

    def to(self, columns: Cells) -> Callable[[Cells], np.ndarray]:
        """Prepare a function that gives the distances from some cells (rows) to these."""
        transposed = np.ascontiguousarray(self._padded(columns).T)

        def measure(rows: Cells) -> np.ndarray:
            values = self._padded(rows)
            folded = np.zeros((len(values), transposed.shape[1]), self._precision)
            _tile_kernel(_FOLDS[self._metric])(values, transposed, folded)
            return self._finish(folded, (rows, None), columns)

        return measure

    def paired(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Give the distance within each pair."""
        points = self._points
        if sparse.issparse(points):
            fold_pairs = _sparse_pairs_kernel(_FOLDS[self._metric])
            points = points.indptr, points.indices, points.data, self.n_features
        else:
            fold_pairs = _dense_pairs_kernel(_FOLDS[self._metric])
        first, second = np.asarray(first, np.intp), np.asarray(second, np.intp)  # one kernel serves all
        folded = np.empty(len(first))
        fold_pairs(points, self._shift, self._scale, first, second, folded)
        return self._finish(folded, first, second)

    def rounded(self) -> "Distances":
        """Give these distances in single precision and in any unit, for estimates.

        In double precision, `tl.hplus` is 20% slower.
        """
        points = self._points
        if self._metric != "euclidean" or sparse.issparse(points) or self.n_features > _MAX_ROUNDED_FEATURES:
            return self
        sample = points[:: -(-self.n_cells // 1000)].astype(np.float64)
        origin = np.median(sample, axis=0)
        exponent = np.frexp(np.median(np.abs(sample - origin).max(axis=1)))[1]  # a power of 2 keeps ties
        centred = np.empty(points.shape, np.float32)
        for cells, values in row_blocks(points):
            centred[cells] = np.ldexp(values - origin, -exponent)
        return _ComputedDistances(centred, self._metric, np.float32)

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

    def _padded(self, cells: Cells) -> np.ndarray:
        """Read some cells, with features of 0 added up to a whole number of the tile kernel's passes."""
        values = to_dense(self._points[cells])
        if self._is_angular:
            values = (values - self._shift[cells, None]) * self._scale[cells, None]
        n_added = -self.n_features % _FEATURES_PER_PASS
        padded = np.zeros((len(values), self.n_features + n_added), self._precision)
        padded[:, : self.n_features] = values
        return padded

    def _finish(self, folded: np.ndarray, first: Any, second: Any) -> np.ndarray:
        """Turn the folded differences between the cells `first` and `second` into distances."""
        if self._metric == "euclidean":
            _take_roots(folded.ravel())
        elif self._metric == "binary":
            union = (self._n_present[first] + self._n_present[second] + folded) / 2
            return folded / np.maximum(union, 1)
        elif self._is_angular:
            # Normalising rounds, and would break true ties at random. So keep 40 of the 52 bits.
            folded[folded < 1e-28] = 0
            return ((folded.view(np.int64) + 2**11) & -(2**12)).view(np.float64) / 2
        return folded


class _PrecomputedDistances:
    """Some cells of a full distance matrix, with the methods of `_ComputedDistances`."""

    n_features = 1

    def __init__(self, matrix: np.ndarray, cells: np.ndarray) -> None:
        self._matrix, self._cells = matrix, cells
        self.n_cells = len(cells)

    def to(self, columns: Cells) -> Callable[[Cells], np.ndarray]:
        return lambda rows: self._read(self._cells[rows, None], self._cells[columns])

    def paired(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self._read(self._cells[first], self._cells[second])

    def rounded(self) -> "Distances":
        return self

    def _read(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        # Only the upper triangle, so that rounding cannot give one pair two distances.
        return self._matrix[np.minimum(first, second), np.maximum(first, second)].astype(np.float64)


Distances: TypeAlias = _ComputedDistances | _PrecomputedDistances


def canonical_metric(metric: str) -> str:
    return _SYNONYMS.get(checks.choice("metric", metric, DISTANCE_METRICS), metric)


def check_points(data: Any, metric: str, name: str) -> Matrix:
    """Return coordinates, or a full distance matrix if `metric` says so."""
    if canonical_metric(metric) != "precomputed":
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
    strips = (slice(start, start + 256) for start in range(0, len(matrix), 256))
    if not all(np.allclose(matrix[strip], matrix[:, strip].T, rtol=1e-4) for strip in strips):
        raise InputValueError(f'metric="precomputed" needs {name} symmetric. Average it with its transpose.')
    return matrix


def distances_between(points: Matrix, metric: str, cells: np.ndarray | None = None) -> Distances:
    """Set up a metric on checked `points`, or on the rows that the mask `cells` selects."""
    cells = np.ones(points.shape[0], dtype=bool) if cells is None else cells
    if metric == "precomputed":
        return _PrecomputedDistances(to_dense(points), np.flatnonzero(cells))
    return _ComputedDistances(points if cells.all() else points[cells], canonical_metric(metric))


@subroutine
def _fold(kind: int, total: float, a: float, b: float) -> float:
    """Add one feature's difference to the total of a pair."""
    if kind == _SQUARED:
        return total + (a - b) * (a - b)
    gap = abs(a - b)
    if kind == _ABSOLUTE:
        return total + gap
    if kind == _LARGEST:
        return gap if gap > total else total
    return total + (gap / (abs(a) + abs(b)) if gap > 0 else gap)


@kernel
def _take_roots(values: np.ndarray) -> None:
    """Replace each value by its square root. NumPy's narrower vector instructions slow `tl.hplus` by 8%."""
    for position in range(uint64(len(values))):
        values[position] = np.sqrt(values[position])


# No object holds these kernels. They are looked up, so that a Dask worker takes them from its own cache.


@cache
def _tile_kernel(kind: int) -> Callable[..., None]:
    @kernel
    def fold_tile(rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
        """Fold `rows` (cell × feature) against `columns` (feature × cell) into `out`."""
        for chunk in range(0, len(columns), _FEATURES_PER_CHUNK):
            for row in range(len(rows)):
                for f in range(chunk, min(chunk + _FEATURES_PER_CHUNK, len(columns)), _FEATURES_PER_PASS):
                    x0, x1, x2 = rows[row, f], rows[row, f + 1], rows[row, f + 2]
                    x3, x4, x5 = rows[row, f + 3], rows[row, f + 4], rows[row, f + 5]
                    for column in range(uint64(columns.shape[1])):
                        total = _fold(kind, out[row, column], x0, columns[f, column])
                        total = _fold(kind, total, x1, columns[f + 1, column])
                        total = _fold(kind, total, x2, columns[f + 2, column])
                        total = _fold(kind, total, x3, columns[f + 3, column])
                        total = _fold(kind, total, x4, columns[f + 4, column])
                        out[row, column] = _fold(kind, total, x5, columns[f + 5, column])

    return fold_tile


@cache
def _dense_pairs_kernel(kind: int) -> Callable[..., None]:
    @kernel
    def fold_dense_pairs(
        points: np.ndarray,
        shift: np.ndarray,
        scale: np.ndarray,
        first: np.ndarray,
        second: np.ndarray,
        out: np.ndarray,
    ) -> None:
        n_features = points.shape[1]
        for pair in range(len(out)):
            ahead = min(pair + 12, len(out) - 1)  # without fetching ahead, `tl.hplus` is 18% slower or more
            for cell in (first[ahead], second[ahead]):
                prefetch(shift, cell)
                prefetch(scale, cell)
                for feature in (0, n_features // 2, n_features - 1):
                    prefetch(points, cell * n_features + feature)
            i, j = first[pair], second[pair]
            total = 0.0
            for feature in range(n_features):
                a, b = points[i, feature], points[j, feature]
                total = _fold(kind, total, (a - shift[i]) * scale[i], (b - shift[j]) * scale[j])
            out[pair] = total

    return fold_dense_pairs


@cache
def _sparse_pairs_kernel(kind: int) -> Callable[..., None]:
    @kernel
    def fold_sparse_pairs(
        csr: tuple[np.ndarray, np.ndarray, np.ndarray, int],
        shift: np.ndarray,
        scale: np.ndarray,
        first: np.ndarray,
        second: np.ndarray,
        out: np.ndarray,
    ) -> None:
        starts, features, values, n_features = csr
        for pair in range(len(out)):
            i, j = first[pair], second[pair]
            entry_i, entry_j = starts[i], starts[j]
            total = 0.0
            n_both_zero = n_features
            while entry_i < starts[i + 1] or entry_j < starts[j + 1]:
                feature_i = features[entry_i] if entry_i < starts[i + 1] else n_features
                feature_j = features[entry_j] if entry_j < starts[j + 1] else n_features
                a = values[entry_i] if feature_i <= feature_j else 0.0
                b = values[entry_j] if feature_j <= feature_i else 0.0
                total = _fold(kind, total, (a - shift[i]) * scale[i], (b - shift[j]) * scale[j])
                entry_i += feature_i <= feature_j
                entry_j += feature_j <= feature_i
                n_both_zero -= 1
            out[pair] = total + n_both_zero * _fold(kind, 0.0, shift[i] * scale[i], shift[j] * scale[j])

    return fold_sparse_pairs
