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
_PARCEL_BYTES = 2**28  # Dask cannot send a plugin of 4 GB, which the neighbours of 16 million cells fill
_unpacking = threading.Lock()
_is_in_task = ContextVar("is_in_task", default=False)


class Delivered(NamedTuple):
    """Where to submit items, the light function to submit them to, and how many workers to keep busy."""

    executor: Executor
    function: Callable[[Any], Any]
    n_workers: int


def _call_delivered(tickets: list[str], item: Any) -> Any:
    from distributed import get_worker

    parcels: list[Any] = [get_worker().plugins[ticket] for ticket in tickets]
    with _unpacking:
        if isinstance(parcels[0].contents, bytes):
            job = pickle.loads(b"".join(parcel.contents for parcel in parcels))
            for parcel in parcels:
                parcel.contents = job
    _is_in_task.set(True)
    with one_blas_thread():
        return parcels[0].contents(item)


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

    class Parcel(WorkerPlugin):
        """Unlike scattered data, a plugin also reaches a worker that joins or restarts later.

        A worker dies if it cannot load a plugin. So this one holds only bytes, which a task unpacks.
        """

        def __init__(self, contents: bytes) -> None:
            self.contents = contents

    def run(item: Any) -> Any:
        """Travel as code, so that the check also runs on a worker whose release lacks it."""
        if (theirs := import_module("scclustval").__version__) != ours:
            raise InputValueError(
                f"A Dask worker has scclustval {theirs}, and this process {ours}, so their runs could "
                f"differ. Install the same version on the workers."
            )
        return import_module(__name__)._call_delivered(tickets, item)

    ours = import_module("scclustval").__version__
    packed = cloudpickle.dumps(job)
    starts = range(0, len(packed), _PARCEL_BYTES)
    tickets = [f"scclustval-{uuid.uuid4().hex}" for _ in starts]
    try:
        for ticket, start in zip(tickets, starts, strict=True):
            client.register_plugin(Parcel(packed[start : start + _PARCEL_BYTES]), name=ticket)
        del packed
        n_workers = max(sum(client.nthreads().values()), _MIN_WORKERS)
        yield Delivered(client.get_executor(pure=False), run, n_workers)
    finally:
        for ticket in tickets:
            with suppress(KeyError, ValueError):  # it may not have reached every worker, or the scheduler
                client.unregister_worker_plugin(ticket)
