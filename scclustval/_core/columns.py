"""What the columns of a matrix need, whether they are genes or components."""

import numpy as np
from scipy import sparse

from .matrices import Matrix, row_blocks
from .threads import blocks


def mean_and_deviation(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Describe each column in two passes, with n - 1 degrees of freedom as in R and scanpy."""
    n_cells, n_columns = matrix.shape
    if not sparse.issparse(matrix):
        mean = matrix.mean(axis=0, dtype=np.float64)
        squares = sum(((values - mean) ** 2).sum(axis=0) for _, values in row_blocks(matrix))
        return mean, np.sqrt(squares / max(n_cells - 1, 1))
    csr = sparse.csr_matrix(matrix)
    parts = [(csr.indices[part], csr.data[part]) for part in blocks(csr.nnz, 2**20)]
    mean = (
        sum((np.bincount(genes, values, n_columns) for genes, values in parts), np.zeros(n_columns)) / n_cells
    )
    n_zeros = n_cells - sum(np.bincount(genes, minlength=n_columns) for genes, _ in parts)
    squares = sum(np.bincount(genes, (values - mean[genes]) ** 2, n_columns) for genes, values in parts)
    return mean, np.sqrt((squares + n_zeros * mean**2) / max(n_cells - 1, 1))


def oriented(scores: np.ndarray) -> np.ndarray:
    """Fix each component's arbitrary sign, so that its most extreme cell is positive."""
    oriented = np.empty(scores.shape, np.float32)
    for column, values in enumerate(scores.T):
        oriented[:, column] = values * np.sign(values[np.abs(values).argmax()])
    return oriented
