"""A pass over all rows of a matrix, shard by shard: here, or on Dask workers that read their own shards."""

import pickle
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._core.digests import digest
from .._core.matrices import Matrix, as_matrix, to_dense
from .._core.messages import logger, progress_bar
from .._errors import InputValueError
from .threads import Threads, blocks, computed

Output = TypeVar("Output")

_VALUES_PER_BLOCK = 2**22
_BYTES_KEPT = 2**28  # of blocks that were read from a file, for the next pass
_COLUMN_PASSES = 16  # over a column-major file, for one pass over its rows

# A shard's sums can take hundreds of megabytes, so shards are large. They do not depend on where the matrix
# is or on who reads it, so neither do the sums.
_CELLS_PER_SHARD = 2**15


class _LastRead(threading.local):
    """The rows that a thread has last read."""

    span = range(0)
    values: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _LastRead, ()


class Rows:
    """Checked rows of an array or a sparse matrix: in memory, in an .h5ad or Zarr file, or in Dask."""

    def __init__(self, data: Any, name: str) -> None:
        self.name = name
        self.shape = int(data.shape[0]), int(data.shape[1])
        if 0 in self.shape:
            raise InputValueError(f"{name} is empty: its shape is {self.shape}.")
        self._is_loaded = isinstance(data, np.ndarray) or sparse.issparse(data)
        self._data: Any = as_matrix(data, name) if sparse.issparse(data) else data
        self._last_read = _LastRead()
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
        last = self._last_read
        if wanted.start < last.span.start or wanted.stop > last.span.stop:
            last.span, last.values = range(0), None  # frees it before the next is read
            last.span, last.values = self._load(wanted)
        span, values = last.span, last.values
        block = values if span == wanted else values[wanted.start - span.start : wanted.stop - span.start]
        is_dense = isinstance(block, np.ndarray)
        self._bytes_read += block.nbytes if is_dense else block.data.nbytes + block.indices.nbytes
        if self._bytes_read <= _BYTES_KEPT:
            self._kept[wanted] = block.copy() if is_dense and span != wanted else block
        else:  # it does not fit, so keeping a part would only cost memory
            self._kept.clear()
        return block

    def is_portable(self) -> bool:
        """Tell whether another process may be able to read it by itself: from Zarr, or through Dask."""
        import cloudpickle

        stored = getattr(self._data, "group", self._data)  # anndata's sparse matrices on disk have a group
        if type(stored).__module__.split(".")[0] not in ("zarr", "dask"):
            return False
        try:
            cloudpickle.dumps(self)
        except (TypeError, pickle.PicklingError):  # a Dask array on an open HDF5 file
            return False
        return True

    def blocks(self) -> list[slice]:
        """Cut the rows into blocks that are small even when dense."""
        return blocks(self.shape[0], _VALUES_PER_BLOCK // self.shape[1])

    def sample(self) -> Matrix:
        """Read a few hundred rows, from the start, the middle and the end."""
        n_rows = self.shape[0]
        each = max(min(_VALUES_PER_BLOCK // self.shape[1], 600) // 3, 1)
        if n_rows <= 3 * each:
            return self[:]
        return stack([self[start : start + each] for start in (0, (n_rows - each) // 2, n_rows - each)])

    def take(self, mask: np.ndarray) -> Matrix:
        """Read the rows that a mask marks."""
        return stack([self[rows][mask[rows]] for rows in self.blocks() if mask[rows].any()])

    def _load(self, wanted: range) -> tuple[range, Matrix]:
        """Read at least these rows: as many more as cost little extra in this layout."""
        data = self._data
        n_rows, n_columns = self.shape
        if getattr(data, "format", None) == "csc":
            span = range(wanted.start, min(max(wanted.stop, wanted.start + n_rows // _COLUMN_PASSES), n_rows))
            columns = blocks(n_columns, n_columns // (4 * _COLUMN_PASSES))
            parts = [data[:, part][span.start : span.stop] for part in columns]
            return span, as_matrix(sparse.hstack(parts, format="csc"), self.name)
        if hasattr(data, "compute"):  # Dask computes whole chunks
            ends = np.cumsum(data.chunks[0])
            wanted = range(wanted.start, int(ends[np.searchsorted(ends, wanted.stop)]))
            return wanted, as_matrix(computed(data[wanted.start : wanted.stop]), self.name)
        return wanted, as_matrix(data[wanted.start : wanted.stop], self.name)


def stack(parts: list[Matrix]) -> Matrix:
    return np.concatenate(parts) if isinstance(parts[0], np.ndarray) else sparse.vstack(parts, format="csr")


def over_shards(
    rows: Rows, work: Callable[[Iterable[slice]], Output], threads: Threads, description: str
) -> Iterator[Output]:
    """Give `work` the blocks of each shard, and yield what it returns, in order."""
    parts = rows.blocks()
    parts_per_shard = -(-_CELLS_PER_SHARD // parts[0].stop)
    shards = [parts[span] for span in blocks(len(parts), parts_per_shard)]
    n_done = 0
    if threads.client is not None and rows.is_portable():
        try:
            checked = _CheckedWork(work, rows, parts[0], digest(to_dense(rows[parts[0]])))
            for output in threads.spread(checked, shards, description):
                n_done += 1
                yield output
        except _OutOfReachError:
            logger.warning("The Dask workers cannot read %s, so this process reads it", rows.name)
    with progress_bar(description, sum(map(len, shards[n_done:])), show=threads.progress) as bar:

        def with_progress(shard: Sequence[slice]) -> Iterator[slice]:
            for cells in shard:
                yield cells
                bar.update()

        for shard in shards[n_done:]:
            yield work(with_progress(shard))


class _OutOfReachError(Exception):
    """A worker does not find the same matrix."""


@dataclass
class _CheckedWork:
    """Work that first makes sure of the matrix. Where its files are missing, Zarr would read zeros."""

    work: Callable[[Iterable[slice]], Any]
    rows: Rows
    sample: slice
    sample_digest: str

    @cached_property
    def _is_same_matrix(self) -> bool:
        try:
            return digest(to_dense(self.rows[self.sample])) == self.sample_digest
        except Exception:  # each store fails in its own way
            return False

    def __call__(self, shard: Sequence[slice]) -> Any:
        if not self._is_same_matrix:
            raise _OutOfReachError
        return self.work(shard)
