"""The standardised matrix Z, and products with it. The other factor has a column for each vector."""

from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from .._core.jit import kernel, summing_kernel, uint64
from .._core.matrices import Matrix, mean_and_deviation, to_dense
from .._errors import InputValueError
from .._runs.threads import Threads, blocks

Standardize: TypeAlias = bool | Literal["pooled"]
_Csr: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]  # the rows' starts, the genes and the values

_N_PARTS = 8  # fixed, so that sums do not depend on the number of threads
_WORK_WORTH_THREADS = 1_000_000  # stored values
_SUMS_PER_BAND = 2**18  # of the covariances, so that they stay in cache


class Standardised:
    """Z = (X - mean) * scale, where scale includes 1/√P, so that G = Z Zᵀ. Constant columns get scale 0."""

    def __init__(self, matrix: Matrix, *, standardize: Standardize) -> None:
        self._matrix = matrix
        self.n_cells, self.n_columns = matrix.shape
        if not isinstance(standardize, str | int | np.bool_) or standardize not in (True, False, "pooled"):
            raise InputValueError(f'`standardize` must be True, False or "pooled"; got {standardize!r}.')
        if self.n_cells < 2:
            raise InputValueError("A Gram matrix needs at least two cells.")
        self._mean, self._scale = np.zeros(self.n_columns), np.ones(self.n_columns)
        if standardize:
            self._mean, deviation = mean_and_deviation(matrix)
            varies = deviation > 1e-12 * np.abs(self._mean)
            if standardize == "pooled" and varies.any():
                deviation = np.sqrt(np.mean(deviation[varies] ** 2))
            self._scale = np.divide(1, deviation, where=varies, out=np.zeros(self.n_columns))
        self.n_features = int(np.count_nonzero(self._scale))
        if self.n_features == 0:
            raise InputValueError("Every gene is constant across the cells, so there is no Gram matrix.")
        self._scale /= np.sqrt(self.n_features)

    def rows(self, cells: slice | np.ndarray) -> np.ndarray:
        """Return some rows of Z."""
        values = to_dense(self._matrix[cells]) - self._mean
        values *= self._scale
        return values

    def blocks(self) -> list[slice]:
        """Cut the cells into blocks whose dense rows are small."""
        return blocks(self.n_cells, 2**18 // self.n_columns)

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of G."""
        if isinstance(self._matrix, np.ndarray):
            return np.concatenate([np.square(self.rows(cells)).sum(axis=1) for cells in self.blocks()])
        weights = self._scale**2
        sums = []
        for cells in blocks(self.n_cells, 4096):
            rows = self._matrix[cells].astype(np.float64)
            sums.append(rows.power(2) @ weights - 2 * (rows @ (self._mean * weights)))
        return np.concatenate(sums) + self._mean**2 @ weights

    def gram(self, first: slice | np.ndarray, second: slice | np.ndarray) -> np.ndarray:
        """Return a block of G, densifying a few columns at a time."""
        left, right = self._matrix[first], self._matrix[second]
        product = np.zeros((left.shape[0], right.shape[0]))
        for genes in blocks(self.n_columns, max(2**22 // max(product.shape), 512)):
            mean, scale = self._mean[genes], self._scale[genes]
            a, b = ((to_dense(side[:, genes]) - mean) * scale for side in (left, right))
            for rows in blocks(len(a), 1024):
                product[rows] += a[rows] @ b.T
        return product

    def products(self, threads: Threads) -> "Products":
        if isinstance(self._matrix, np.ndarray):
            return DenseProducts(self.rows(slice(None)))
        return SparseProducts(self._matrix, self._mean, self._scale, threads)


class DenseProducts:
    """Products with a Z that is held in full."""

    def __init__(self, values: np.ndarray) -> None:
        self._values = values

    def times(self, by_gene: np.ndarray) -> np.ndarray:
        return self._values @ by_gene

    def transposed_times(self, by_cell: np.ndarray) -> np.ndarray:
        return self._values.T @ by_cell

    def covariances(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ZᵀZ and Zᵀ diag(weights) Z.

        BLAS multiplies a matrix by itself in half the time. With the plain product, `pp.gram` is 19% slower.
        """
        plain = self._values.T @ self._values
        lowest = weights.min()
        weighted = lowest * plain
        for part in blocks(len(weights), 4096):
            scaled = self._values[part] * np.sqrt(weights[part, None] - lowest)
            weighted += scaled.T @ scaled
        return plain, weighted


class SparseProducts:
    """Products with Z = (X - mean) * scale. SciPy would copy a float32 X for each, and take twice as long."""

    def __init__(
        self, matrix: sparse.csr_matrix, mean: np.ndarray, scale: np.ndarray, threads: Threads
    ) -> None:
        self._starts, self._values = matrix.indptr.astype(np.uint64), matrix.data
        self._genes = matrix.indices.astype(np.uint16 if len(mean) <= 2**16 else np.uint32)
        self._centre, self._scale = mean * scale, scale[:, None]
        self._parts = blocks(matrix.shape[0], -(-matrix.shape[0] // _N_PARTS))
        self._threads = Threads(threads.count if matrix.nnz > _WORK_WORTH_THREADS else 1)

    def times(self, by_gene: np.ndarray) -> np.ndarray:
        weights = np.ascontiguousarray(by_gene * self._scale)
        by_cell = np.tile(-self._centre @ by_gene, (len(self._starts) - 1, 1))

        def fill(part: slice) -> None:
            _gather(self._rows(part), weights, by_cell[part])

        list(self._threads.map(fill, self._parts, ""))
        return by_cell

    def transposed_times(self, by_cell: np.ndarray) -> np.ndarray:
        def of_part(part: slice) -> np.ndarray:
            totals = np.zeros((len(self._scale), by_cell.shape[1]))
            _scatter(self._rows(part), np.ascontiguousarray(by_cell[part]), totals)
            return totals

        totals = sum(self._threads.map(of_part, self._parts, ""))
        return totals * self._scale - np.outer(self._centre, by_cell.sum(axis=0))

    def covariances(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ZᵀZ and Zᵀ diag(weights) Z, from one pass."""
        n_genes = len(self._scale)
        sums = np.zeros((n_genes, n_genes, 2))

        def fill(band: slice) -> None:
            _add_outer_products(self._rows(slice(0, len(weights))), weights, band.start, band.stop, sums)

        list(self._threads.map(fill, blocks(n_genes, _SUMS_PER_BAND // n_genes), ""))
        return self._centred(sums[..., 0], np.ones(len(weights))), self._centred(sums[..., 1], weights)

    def _centred(self, lower: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Turn the lower triangle of Xᵀ diag(weights) X into Zᵀ diag(weights) Z."""
        covariance = (lower + np.tril(lower, -1).T) * self._scale * self._scale.T
        totals = self.transposed_times(weights[:, None])[:, 0]
        covariance -= np.outer(self._centre, totals + weights.sum() * self._centre)
        covariance -= np.outer(totals, self._centre)
        return covariance

    def _rows(self, part: slice) -> _Csr:
        return self._starts[part.start : part.stop + 1], self._genes, self._values


Products: TypeAlias = DenseProducts | SparseProducts


@summing_kernel
def _gather(rows: _Csr, by_gene: np.ndarray, by_cell: np.ndarray) -> None:
    starts, genes, values = rows
    for row in range(uint64(len(by_cell))):
        if by_gene.shape[1] == 1:  # a loop over one column would take six times as long
            total = 0.0
            for entry in range(starts[row], starts[row + uint64(1)]):
                total += values[entry] * by_gene[genes[entry], 0]
            by_cell[row, 0] += total
            continue
        for entry in range(starts[row], starts[row + uint64(1)]):
            gene, value = genes[entry], values[entry]
            for column in range(uint64(by_gene.shape[1])):
                by_cell[row, column] += value * by_gene[gene, column]


@kernel
def _scatter(rows: _Csr, by_cell: np.ndarray, by_gene: np.ndarray) -> None:
    starts, genes, values = rows
    for row in range(uint64(len(by_cell))):
        if by_gene.shape[1] == 1:
            factor = by_cell[row, 0]
            for entry in range(starts[row], starts[row + uint64(1)]):
                by_gene[genes[entry], 0] += values[entry] * factor
            continue
        for entry in range(starts[row], starts[row + uint64(1)]):
            gene, value = genes[entry], values[entry]
            for column in range(uint64(by_gene.shape[1])):
                by_gene[gene, column] += value * by_cell[row, column]


@kernel
def _add_outer_products(rows: _Csr, weights: np.ndarray, low: int, high: int, sums: np.ndarray) -> None:
    """Fill the rows from `low` to `high` of the lower triangle, without and with the weights."""
    starts, genes, values = rows
    for row in range(uint64(len(weights))):
        for entry in range(starts[row], starts[row + uint64(1)]):
            gene, plain = genes[entry], np.float64(values[entry])
            if gene >= high:
                break
            if gene < low:
                continue
            weighted = plain * weights[row]
            for earlier in range(starts[row], entry + uint64(1)):
                other, value = genes[earlier], values[earlier]
                sums[gene, other, 0] += plain * value
                sums[gene, other, 1] += weighted * value
