"""Distances between cells, computed on request and never all at once."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial.distance import squareform

from .._errors import InputValueError
from .._runs.threads import blocks
from . import checks
from .jit import kernel, prefetch, subroutine, uint64
from .matrices import Matrix, as_matrix, row_blocks, to_dense

# Compiled sums over features, for tiles and for lists of pairs.
#
# They subtract coordinates rather than expand the square for BLAS. That is as fast at the usual 30 to 50
# dimensions, and stays exact for duplicate cells and for data far from the origin.


SQUARED, ABSOLUTE, LARGEST, CANBERRA = range(4)
FEATURES_PER_PASS = 6  # `tile` needs the features padded with zeros to a multiple of this
_FEATURES_PER_CHUNK = 10 * FEATURES_PER_PASS  # keeps the columns in cache when the data is wide


class Kernels(NamedTuple):
    """The kernels for one way of folding differences. A value is read as `(x - shift) * scale`."""

    tile: Callable[..., None]
    dense_pairs: Callable[..., None]
    sparse_pairs: Callable[..., None]


@subroutine
def _fold(kind: int, total: float, a: float, b: float) -> float:
    gap = abs(a - b) if kind != SQUARED else a - b
    if kind == SQUARED:
        return total + gap * gap
    if kind == ABSOLUTE:
        return total + gap
    if kind == LARGEST:
        return gap if gap > total else total
    return total + (gap / (abs(a) + abs(b)) if gap > 0 else gap)


@kernel
def take_roots(values: np.ndarray) -> None:
    """Replace each value by its square root, with wider vector instructions than NumPy uses for that."""
    for place in range(uint64(len(values))):
        values[place] = np.sqrt(values[place])


@cache
def kernels(kind: int) -> Kernels:
    """Specialise the kernels, so that no inner loop asks which metric it computes."""

    @kernel
    def tile(rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
        """Fold `rows` (cell × feature) against `columns` (feature × cell) into `out`."""
        for chunk in range(0, len(columns), _FEATURES_PER_CHUNK):
            for row in range(len(rows)):
                for f in range(chunk, min(chunk + _FEATURES_PER_CHUNK, len(columns)), FEATURES_PER_PASS):
                    x0, x1, x2 = rows[row, f], rows[row, f + 1], rows[row, f + 2]
                    x3, x4, x5 = rows[row, f + 3], rows[row, f + 4], rows[row, f + 5]
                    for column in range(uint64(columns.shape[1])):
                        total = _fold(kind, out[row, column], x0, columns[f, column])
                        total = _fold(kind, total, x1, columns[f + 1, column])
                        total = _fold(kind, total, x2, columns[f + 2, column])
                        total = _fold(kind, total, x3, columns[f + 3, column])
                        total = _fold(kind, total, x4, columns[f + 4, column])
                        out[row, column] = _fold(kind, total, x5, columns[f + 5, column])

    @kernel
    def dense_pairs(
        points: np.ndarray,
        shift: np.ndarray,
        scale: np.ndarray,
        first: np.ndarray,
        second: np.ndarray,
        out: np.ndarray,
    ) -> None:
        for pair in range(len(out)):
            ahead = min(pair + 12, len(out) - 1)
            for cell in (first[ahead], second[ahead]):
                prefetch(shift, cell)
                prefetch(scale, cell)
                for f in (0, points.shape[1] // 2, points.shape[1] - 1):
                    prefetch(points, cell * points.shape[1] + f)
            i, j, total = first[pair], second[pair], 0.0
            for f in range(points.shape[1]):
                a, b = (points[i, f] - shift[i]) * scale[i], (points[j, f] - shift[j]) * scale[j]
                total = _fold(kind, total, a, b)
            out[pair] = total

    @kernel
    def sparse_pairs(
        csr: tuple[np.ndarray, np.ndarray, np.ndarray, int],
        shift: np.ndarray,
        scale: np.ndarray,
        first: np.ndarray,
        second: np.ndarray,
        out: np.ndarray,
    ) -> None:
        starts, features, values, n_features = csr
        for pair in range(len(out)):
            i, j, total, n_both_zero = first[pair], second[pair], 0.0, n_features
            p, q = starts[i], starts[j]
            while p < starts[i + 1] or q < starts[j + 1]:
                next_i = features[p] if p < starts[i + 1] else n_features
                next_j = features[q] if q < starts[j + 1] else n_features
                a = values[p] if next_i <= next_j else 0.0
                b = values[q] if next_j <= next_i else 0.0
                total = _fold(kind, total, (a - shift[i]) * scale[i], (b - shift[j]) * scale[j])
                p, q, n_both_zero = p + (next_i <= next_j), q + (next_j <= next_i), n_both_zero - 1
            out[pair] = total + n_both_zero * _fold(kind, 0.0, shift[i] * scale[i], shift[j] * scale[j])

    return Kernels(tile, dense_pairs, sparse_pairs)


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
