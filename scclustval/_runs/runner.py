"""The one way that runs get done: on workers, with a progress bar and a checkpoint."""

import multiprocessing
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

from .._core.digests import digest
from .._core.files import atomic
from .._core.messages import logger, progress_bar, warn
from .._errors import InputTypeError, InputValueError
from .threads import Mapper, Threads, on_cluster, ordered_map

_CHECKPOINT_FORMAT = 1


class Run(NamedTuple):
    """Labels from `number_by_size`, and their value of the objective."""

    labels: np.ndarray
    quality: float


class Task(NamedTuple):
    """What sets one run of a job apart from the others."""

    resolution: float
    seed: int


Directory: TypeAlias = str | PathLike[str]
Session: TypeAlias = Callable[[Sequence[Task]], Iterator[tuple[Task, Run]]]


class Job(ABC):
    """The data that many runs share. It travels to each worker once."""

    method: Any  # the clustering method, whose `algorithm` and `flavor` decide where the runs are done
    n_labels: int

    @abstractmethod
    def fingerprint(self) -> str:
        """Hash all that determines a run, apart from its task."""

    @abstractmethod
    def __call__(self, batch: Sequence[Task]) -> list[Run]:
        """Do the runs of one batch of tasks."""

    def batches(self, tasks: Sequence[Task]) -> list[list[Task]]:
        """Group the tasks that are cheaper together."""
        return [[task] for task in tasks]


def grid(resolutions: Sequence[float], seeds: Sequence[int]) -> list[Task]:
    return [Task(float(resolution), seed) for resolution in resolutions for seed in seeds]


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
            _start_workers(job, self.threads) as map_job,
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
                for batch, runs in zip(batches, map_job(batches), strict=True):
                    bar.update(len(batch))
                    for task, run in zip(batch, runs, strict=True):
                        if checkpoint:
                            checkpoint.save(task, run)
                        yield task, run

            yield session


class Checkpoint:
    """One job's runs: a folder named by its fingerprint, with a file for each run."""

    def __init__(self, directory: Path, job: Job) -> None:
        if callable(job.method.algorithm):
            raise InputValueError(
                "`checkpoint` cannot tell whether a callable `algorithm` has changed since the runs were "
                "saved. Use a built-in algorithm, or no checkpoint."
            )
        self._fingerprint = job.fingerprint()
        self._n_labels = job.n_labels
        self._folder = directory / f"v{_CHECKPOINT_FORMAT}-{self._fingerprint}"
        self._folder.mkdir(parents=True, exist_ok=True)

    def save(self, task: Task, run: Run) -> None:
        seal = self._seal(task, run)
        with atomic(self._path(task)) as path:
            np.savez_compressed(
                path, format_version=_CHECKPOINT_FORMAT, labels=run.labels, quality=run.quality, seal=seal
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
                    saved["format_version"] == _CHECKPOINT_FORMAT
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


def _start_workers(job: Job, threads: Threads) -> AbstractContextManager[Mapper]:
    """Provide a function that maps batches of tasks to their runs, in order."""
    # A user's function may seed Python's global generator, from which a Dask worker draws at any time.
    if callable(job.method.algorithm):
        if threads.client is not None:
            logger.warning("A function as `algorithm` runs in this process, and not on the Dask cluster")
        return nullcontext(partial(map, job))
    if threads.client is not None:
        return on_cluster(threads.client, job)
    # The libraries hold the GIL. Even one run gets a process, because igraph offers no way to read
    # its generator and so none to restore it. A daemon may not have children, and makes do.
    if job.method.flavor != "numba" and not multiprocessing.current_process().daemon:
        return _in_processes(job, threads.count)
    return _in_threads(job, threads.count)


@contextmanager
def _in_threads(job: Job, n_workers: int) -> Iterator[Mapper]:
    pool = ThreadPoolExecutor(n_workers)
    try:
        yield partial(ordered_map, lambda batch: pool.submit(job, batch), n_workers=n_workers)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for runs under way


@contextmanager
def _in_processes(job: Job, n_workers: int) -> Iterator[Mapper]:
    # Unlike multiprocessing, loky does not rerun the user's script in each worker.
    pool = loky.ProcessPoolExecutor(n_workers, initializer=_receive, initargs=(job,))
    try:
        yield partial(ordered_map, partial(pool.submit, _run_received), n_workers=n_workers)
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


_received: list[Job] = []  # in a worker process: its job


def _receive(job: Job) -> None:
    _received[:] = [job]


def _run_received(batch: Sequence[Task]) -> list[Run]:
    return _received[0](batch)
