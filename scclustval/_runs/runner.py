"""The one way that runs get done: on workers, with a progress bar and a checkpoint."""

import multiprocessing
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import loky
import numpy as np
from scipy import sparse

from .._clustering.algorithms import Openings
from .._clustering.community import Clusterer, Method, Run
from .._core.digests import digest
from .._core.files import atomic
from .._core.messages import logger, progress_bar, warn
from .._errors import InputTypeError, InputValueError
from .threads import Threads, deliver, ordered_map


class Task(NamedTuple):
    """One run of a job."""

    resolution: float
    seed: int


def grid(resolutions: Sequence[float], seeds: Sequence[int]) -> list[Task]:
    """List every seed at every resolution."""
    return [Task(float(resolution), seed) for resolution in resolutions for seed in seeds]


class Job(ABC):
    """The data that many runs share. It travels to each worker once."""

    method: Method
    n_labels: int

    @abstractmethod
    def fingerprint(self) -> str:
        """Hash all that determines a run, apart from its task."""

    @abstractmethod
    def __call__(self, batch: Sequence[Task]) -> list[Run]:
        """Do one of the `batches`."""

    def batches(self, tasks: Sequence[Task]) -> list[list[Task]]:
        """Group the tasks that are cheaper together."""
        return [[task] for task in tasks]


class GraphJob(Job):
    """Runs on one fixed graph."""

    def __init__(
        self, adjacency: sparse.csr_matrix, method: Method, openings: Openings | None = None
    ) -> None:
        self._openings = openings
        self.adjacency, self.method, self.n_labels = adjacency, method, adjacency.shape[0]
        self._clusterer: Clusterer | None = None
        self._preparing = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return GraphJob, (self.adjacency, self.method)

    def fingerprint(self) -> str:
        """Hash the method and the graph's values, whichever types hold them."""
        graph = self.adjacency
        arrays = graph.indptr.astype("<i8"), graph.indices.astype("<u4"), graph.data.astype("<f8")
        return digest("graph", self.method.identity, *arrays)

    def __call__(self, batch: Sequence[Task]) -> list[Run]:
        """Cluster the graph, preparing it if this is the worker's first batch."""
        with self._preparing:
            clusterer = self._clusterer = self._clusterer or Clusterer(
                self.adjacency, self.method, self._openings
            )
        return [clusterer(*task) for task in batch]


FORMAT_VERSION = 1


class Checkpoint:
    """One job's runs: a folder named by its fingerprint, with a file for each run."""

    def __init__(self, directory: Path, job: Job) -> None:
        if callable(job.method.algorithm):
            raise InputValueError(
                "`checkpoint` cannot tell whether a callable `algorithm` has changed since the runs were "
                "saved. Use a built-in algorithm, or no checkpoint."
            )
        self._fingerprint, self._n_labels = job.fingerprint(), job.n_labels
        self._folder = directory / f"v{FORMAT_VERSION}-{self._fingerprint}"
        self._folder.mkdir(parents=True, exist_ok=True)

    def save(self, task: Task, run: Run) -> None:
        """Write a run."""
        with atomic(self._path(task)) as path:
            np.savez_compressed(
                path,
                format_version=FORMAT_VERSION,
                labels=run.labels,
                quality=run.quality,
                seal=self._seal(task, run),
            )

    def load(self, task: Task) -> Run | None:
        """Read a run, if an intact one was saved for this very job and task."""
        path = self._path(task)
        if not path.exists():
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
                run = Run(saved["labels"], float(saved["quality"]))
                if (
                    saved["format_version"] == FORMAT_VERSION
                    and saved["seal"] == self._seal(task, run)
                    and run.labels.shape == (self._n_labels,)
                ):
                    return run
        except Exception:  # zipfile, zlib and NumPy each fail in their own ways
            pass
        warn(f"The checkpoint file {path} is damaged or belongs to another run. That run is done again.")
        return None

    def _path(self, task: Task) -> Path:
        return self._folder / f"resolution{task.resolution!r}-seed{task.seed}.npz"

    def _seal(self, task: Task, run: Run) -> str:
        return digest(self._fingerprint, f"{task.resolution!r} {task.seed} {run.quality!r}", run.labels)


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


Directory: TypeAlias = str | PathLike[str]
Session: TypeAlias = Callable[[Sequence[Task]], Iterator[tuple[Task, Run]]]


class Runner:
    """The user's choices of how to compute. None of them changes a result."""

    def __init__(
        self,
        n_jobs: int | None = None,
        progress: bool = False,
        client: Any = None,
        checkpoint: Directory | None = None,
    ) -> None:
        if client is not None and not hasattr(client, "nthreads"):
            raise InputTypeError(f"`client` must be a dask.distributed.Client, not {client!r}.")
        self.threads = Threads(n_jobs, progress, client)
        self._directory = None if checkpoint is None else Path(checkpoint).expanduser()
        if self._directory and self._directory.is_file():
            raise InputValueError(f"`checkpoint` must be a folder, but {self._directory} is a file.")

    @contextmanager
    def open(self, job: Job, description: str = "Clustering") -> Iterator[Session]:
        """Start workers for a job, and provide a function that does tasks and yields their runs."""
        checkpoint = Checkpoint(self._directory, job) if self._directory else None
        with (
            start_workers(job, self.threads.count, self.threads.client) as workers,
            progress_bar(description, 0, show=self.threads.progress, unit="run") as bar,
        ):

            def session(tasks: Sequence[Task]) -> Iterator[tuple[Task, Run]]:
                to_do = []
                for task in tasks:
                    if checkpoint and (saved := checkpoint.load(task)):
                        yield task, saved
                    else:
                        to_do.append(task)
                bar.total = bar.n + len(to_do)
                batches = job.batches(to_do)
                for batch, runs in zip(batches, workers(batches), strict=True):
                    bar.update(len(batch))
                    for task, run in zip(batch, runs, strict=True):
                        if checkpoint:
                            checkpoint.save(task, run)
                        yield task, run

            yield session
