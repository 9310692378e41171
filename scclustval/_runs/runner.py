"""The one way that runs get done: on workers, with a progress bar and a checkpoint."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from .._clustering import Run
from .._core import Threads, progress_bar
from .._errors import InputTypeError, InputValueError
from .checkpoint import Checkpoint
from .jobs import Job, Task
from .workers import start_workers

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
