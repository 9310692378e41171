"""Add rows of a matrix to the sums of their clusters."""

import numpy as np

from .._core import Matrix, kernel, one_hot, uint64

_NO_SQUARES = np.zeros((0, 0))


def add_rows(sums: np.ndarray, rows: Matrix, codes: np.ndarray, squares: np.ndarray = _NO_SQUARES) -> None:
    """Add each row to that of its code in `sums`, and its square to `squares`. Code -1 is left out."""
    if not isinstance(rows, np.ndarray):
        # A sparse product would be several times as slow, and make a dense result for every block.
        _add_sparse(
            rows.indptr.astype(np.uint64), rows.indices, rows.data, codes.astype(np.intp), sums, squares
        )
        return
    present, position = np.unique(codes[codes >= 0], return_inverse=True)
    if len(present):
        membership, values = one_hot(position).T.astype(np.float64), rows[codes >= 0].astype(np.float64)
        sums[present] += membership @ values
        if len(squares):
            squares[present] += membership @ values**2


@kernel
def _add_sparse(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    codes: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
) -> None:
    for row in range(len(codes)):
        if codes[row] < 0:
            continue
        own = sums[codes[row]]
        for entry in range(starts[row], starts[row + 1]):
            own[uint64(columns[entry])] += values[entry]
        if len(squares):
            own = squares[codes[row]]
            for entry in range(starts[row], starts[row + 1]):
                own[uint64(columns[entry])] += np.float64(values[entry]) ** 2
