"""Parallel maps whose results come back in order, so that no sum depends on `n_jobs`."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import loky

from . import checks
from .cluster import deliver
from .messages import progress_bar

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
