"""One function on many items, on a Dask cluster. The function and its data travel to each worker once."""

import pickle
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from typing import Any, NamedTuple

from .._errors import InputValueError
from .thread_limits import one_blas_thread

_MIN_WORKERS = 16  # leaves work for a cluster that grows
_unpacking = threading.Lock()
_is_in_task = ContextVar("is_in_task", default=False)


class Delivered(NamedTuple):
    """Where to submit items, the light function to submit them to, and how many workers to keep busy."""

    executor: Executor
    function: Callable[[Any], Any]
    n_workers: int


def _call_delivered(ticket: str, item: Any) -> Any:
    from distributed import get_worker

    delivery: Any = get_worker().plugins[ticket]
    with _unpacking:
        if isinstance(delivery.job, bytes):
            delivery.job = pickle.loads(delivery.job)
    _is_in_task.set(True)
    with one_blas_thread():
        return delivery.job(item)


def computed(array: Any) -> Any:
    """Compute part of a Dask array. A task does so on the spot, unless the cluster holds the chunks."""
    if not _is_in_task.get():
        return array.compute()
    from distributed import futures_of, worker_client

    if not futures_of(array):
        return array.compute(scheduler="synchronous")
    with worker_client() as client:
        return array.compute(scheduler=client)


@contextmanager
def deliver(client: Any, job: Callable[[Any], Any]) -> Iterator[Delivered]:
    """Put a function on every worker. It must be no closure, whose kernels would be compiled anew there."""
    import cloudpickle
    from distributed import WorkerPlugin

    class Delivery(WorkerPlugin):
        """Unlike scattered data, a plugin also reaches a worker that joins or restarts later.

        A worker dies if it cannot load a plugin. So this one holds only bytes, which a task unpacks.
        """

        job = b""

    def run(item: Any) -> Any:
        """Travel as code, so that the check also runs on a worker whose release lacks it."""
        if (theirs := import_module("scclustval").__version__) != ours:
            raise InputValueError(
                f"A Dask worker has scclustval {theirs}, and this process {ours}, so their runs could "
                f"differ. Install the same version on the workers."
            )
        return import_module(__name__)._call_delivered(ticket, item)

    ours = import_module("scclustval").__version__
    ticket, delivery = f"scclustval-{uuid.uuid4().hex}", Delivery()
    delivery.job = cloudpickle.dumps(job)
    try:
        client.register_plugin(delivery, name=ticket)
        n_workers = max(sum(client.nthreads().values()), _MIN_WORKERS)
        yield Delivered(client.get_executor(pure=False), run, n_workers)
    finally:
        with suppress(KeyError, ValueError):  # it may not have reached every worker, or the scheduler
            client.unregister_worker_plugin(ticket)
