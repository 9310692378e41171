"""Limits on the threads of BLAS and OpenMP."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

# BLAS has one setting for the whole process, so the calls of all threads keep one account.
_lock = threading.Lock()
_limits: list[int] = []
_originals: dict[str, tuple[Any, int]] = {}  # each library, and its threads before the first limit


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Limit BLAS for a block. The lowest limit in force holds, and the last block to end lifts it."""
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    with _lock:
        for library in libraries:
            _originals.setdefault(library.filepath, (library, library.num_threads))
        _limits.append(count)
    try:
        _apply()
        yield
    finally:
        with _lock:
            _limits.remove(count)
        _apply()


def _apply() -> None:
    with _lock:
        for library, original in _originals.values():
            library.set_num_threads(min(_limits, default=original))
        if not _limits:
            _originals.clear()


def one_blas_thread() -> AbstractContextManager[None]:
    """Keep BLAS's sums in one order, and its threads out of the way of ours."""
    return blas_threads(1)


def one_openmp_thread() -> AbstractContextManager[object]:
    """Limit OpenMP, whose setting belongs to the calling thread."""
    return ThreadpoolController().select(user_api="openmp").limit(limits=1)
