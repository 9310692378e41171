"""Parallel maps whose results come back in order, so that no sum depends on `n_jobs`."""

import pickle
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from itertools import cycle, islice
from typing import Any, TypeVar
from uuid import uuid4

import loky
import numpy as np
from threadpoolctl import ThreadpoolController

from .._core import checks
from .._core.messages import progress_bar
from .._errors import InputValueError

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


_MIN_WORKERS = 16  # leaves work for a cluster that grows
_PIECE_BYTES = 2**23  # Dask warns of a task that holds 10 MB
_jobs: dict[int, Callable[[Any], Any]] = {}  # on a worker: each job, for as long as Dask keeps its pickle
_unpickling = threading.Lock()
_is_in_task = ContextVar("is_in_task", default=False)


def _call_pickled(pickled: Any, item: Any) -> Any:
    with _unpickling:
        if id(pickled) not in _jobs:
            _jobs[id(pickled)] = pickle.loads(pickled)
            weakref.finalize(pickled, _jobs.pop, id(pickled))
    _is_in_task.set(True)
    with one_blas_thread():
        return _jobs[id(pickled)](item)


def computed(array: Any) -> Any:
    """Compute part of a Dask array. A task does so on the spot, unless the cluster holds the chunks."""
    if not _is_in_task.get():
        return array.compute()
    from distributed import futures_of, worker_client

    if not futures_of(array):
        return array.compute(scheduler="synchronous")
    with worker_client() as client:
        return array.compute(scheduler=client)


def _upload(client: Any, job: Callable[[Any], Any]) -> Any:
    """Make a job's pickle the result of tasks. Unlike scattered data, that survives the loss of a worker."""
    import cloudpickle

    pickled = np.frombuffer(cloudpickle.dumps(job), np.uint8)
    first, *others = np.split(pickled, range(_PIECE_BYTES, len(pickled), _PIECE_BYTES))
    pieces = [first, *(client.submit(np.asarray, piece, pure=False) for piece in others)]
    return client.submit(np.concatenate, pieces, key=(f"scclustval-job-{uuid4().hex}", 0))


@contextmanager
def deliver(client: Any, job: Callable[[Any], Any]) -> Iterator[tuple[Callable[[Any], Future[Any]], int]]:
    """Provide a function that submits an item to a job, and the number of workers to keep busy.

    The job must be no closure, whose kernels would be compiled anew on the workers.
    """

    def run(pickled: Any, item: Any) -> Any:
        """Travel as code, so that the check also runs on a worker whose release lacks it."""
        if (theirs := import_module("scclustval").__version__) != ours:
            raise InputValueError(
                f"A Dask worker has scclustval {theirs}, and this process {ours}, so their runs could "
                f"differ. Install the same version on the workers."
            )
        return import_module(__name__)._call_pickled(pickled, item)

    def submit(item: Any) -> Future[Any]:
        key, worker = (group, uuid4().hex), next(first_workers, None)
        task = client.submit(run, uploaded, item, key=key, workers=worker, allow_other_workers=bool(worker))
        return downloads.submit(task.result)

    ours, group = import_module("scclustval").__version__, f"scclustval-{uuid4().hex}"
    threads_by_worker = client.nthreads()
    n_threads = sum(threads_by_worker.values())
    # Until a group has over two tasks per thread, Dask would give them all to the worker that holds the job.
    first_workers = islice(cycle(threads_by_worker), 2 * n_threads)
    downloads = ThreadPoolExecutor()  # Dask's executor hangs if a lost result fails when it is computed again
    uploaded = _upload(client, job)
    try:
        yield submit, max(n_threads, _MIN_WORKERS)
    finally:
        downloads.shutdown(wait=False, cancel_futures=True)
        uploaded.cancel()  # and with it every task that needs it


Item = TypeVar("Item")
Output = TypeVar("Output")

_usable_cores = cache(loky.cpu_count)  # honours affinity masks and container quotas


def ordered_map(
    submit: Callable[[Item], Future[Output]], items: Iterable[Item], *, n_workers: int
) -> Iterator[Output]:
    """Map with only a few items in flight, so that unread results cannot pile up."""
    pending: deque[Future[Output]] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) >= 4 * n_workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@dataclass(frozen=True)
class Threads:
    """The user's `n_jobs`, `progress` and `client`, and maps that obey them."""

    n_jobs: int | None = None
    progress: bool = False
    client: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (1,)  # a worker's task has one core

    def __post_init__(self) -> None:
        if self.n_jobs not in (None, -1):
            checks.integer("n_jobs", self.n_jobs, minimum=1)

    @property
    def count(self) -> int:
        """The number of threads."""
        return _usable_cores() if self.n_jobs is None or self.n_jobs == -1 else int(self.n_jobs)

    def map(
        self, function: Callable[[Item], Output], items: Sequence[Item], description: str
    ) -> Iterator[Output]:
        """Apply `function` to each item, and yield the results in order."""
        pool = ThreadPoolExecutor(self.count)
        serial = self.count == 1 or len(items) <= 1
        threaded = ordered_map(lambda item: pool.submit(function, item), items, n_workers=self.count)
        outputs = map(function, items) if serial else threaded
        try:
            yield from self._counted(outputs, len(items), description)
        finally:
            pool.shutdown(cancel_futures=True)  # a task that outlived us could put a lifted limit back

    def spread(
        self, function: Callable[[Item], Output], items: Sequence[Item], description: str
    ) -> Iterator[Output]:
        """Do the same on the Dask cluster, if there is one. The function must return all that it finds."""
        if self.client is None:
            yield from self.map(function, items, description)
            return
        with deliver(self.client, function) as (submit, n_workers):
            outputs = ordered_map(submit, items, n_workers=n_workers)
            yield from self._counted(outputs, len(items), description)

    def _counted(self, outputs: Iterable[Output], total: int, description: str) -> Iterator[Output]:
        with progress_bar(description, total, show=self.progress) as bar:
            for output in outputs:
                bar.update()
                yield output

    def beside(self, function: Callable[[], Output]) -> Callable[[], Output]:
        """Start a function on a spare thread, if there is one, and give a way to wait for its result."""
        if self.count == 1:
            return function
        future: Future[Output] = Future()

        def work() -> None:
            try:
                future.set_result(function())
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()  # so that Ctrl-C need not wait for it
        return future.result


def blocks(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into slices of at most `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]
