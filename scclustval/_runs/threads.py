"""Parallel maps on threads or on a Dask cluster. Results come back in order, so no sum depends on either."""

import pickle
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from itertools import cycle, islice
from typing import Any, TypeAlias, TypeVar
from uuid import uuid4

import loky
import numpy as np
from threadpoolctl import ThreadpoolController

from .._core import checks
from .._core.messages import progress_bar
from .._errors import InputValueError

Item = TypeVar("Item")
Output = TypeVar("Output")
Mapper: TypeAlias = Callable[[Iterable[Any]], Iterator[Any]]  # applies one job to items, in order

_MIN_WORKERS = 16  # leaves work for a cluster that grows
_PIECE_BYTES = 2**23  # Dask warns of a task that holds 10 MB

_usable_cores = cache(loky.cpu_count)  # honours affinity masks and container quotas

# BLAS has one setting for the whole process, so the calls of all threads keep one account.
_blas_lock = threading.Lock()
_blas_limits: list[int] = []
_blas_originals: dict[str, tuple[Any, int]] = {}  # each library, and its threads before the first limit

_jobs: dict[int, Callable[[Any], Any]] = {}  # on a Dask worker: each job, while Dask keeps its pickle
_unpickling = threading.Lock()
_is_in_task = ContextVar("is_in_task", default=False)


@dataclass(frozen=True)
class Threads:
    """The user's `n_jobs`, `progress` and `client`, and maps that obey them."""

    n_jobs: int | None = None
    progress: bool = False
    client: Any = None

    def __post_init__(self) -> None:
        if self.n_jobs not in (None, -1):
            checks.integer("n_jobs", self.n_jobs, minimum=1)

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (1,)  # a worker's task has one core

    @property
    def count(self) -> int:
        return _usable_cores() if self.n_jobs is None or self.n_jobs == -1 else int(self.n_jobs)

    def map(
        self, function: Callable[[Item], Output], items: Sequence[Item], description: str
    ) -> Iterator[Output]:
        """Apply `function` to each item in this process, and yield the results in order."""
        if self.count == 1 or len(items) <= 1:
            yield from self._with_progress(map(function, items), len(items), description)
            return
        pool = ThreadPoolExecutor(self.count)
        try:
            outputs = ordered_map(lambda item: pool.submit(function, item), items, n_workers=self.count)
            yield from self._with_progress(outputs, len(items), description)
        finally:
            pool.shutdown(cancel_futures=True)  # a task that outlived us could put a lifted limit back

    def spread(
        self, function: Callable[[Item], Output], items: Sequence[Item], description: str
    ) -> Iterator[Output]:
        """Map on the Dask cluster, or on threads if there is none. `function` must return all its results."""
        if self.client is None:
            yield from self.map(function, items, description)
            return
        with on_cluster(self.client, function) as map_job:
            yield from self._with_progress(map_job(items), len(items), description)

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

    def _with_progress(self, outputs: Iterable[Output], total: int, description: str) -> Iterator[Output]:
        with progress_bar(description, total, show=self.progress) as bar:
            for output in outputs:
                bar.update()
                yield output


def blocks(length: int, size: int) -> list[slice]:
    """Cut `range(length)` into slices of at most `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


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


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """Limit BLAS for a block. The lowest limit in force holds, and the last block to end lifts it."""
    libraries = ThreadpoolController().select(user_api="blas").lib_controllers
    with _blas_lock:
        for library in libraries:
            _blas_originals.setdefault(library.filepath, (library, library.num_threads))
        _blas_limits.append(count)
    try:
        _apply_blas_limits()
        yield
    finally:
        with _blas_lock:
            _blas_limits.remove(count)
        _apply_blas_limits()


def one_blas_thread() -> AbstractContextManager[None]:
    """Keep BLAS's sums in one order, and its threads out of the way of ours."""
    return blas_threads(1)


def one_openmp_thread() -> AbstractContextManager[object]:
    """Limit OpenMP, whose setting belongs to the calling thread."""
    return ThreadpoolController().select(user_api="openmp").limit(limits=1)


@contextmanager
def on_cluster(client: Any, job: Callable[[Any], Any]) -> Iterator[Mapper]:
    """Send a job to a Dask cluster once, and provide a function that maps it over items.

    The job must be no closure, whose kernels would be compiled anew on the workers.
    """
    our_version = import_module("scclustval").__version__

    def run(pickled: Any, item: Any) -> Any:
        """Travel as code, so that the check also runs on a worker whose release lacks it."""
        their_version = import_module("scclustval").__version__
        if their_version != our_version:
            raise InputValueError(
                f"A Dask worker has scclustval {their_version}, and this process {our_version}, so their "
                "runs could differ. Install the same version on the workers."
            )
        return import_module(__name__)._call_pickled(pickled, item)

    group = f"scclustval-{uuid4().hex}"
    threads_by_worker = client.nthreads()
    n_threads = sum(threads_by_worker.values())
    # Until a group has over two tasks per thread, Dask would give them all to the worker that holds the job.
    first_workers = islice(cycle(threads_by_worker), 2 * n_threads)
    downloads = ThreadPoolExecutor()  # Dask's executor hangs if a lost result fails when it is computed again
    uploaded = _upload(client, job)

    def submit(item: Any) -> Future[Any]:
        key = group, uuid4().hex
        worker = next(first_workers, None)
        task = client.submit(run, uploaded, item, key=key, workers=worker, allow_other_workers=bool(worker))
        return downloads.submit(task.result)

    try:
        yield partial(ordered_map, submit, n_workers=max(n_threads, _MIN_WORKERS))
    finally:
        downloads.shutdown(wait=False, cancel_futures=True)
        uploaded.cancel()  # and with it every task that needs it


def computed(array: Any) -> Any:
    """Compute part of a Dask array. A task does so on the spot, unless the cluster holds the chunks."""
    if not _is_in_task.get():
        return array.compute()
    from distributed import futures_of, worker_client

    if not futures_of(array):
        return array.compute(scheduler="synchronous")
    with worker_client() as client:
        return array.compute(scheduler=client)


def _apply_blas_limits() -> None:
    with _blas_lock:
        for library, original in _blas_originals.values():
            library.set_num_threads(min(_blas_limits, default=original))
        if not _blas_limits:
            _blas_originals.clear()


def _upload(client: Any, job: Callable[[Any], Any]) -> Any:
    """Make a job's pickle the result of tasks. Unlike scattered data, that survives the loss of a worker."""
    import cloudpickle

    pickled = np.frombuffer(cloudpickle.dumps(job), np.uint8)
    first, *others = np.split(pickled, range(_PIECE_BYTES, len(pickled), _PIECE_BYTES))
    pieces = [first, *(client.submit(np.asarray, piece, pure=False) for piece in others)]
    return client.submit(np.concatenate, pieces, key=(f"scclustval-job-{uuid4().hex}", 0))


def _call_pickled(pickled: Any, item: Any) -> Any:
    """Apply a job to an item on a Dask worker, which unpickles each job only once."""
    with _unpickling:
        if id(pickled) not in _jobs:
            _jobs[id(pickled)] = pickle.loads(pickled)
            weakref.finalize(pickled, _jobs.pop, id(pickled))
    _is_in_task.set(True)
    with one_blas_thread():
        return _jobs[id(pickled)](item)
