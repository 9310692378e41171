"""Compiled sums over features, for tiles and for lists of pairs.

They subtract coordinates rather than expand the square for BLAS. That is as fast at the usual 30 to 50
dimensions, and stays exact for duplicate cells and for data far from the origin.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from .jit import kernel, prefetch, subroutine, uint64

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
