"""Products with a standardised matrix Z. On large data their cost is that of reading Z from memory."""

from typing import Protocol

import numpy as np
from scipy import sparse

from .._core import Threads, blocks, kernel

_N_PARTS = 8  # fixed, so that sums do not depend on the number of threads
_WORK_WORTH_THREADS = 1_000_000  # stored values


class Products(Protocol):
    """Ways to multiply by Z."""

    def times(self, by_gene: np.ndarray, plus: np.ndarray) -> np.ndarray:
        """Return Z · by_gene + plus."""

    def transposed_times(self, by_cell: np.ndarray) -> np.ndarray:
        """Return Zᵀ · by_cell."""

    def there_and_back(self, by_gene: np.ndarray, plus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return u = Z · by_gene + plus and Zᵀu, reading Z only once if it can."""

    def covariance(self, weights: np.ndarray) -> np.ndarray:
        """Return Zᵀ diag(weights) Z."""


class DenseProducts:
    """For a Z that is held in full."""

    def __init__(self, values: np.ndarray) -> None:
        self._values = values

    def times(self, by_gene: np.ndarray, plus: np.ndarray) -> np.ndarray:
        """Return Z · by_gene + plus."""
        return self._values @ by_gene + plus

    def transposed_times(self, by_cell: np.ndarray) -> np.ndarray:
        """Return Zᵀ · by_cell."""
        return by_cell @ self._values

    def there_and_back(self, by_gene: np.ndarray, plus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return u = Z · by_gene + plus and Zᵀu."""
        by_cell = self.times(by_gene, plus)
        return by_cell, self.transposed_times(by_cell)

    def covariance(self, weights: np.ndarray) -> np.ndarray:
        """Return Zᵀ diag(weights) Z."""
        parts = blocks(len(weights), 4096)
        return np.asarray(sum((self._values[part].T * weights[part]) @ self._values[part] for part in parts))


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

    def times(self, by_gene: np.ndarray, plus: np.ndarray) -> np.ndarray:
        """Return Z · by_gene + plus."""
        weights = by_gene * self._scale
        by_cell = plus - (self._mean * weights).sum()
        self._sweep(weights, by_cell, n_totals=0)
        return by_cell

    def transposed_times(self, by_cell: np.ndarray) -> np.ndarray:
        """Return Zᵀ · by_cell."""
        return self._centred(self._sweep(np.empty(0), by_cell.copy(), len(self._mean)), by_cell)

    def there_and_back(self, by_gene: np.ndarray, plus: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return u = Z · by_gene + plus and Zᵀu, from one pass over X."""
        weights = by_gene * self._scale
        by_cell = plus - (self._mean * weights).sum()
        return by_cell, self._centred(self._sweep(weights, by_cell, len(self._mean)), by_cell)

    def _sweep(self, weights: np.ndarray, by_cell: np.ndarray, n_totals: int) -> np.ndarray:
        """Add X · weights to `by_cell`, and return Xᵀ times that."""

        def sweep(part: slice) -> np.ndarray:
            _sweep(*self._csr, part.start, weights, by_cell[part], totals := np.zeros(n_totals))
            return totals

        return np.sum(list(self._threads.map(sweep, self._parts, "")), axis=0)

    def _centred(self, totals: np.ndarray, by_cell: np.ndarray) -> np.ndarray:
        return (totals - self._mean * by_cell.sum()) * self._scale

    def covariance(self, weights: np.ndarray) -> np.ndarray:
        """Return Zᵀ diag(weights) Z."""
        scatter = np.zeros((len(self._mean), len(self._mean)))

        def fill(band: slice) -> None:  # a band of rows stays in cache
            _add_outer_products(*self._csr, weights, band.start, band.stop, scatter)

        list(self._threads.map(fill, blocks(len(scatter), 2**17 // len(scatter)), ""))
        scatter += np.tril(scatter, -1).T
        scatter *= np.outer(self._scale, self._scale)
        centre, totals = self._mean * self._scale, self.transposed_times(weights)
        scatter -= np.outer(centre, totals + weights.sum() * centre)
        scatter -= np.outer(totals, centre)
        return scatter


@kernel
def _add_outer_products(
    starts: np.ndarray,
    genes: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    low: int,
    high: int,
    scatter: np.ndarray,
) -> None:
    """Fill the rows from `low` to `high` of the lower triangle."""
    for row in range(len(weights)):
        start = starts[row]
        for entry in range(start, starts[row + 1]):
            if genes[entry] >= high:
                break
            if genes[entry] >= low:
                so_far = slice(start, entry + 1)
                _scatter(genes[so_far], values[so_far], weights[row] * values[entry], scatter[genes[entry]])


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

    An empty array skips its step.
    """
    for row in range(len(vector)):
        entries = slice(starts[first + row], starts[first + row + 1])
        if len(weights):
            vector[row] += _dot(genes[entries], values[entries], weights)
        if len(totals):
            _scatter(genes[entries], values[entries], vector[row], totals)


@kernel
def _dot(genes: np.ndarray, values: np.ndarray, weights: np.ndarray) -> float:
    a = b = c = d = 0.0  # four sums, so that none waits on the addition before
    for i in range(len(genes) // 4):
        a += weights[genes[4 * i]] * values[4 * i]
        b += weights[genes[4 * i + 1]] * values[4 * i + 1]
        c += weights[genes[4 * i + 2]] * values[4 * i + 2]
        d += weights[genes[4 * i + 3]] * values[4 * i + 3]
    for rest in range(len(genes) // 4 * 4, len(genes)):
        a += weights[genes[rest]] * values[rest]
    return a + b + c + d


@kernel
def _scatter(genes: np.ndarray, values: np.ndarray, factor: float, totals: np.ndarray) -> None:
    for i in range(len(genes) // 4):  # four loads before any store; a row's genes are distinct
        a, b, c, d = genes[4 * i], genes[4 * i + 1], genes[4 * i + 2], genes[4 * i + 3]
        totals[a], totals[b], totals[c], totals[d] = (
            totals[a] + factor * values[4 * i],
            totals[b] + factor * values[4 * i + 1],
            totals[c] + factor * values[4 * i + 2],
            totals[d] + factor * values[4 * i + 3],
        )
    for rest in range(len(genes) // 4 * 4, len(genes)):
        totals[genes[rest]] += factor * values[rest]
