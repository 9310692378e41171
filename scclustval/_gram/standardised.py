"""A matrix with standardised columns, which stays sparse if it was."""

from typing import Literal, TypeAlias

import numpy as np

from .._core import Matrix, Threads, blocks, mean_and_deviation, to_dense
from .._errors import InputValueError
from .products import DenseProducts, Products, SparseProducts

Standardize: TypeAlias = bool | Literal["pooled"]


class Standardised:
    """Z = (X - mean) * scale, where scale includes 1/√P, so that G = Z Zᵀ. Constant columns get scale 0."""

    def __init__(self, matrix: Matrix, *, standardize: Standardize) -> None:
        self._matrix, (self.n_cells, n_columns) = matrix, matrix.shape
        self.n_columns = n_columns
        if not isinstance(standardize, str | int | np.bool_) or standardize not in (True, False, "pooled"):
            raise InputValueError(f'`standardize` must be True, False or "pooled"; got {standardize!r}.')
        if self.n_cells < 2:
            raise InputValueError("A Gram matrix needs at least two cells.")
        self._mean, self._scale = np.zeros(n_columns), np.ones(n_columns)
        if standardize:
            self._mean, deviation = mean_and_deviation(matrix)
            varies = deviation > 1e-12 * np.abs(self._mean)
            if standardize == "pooled" and varies.any():
                deviation = np.full(n_columns, np.sqrt(np.mean(deviation[varies] ** 2)))
            self._scale = np.divide(1, deviation, where=varies, out=np.zeros(n_columns))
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
        weights, sums = self._scale**2, []
        for cells in blocks(self.n_cells, 4096):
            rows = self._matrix[cells].astype(np.float64)
            sums.append(rows.power(2) @ weights - 2 * (rows @ (self._mean * weights)))
        return np.concatenate(sums) + self._mean**2 @ weights

    def gram(self, first: slice | np.ndarray, second: slice | np.ndarray) -> np.ndarray:
        """Return a block of G, densifying a few columns at a time."""
        left, right = self._matrix[first], self._matrix[second]
        product = np.zeros((left.shape[0], right.shape[0]))
        for genes in blocks(self.n_columns, max(2**22 // max(product.shape), 512)):
            a, b = (
                (to_dense(side[:, genes]) - self._mean[genes]) * self._scale[genes] for side in (left, right)
            )
            for rows in blocks(len(a), 1024):
                product[rows] += a[rows] @ b.T
        return product

    def products(self, threads: Threads) -> Products:
        """Return a way to multiply by Z and its transpose."""
        if isinstance(self._matrix, np.ndarray):
            return DenseProducts(self.rows(slice(None)))
        return SparseProducts(self._matrix, self._mean, self._scale, threads)
