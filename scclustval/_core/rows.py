"""A matrix that is read a block of rows at a time, so that one on disk never comes into memory whole."""

import threading
from typing import Any, cast

import numpy as np
from scipy import sparse

from .._errors import InputValueError
from .cluster import computed
from .matrices import Matrix, as_matrix
from .threads import blocks

_VALUES_PER_BLOCK = 2**22
_BYTES_KEPT = 2**28  # of blocks that were read from a file, for the next pass
_COLUMN_PASSES = 16  # over a column-major file, for one pass over its rows


class _Held(threading.local):
    """The rows that a thread has last read."""

    span, values = range(0), cast(Any, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Held, ()


class Rows:
    """Checked rows of an array or a sparse matrix: in memory, in an .h5ad or Zarr file, or in Dask."""

    def __init__(self, data: Any, name: str) -> None:
        self.name, self.shape = name, (int(data.shape[0]), int(data.shape[1]))
        self._is_loaded = isinstance(data, np.ndarray) or sparse.issparse(data)
        if 0 in self.shape:
            raise InputValueError(f"{name} is empty: its shape is {self.shape}.")
        self._data: Any = as_matrix(data, name) if sparse.issparse(data) else data
        self._held = _Held()
        self._kept: dict[range, Matrix] = {}
        self._bytes_read = 0

    def __getstate__(self) -> dict[str, Any]:
        """Leave behind what was read. A worker sees each block once, and so keeps none."""
        return vars(self) | {"_kept": {}, "_bytes_read": _BYTES_KEPT}

    def __getitem__(self, rows: slice) -> Matrix:
        wanted = range(self.shape[0])[rows]
        if self._is_loaded:
            return as_matrix(self._data[rows], self.name)
        if wanted in self._kept:
            return self._kept[wanted]
        held = self._held
        if wanted.start < held.span.start or wanted.stop > held.span.stop:
            held.span, held.values = range(0), None  # frees it before the next is read
            held.span, held.values = self._load(wanted)
        span, values = held.span, held.values
        block = values if span == wanted else values[wanted.start - span.start : wanted.stop - span.start]
        self._bytes_read += (
            block.nbytes if isinstance(block, np.ndarray) else block.data.nbytes + block.indices.nbytes
        )
        if self._bytes_read <= _BYTES_KEPT:
            self._kept[wanted] = block.copy() if span != wanted and isinstance(block, np.ndarray) else block
        else:  # it does not fit, so keeping a part would only cost memory
            self._kept.clear()
        return block

    @property
    def is_portable(self) -> bool:
        """Whether another process may be able to read it by itself: from Zarr, or through Dask."""
        stored = getattr(self._data, "group", self._data)  # anndata's sparse matrices on disk have a group
        return type(stored).__module__.split(".")[0] in ("zarr", "dask")

    def blocks(self) -> list[slice]:
        """Cut the rows into blocks that are small even when dense."""
        return blocks(self.shape[0], _VALUES_PER_BLOCK // self.shape[1])

    def sample(self) -> Matrix:
        """Read a few hundred rows, from the start, the middle and the end."""
        n_rows, each = self.shape[0], max(min(_VALUES_PER_BLOCK // self.shape[1], 600) // 3, 1)
        if n_rows <= 3 * each:
            return self[:]
        return stack([self[start : start + each] for start in (0, (n_rows - each) // 2, n_rows - each)])

    def take(self, mask: np.ndarray) -> Matrix:
        """Read the rows that a mask marks."""
        return stack([self[rows][mask[rows]] for rows in self.blocks() if mask[rows].any()])

    def _load(self, wanted: range) -> tuple[range, Matrix]:
        """Read at least these rows: as many more as cost little extra in this layout."""
        data, n_rows = self._data, self.shape[0]
        if getattr(data, "format", None) == "csc":
            span = range(wanted.start, min(max(wanted.stop, wanted.start + n_rows // _COLUMN_PASSES), n_rows))
            columns = blocks(self.shape[1], self.shape[1] // (4 * _COLUMN_PASSES))
            parts = [data[:, part][span.start : span.stop] for part in columns]
            return span, as_matrix(sparse.hstack(parts, format="csc"), self.name)
        if hasattr(data, "compute"):  # Dask computes whole chunks
            ends = np.cumsum(data.chunks[0])
            wanted = range(wanted.start, int(ends[np.searchsorted(ends, wanted.stop)]))
            return wanted, as_matrix(computed(data[wanted.start : wanted.stop]), self.name)
        return wanted, as_matrix(data[wanted.start : wanted.stop], self.name)


def stack(parts: list[Matrix]) -> Matrix:
    """Join blocks of rows."""
    return np.concatenate(parts) if isinstance(parts[0], np.ndarray) else sparse.vstack(parts, format="csr")
