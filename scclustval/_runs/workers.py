"""Where a job runs: in the calling thread, in threads, in processes or on a Dask cluster."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, TypeAlias

import loky

from .._clustering import Run
from .._core import deliver, logger, ordered_map
from .jobs import Job, Task

Workers: TypeAlias = Callable[[Sequence[Sequence[Task]]], Iterator[list[Run]]]

_received: list[Job] = []  # in a worker process: its job


def start_workers(job: Job, n_workers: int, client: Any) -> AbstractContextManager[Workers]:
    """Provide a function that maps batches of tasks to their runs, in order."""
    # A user's function may seed Python's global generator, from which a Dask worker draws at any time.
    if callable(job.method.algorithm):
        if client is not None:
            logger.warning("A function as `algorithm` runs in this process, and not on the Dask cluster")
        return nullcontext(partial(map, job))
    if client is not None:
        return _cluster(job, client)
    # The libraries hold the GIL. Even one run gets a process, because igraph offers no way to read
    # its generator and so none to restore it. A daemon may not have children, and makes do.
    if job.method.flavor != "numba" and not multiprocessing.current_process().daemon:
        return _processes(job, n_workers)
    return _threads(job, n_workers)


def _receive(job: Job) -> None:
    _received[:] = [job]


def _run_received(batch: Sequence[Task]) -> list[Run]:
    return _received[0](batch)


@contextmanager
def _threads(job: Job, n_workers: int) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(n_workers)
    try:
        yield partial(ordered_map, lambda batch: pool.submit(job, batch), n_workers=n_workers)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for runs under way


@contextmanager
def _processes(job: Job, n_workers: int) -> Iterator[Workers]:
    # Unlike multiprocessing, loky does not rerun the user's script in each worker.
    pool = loky.ProcessPoolExecutor(n_workers, initializer=_receive, initargs=(job,))
    try:
        yield partial(ordered_map, lambda batch: pool.submit(_run_received, batch), n_workers=n_workers)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


@contextmanager
def _cluster(job: Job, client: Any) -> Iterator[Workers]:
    with deliver(client, job) as (submit, n_workers):
        yield partial(ordered_map, submit, n_workers=n_workers)
