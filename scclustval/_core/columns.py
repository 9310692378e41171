"""What the columns of a matrix need, whether they are genes or components."""

import numpy as np
from scipy import sparse

from .jit import kernel, uint64
from .matrices import Matrix, row_blocks


def mean_and_deviation(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Describe each column in two passes, with n - 1 degrees of freedom as in R and scanpy."""
    n_cells, n_columns = matrix.shape
    if not sparse.issparse(matrix):
        mean = matrix.mean(axis=0, dtype=np.float64)
        squares = sum(((values - mean) ** 2).sum(axis=0) for _, values in row_blocks(matrix))
        return mean, np.sqrt(squares / max(n_cells - 1, 1))
    csr = sparse.csr_matrix(matrix)
    mean, squares = np.zeros((2, n_columns))
    _describe_entries(csr.indices, csr.data, n_cells, mean, squares, np.zeros(n_columns, np.int64))
    return mean, np.sqrt(squares / max(n_cells - 1, 1))


@kernel
def _describe_entries(
    columns: np.ndarray,
    values: np.ndarray,
    n_cells: int,
    mean: np.ndarray,
    squares: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Fill in each column's mean and its squared deviations. `np.bincount` takes five times as long."""
    for entry in range(uint64(len(values))):
        mean[uint64(columns[entry])] += values[entry]
        counts[uint64(columns[entry])] += 1
    for column in range(len(mean)):
        mean[column] /= n_cells
    for entry in range(uint64(len(values))):
        squares[uint64(columns[entry])] += (values[entry] - mean[uint64(columns[entry])]) ** 2
    for column in range(len(mean)):
        squares[column] += (n_cells - counts[column]) * mean[column] ** 2


def oriented(scores: np.ndarray) -> np.ndarray:
    """Fix each component's arbitrary sign, so that its most extreme cell is positive."""
    oriented = np.empty(scores.shape, np.float32)
    for column, values in enumerate(scores.T):
        oriented[:, column] = values * np.sign(values[np.abs(values).argmax()])
    return oriented
