"""Where a job runs: in the calling thread, in threads, in processes or on a Dask cluster."""

import multiprocessing
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, TypeAlias

import loky

from .._clustering import Run
from .._core import ordered_map
from .jobs import Job, Task

Workers: TypeAlias = Callable[[Sequence[Sequence[Task]]], Iterator[list[Run]]]

_received: dict[str, Job] = {}  # in a worker process: the jobs sent to it, by ticket


def start_workers(job: Job, n_workers: int, client: Any) -> AbstractContextManager[Workers]:
    """Provide a function that maps batches of tasks to their runs, in order."""
    if client is not None:
        return _cluster(job, client)
    if callable(job.method.algorithm):  # a user's function may rely on global state
        return nullcontext(partial(map, job))
    # The libraries hold the GIL. Even one run gets a process, because igraph offers no way to read
    # its generator and so none to restore it. A daemon may not have children, and makes do.
    if job.method.flavor != "numba" and not multiprocessing.current_process().daemon:
        return _processes(job, n_workers)
    return _threads(job, n_workers)


def _receive(ticket: str, job: Job) -> None:
    _received[ticket] = job


def _run_received(ticket: str, batch: Sequence[Task]) -> list[Run]:
    return _received[ticket](batch)


def _forget(ticket: str) -> None:
    _received.pop(ticket, None)


@contextmanager
def _threads(job: Job, n_workers: int) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(n_workers)
    try:
        yield partial(ordered_map, pool, job, n_workers=n_workers)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for runs under way


@contextmanager
def _processes(job: Job, n_workers: int) -> Iterator[Workers]:
    # Unlike multiprocessing, loky does not rerun the user's script in each worker.
    pool = loky.ProcessPoolExecutor(n_workers, initializer=_receive, initargs=("job", job))
    try:
        yield partial(ordered_map, pool, partial(_run_received, "job"), n_workers=n_workers)
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _cluster(job: Job, client: Any) -> Iterator[Workers]:
    from distributed import WorkerPlugin

    ticket = f"scclustval-{uuid.uuid4().hex}"

    class Delivery(WorkerPlugin):
        """Unlike scattered data, a plugin also reaches a worker that joins or restarts later."""

        def setup(self, worker: Any) -> None:
            _receive(ticket, job)

        def teardown(self, worker: Any) -> None:
            _forget(ticket)

    n_workers = max(sum(client.nthreads().values()), 16)  # leaves work for a cluster that grows
    client.register_plugin(Delivery(), name=ticket)
    try:
        executor = client.get_executor(pure=False)
        yield partial(ordered_map, executor, partial(_run_received, ticket), n_workers=n_workers)
    finally:
        client.unregister_worker_plugin(ticket)
