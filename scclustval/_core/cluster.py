"""One function on many items, on a Dask cluster. The function and its data travel to each worker once."""

import pickle
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from itertools import cycle, islice
from typing import Any
from uuid import uuid4

import numpy as np

from .._errors import InputValueError
from .thread_limits import one_blas_thread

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
