"""What a worker needs to know to do runs."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from scipy import sparse

from .._clustering import Clusterer, Method, Openings, Run
from .._core import digest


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
