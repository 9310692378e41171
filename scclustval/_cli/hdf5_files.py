"""Write an HDF5 file so that a full disk or an interruption gives a plain error.

HDF5 cannot recover from a failed write: it prints pages of errors, and may crash when the file is closed. So
it never learns of one. It writes through a file that hides the failure, in a thread that signals do not
reach.
"""

import io
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import h5py


class _ForgivingFile(io.FileIO):
    """After the first failure, it only pretends to write."""

    failure: BaseException | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        while rest and not self.failure:
            try:
                rest = rest[super().write(rest) :]
            except OSError as error:
                self.failure = error
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        """Give zeros for what is missing. HDF5 would take the buffer's old bytes for addresses of strings."""
        view = memoryview(buffer).cast("B")
        n_read = 0 if self.failure else super().readinto(view) or 0
        view[n_read:] = bytes(len(view) - n_read)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return 0 if self.failure else super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


def write_hdf5(path: Path, fill: Callable[[h5py.File, Callable[[], None]], None]) -> None:
    """Have `fill` write a new file. It gets a function to call now and then, which raises any failure."""
    with _ForgivingFile(path, "w+") as target, ThreadPoolExecutor(1) as pool:

        def stop_if_failed() -> None:
            if target.failure:
                raise target.failure

        def write() -> None:
            with h5py.File(target, "w") as file:
                fill(file, stop_if_failed)

        try:
            pool.submit(write).result()
        except BaseException as error:
            target.failure = target.failure or error
    stop_if_failed()
