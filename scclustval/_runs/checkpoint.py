"""Finished runs on disk. `docs/storage.md` describes the format."""

from pathlib import Path

import numpy as np

from .._clustering import Run
from .._core import atomic, digest, warn
from .._errors import InputValueError
from .jobs import Job, Task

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
