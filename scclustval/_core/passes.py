"""A pass over all rows of a matrix, shard by shard: here, or on Dask workers that read their own shards."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from .digests import digest
from .matrices import to_dense
from .messages import logger, progress_bar
from .rows import Rows
from .threads import Threads, blocks

Output = TypeVar("Output")

# A shard's sums can take hundreds of megabytes, so shards are large. They do not depend on where the matrix
# is or on who reads it, so neither do the sums.
_CELLS_PER_SHARD = 2**15


class _OutOfReachError(Exception):
    """A worker does not find the same matrix."""


def over_shards(
    rows: Rows, work: Callable[[Iterable[slice]], Output], threads: Threads, description: str
) -> Iterator[Output]:
    """Give `work` the blocks of each shard, and yield what it returns, in order."""
    parts = rows.blocks()
    shards = [parts[own] for own in blocks(len(parts), -(-_CELLS_PER_SHARD // parts[0].stop))]
    n_done = 0
    if threads.client is not None and rows.is_portable and _can_travel(rows):
        try:
            checked = _Checked(rows, parts[0], _fingerprint(rows, parts[0]), work)
            for output in threads.spread(checked, shards, description):
                n_done += 1
                yield output
        except _OutOfReachError:
            logger.warning("The Dask workers cannot read %s, so this process reads it", rows.name)
    with progress_bar(description, sum(map(len, shards[n_done:])), show=threads.progress) as bar:
        for shard in shards[n_done:]:
            yield work(_counted(shard, bar))


def _counted(shard: Sequence[slice], bar: Any) -> Iterator[slice]:
    for cells in shard:
        yield cells
        bar.update()


def _can_travel(rows: Rows) -> bool:
    import cloudpickle

    try:
        cloudpickle.dumps(rows)
    except (TypeError, pickle.PicklingError):  # a Dask array on an open HDF5 file
        return False
    return True


def _fingerprint(rows: Rows, cells: slice) -> str:
    return digest(to_dense(rows[cells]))


@dataclass
class _Checked:
    """Work that first makes sure of the matrix. Where its files are missing, Zarr would read zeros."""

    rows: Rows
    sample: slice
    fingerprint: str
    work: Callable[[Iterable[slice]], Any]

    @cached_property
    def _is_the_same(self) -> bool:
        try:
            return _fingerprint(self.rows, self.sample) == self.fingerprint
        except Exception:  # each store fails in its own way
            return False

    def __call__(self, shard: Sequence[slice]) -> Any:
        if not self._is_the_same:
            raise _OutOfReachError
        return self.work(shard)
