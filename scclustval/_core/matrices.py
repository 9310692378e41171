"""Dense and sparse matrices. Kernels trust their input, so whatever reaches one is checked here."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._errors import InputTypeError, InputValueError
from .jit import kernel, uint64

Matrix: TypeAlias = np.ndarray | sparse.csr_matrix

_VALUES_PER_BLOCK = 2**19  # a few megabytes


def as_matrix(data: Any, name: str) -> Matrix:
    """Return finite float32 or float64 values as a C-ordered array or a canonical CSR matrix.

    The result may share memory with `data`, which is never changed.
    """
    if hasattr(data, "to_memory"):  # backed
        data = data.to_memory()
    if hasattr(data, "compute"):  # Dask
        data = data.compute()
    matrix = _canonical_csr(data, name) if sparse.issparse(data) else _dense(data, name)
    if 0 in matrix.shape:
        raise InputValueError(f"{name} is empty: its shape is {matrix.shape}.")
    values = stored_values(matrix)
    if values.size and not (np.isfinite(values.min()) and np.isfinite(values.max())):
        count = np.count_nonzero(~np.isfinite(values))
        raise InputValueError(f"{name} holds {count:,} NaN or infinite values. Remove or fill them first.")
    return matrix


def as_adjacency(data: Any, name: str) -> sparse.csr_matrix:
    """Return a graph as a square CSR matrix of positive weights."""
    adjacency = sparse.csr_matrix(as_matrix(data, name))
    if adjacency.shape[0] != adjacency.shape[1]:
        raise InputValueError(
            f"{name} must be a square cell × cell matrix, but its shape is {adjacency.shape}."
        )
    if count := np.count_nonzero(adjacency.data < 0):
        raise InputValueError(f"{name} holds {count:,} negative weights. Edge weights must be 0 or more.")
    if not adjacency.data.all():
        adjacency = adjacency.copy()
        adjacency.eliminate_zeros()
    if adjacency.nnz == 0:
        raise InputValueError(f"{name} has no edges. Build the graph with sc.pp.neighbors.")
    return adjacency


def stored_values(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def to_dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def row_blocks(matrix: Matrix) -> Iterator[tuple[slice, np.ndarray]]:
    """Go through a matrix in small dense float64 blocks of rows."""
    n_rows = max(_VALUES_PER_BLOCK // matrix.shape[1], 1)
    for start in range(0, matrix.shape[0], n_rows):
        rows = slice(start, start + n_rows)
        yield rows, to_dense(matrix[rows]).astype(np.float64)


def mean_and_deviation(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Describe each column in two passes, with n - 1 degrees of freedom as in R and scanpy."""
    n_cells, n_columns = matrix.shape
    if sparse.issparse(matrix):
        csr = sparse.csr_matrix(matrix)
        mean, squares = np.zeros((2, n_columns))
        _describe_entries(csr.indices, csr.data, n_cells, mean, squares, np.zeros(n_columns, np.int64))
    else:
        mean = matrix.mean(axis=0, dtype=np.float64)
        squares = np.zeros(n_columns)
        for _, values in row_blocks(matrix):
            squares += ((values - mean) ** 2).sum(axis=0)
    return mean, np.sqrt(squares / max(n_cells - 1, 1))


def oriented(scores: np.ndarray) -> np.ndarray:
    """Fix each component's arbitrary sign, so that its most extreme cell is positive."""
    flipped = np.empty(scores.shape, np.float32)
    for column, values in enumerate(scores.T):
        flipped[:, column] = values * np.sign(values[np.abs(values).argmax()])
    return flipped


def _float_type(dtype: np.dtype, name: str) -> type[np.floating]:
    if dtype.kind not in "biuf":
        raise InputTypeError(f"{name} must hold real numbers, but its type is {dtype}.")
    return np.float32 if dtype == np.float32 else np.float64


def _dense(data: Any, name: str) -> np.ndarray:
    if isinstance(data, pd.DataFrame) and all(map(pd.api.types.is_numeric_dtype, data.dtypes)):
        data = data.to_numpy(dtype=np.float64, na_value=np.nan)
    array = np.asarray(data)
    if array.ndim != 2:
        raise InputValueError(f"{name} must be a matrix with a row per cell, but its shape is {array.shape}.")
    return np.ascontiguousarray(array, dtype=_float_type(array.dtype, name))


def _canonical_csr(data: Any, name: str) -> sparse.csr_matrix:
    if data.format in ("csr", "csc"):
        _check_structure(data, name)
    elif data.format == "coo":
        data = sparse.coo_matrix((data.data, (data.row, data.col)), shape=data.shape)  # checks the bounds
    data = data.tocsr()
    values = data.data.astype(_float_type(data.dtype, name), copy=False)
    # A new object, because SciPy caches "is canonical" and the flag may be stale.
    matrix = sparse.csr_matrix((values, data.indices, data.indptr), shape=data.shape)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def _check_structure(data: Any, name: str) -> None:
    n_major, n_minor = data.shape if data.format == "csr" else data.shape[::-1]
    starts, indices = data.indptr, data.indices
    if not (
        len(starts) == n_major + 1
        and starts[0] == 0
        and (starts[1:] >= starts[:-1]).all()
        and starts[-1] <= len(indices) == len(data.data)
        and (indices.size == 0 or (indices.min() >= 0 and indices.max() < n_minor))
    ):
        raise InputValueError(
            f"{name} is a malformed sparse matrix: its indices do not fit its shape. Rebuild it."
        )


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
