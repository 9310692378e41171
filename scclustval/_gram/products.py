"""Products with a standardised matrix Z. On large data their cost is that of reading Z from memory."""

from typing import Protocol

import numpy as np
from scipy import sparse

from .._core.jit import kernel, uint64
from .._core.threads import Threads, blocks

_N_PARTS = 8  # fixed, so that sums do not depend on the number of threads
_WORK_WORTH_THREADS = 1_000_000  # stored values


class Products(Protocol):
    """One pass over Z."""

    def __call__(
        self, by_gene: np.ndarray | None, by_cell: np.ndarray, *, back: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return u = Z · by_gene + by_cell and, if `back`, Zᵀu."""


class DenseProducts:
    """For a Z that is held in full."""

    def __init__(self, values: np.ndarray) -> None:
        self._values = values

    def __call__(
        self, by_gene: np.ndarray | None, by_cell: np.ndarray, *, back: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return u = Z · by_gene + by_cell and, if `back`, Zᵀu."""
        vector = by_cell if by_gene is None else self._values @ by_gene + by_cell
        return vector, vector @ self._values if back else np.empty(0)


class SparseProducts:
    """For Z = (X - mean) * scale. SciPy would copy a float32 X for every product, and hold the GIL."""

    def __init__(
        self, matrix: sparse.csr_matrix, mean: np.ndarray, scale: np.ndarray, threads: Threads
    ) -> None:
        self._csr = (
            matrix.indptr,
            matrix.indices.astype(np.uint16 if len(mean) <= 2**16 else np.uint32),
            matrix.data,
        )
        self._mean, self._scale = mean, scale
        self._parts = blocks(matrix.shape[0], -(-matrix.shape[0] // _N_PARTS))
        self._threads = Threads(threads.count if matrix.nnz > _WORK_WORTH_THREADS else 1)

    def __call__(
        self, by_gene: np.ndarray | None, by_cell: np.ndarray, *, back: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return u = Z · by_gene + by_cell and, if `back`, Zᵀu."""
        weights = np.empty(0) if by_gene is None else by_gene * self._scale
        vector = by_cell - (0 if by_gene is None else (self._mean * weights).sum())

        def sweep(part: slice) -> np.ndarray:
            totals = np.zeros(len(self._mean) if back else 0)
            _sweep(*self._csr, part.start, weights, vector[part], totals)
            return totals

        totals = np.sum(list(self._threads.map(sweep, self._parts, "")), axis=0)
        return vector, (totals - self._mean * vector.sum()) * self._scale if back else totals


@kernel
def _sweep(
    starts: np.ndarray,
    genes: np.ndarray,
    values: np.ndarray,
    first: int,
    weights: np.ndarray,
    vector: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Add each row's product with `weights` to `vector`, then the row times that to `totals`.

    An empty array skips its step. Both go four entries at a time, so that none waits on the one before.
    """
    one, two, three, four = uint64(1), uint64(2), uint64(3), uint64(4)
    for row in range(len(vector)):
        start, end = uint64(starts[first + row]), uint64(starts[first + row + 1])
        in_fours = end - (end - start) % four
        if len(weights):
            a = b = c = d = 0.0
            for entry in range(start, in_fours, four):
                a += weights[genes[entry]] * values[entry]
                b += weights[genes[entry + one]] * values[entry + one]
                c += weights[genes[entry + two]] * values[entry + two]
                d += weights[genes[entry + three]] * values[entry + three]
            for entry in range(in_fours, end):
                a += weights[genes[entry]] * values[entry]
            vector[row] += a + b + c + d
        if len(totals):
            factor = vector[row]
            for entry in range(start, in_fours, four):
                p, q, r, s = genes[entry], genes[entry + one], genes[entry + two], genes[entry + three]
                totals[p], totals[q], totals[r], totals[s] = (
                    totals[p] + factor * values[entry],
                    totals[q] + factor * values[entry + one],
                    totals[r] + factor * values[entry + two],
                    totals[s] + factor * values[entry + three],
                )
            for entry in range(in_fours, end):
                totals[genes[entry]] += factor * values[entry]
