"""A set of runs on the same cells, and what any subset of them agrees on."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._clustering import Method, Openings
from .._core import Threads, describe_scores
from .._runs import GraphJob, Runner, Session, Task, grid
from ..metrics import Distinct, merge_similar, pairwise


class Consensus(NamedTuple):
    """What some runs have in common."""

    labels: np.ndarray  # the representative partition
    ecc: np.ndarray  # float32
    statistics: dict[str, Any]

    @property
    def k(self) -> int:
        """The number of clusters of the representative."""
        return int(self.labels.max()) + 1


class _Record(NamedTuple):
    k: int
    quality: float
    partition: int


class Ensemble:
    """Runs on one graph. Each distinct partition is held once, and no task is done twice."""

    def __init__(self, threads: Threads, ecs_threshold: float = 1.0) -> None:
        self.session: Session | None = None  # while it is open
        self._threads, self._ecs_threshold = threads, ecs_threshold
        self._distinct = Distinct()
        self._records: dict[Task, _Record] = {}
        self._consensuses: dict[bytes, Consensus] = {}

    def run(self, resolutions: Sequence[float], seeds: Sequence[int]) -> pd.DataFrame:
        """Do whichever of these runs are not done yet, and return the table of all of them."""
        assert self.session is not None
        tasks = grid(resolutions, seeds)
        for task, run in self.session([task for task in tasks if task not in self._records]):
            position = self._distinct.add(run.labels)
            self._records[task] = _Record(int(run.labels.max()) + 1, run.quality, position)
        return self._table(tasks)

    @property
    def runs(self) -> pd.DataFrame:
        """All runs so far."""
        return self._table(self._records)

    def labels(self, resolution: float, seed: int) -> np.ndarray:
        """Give the labels of a run that is done."""
        return self._distinct.partitions[self._records[Task(resolution, seed)].partition]

    def consensus(self, runs: pd.DataFrame) -> Consensus:
        """Summarise some rows of `runs`. The ECC of a single run is NaN."""
        positions, weights = self._count_partitions(runs)
        key = positions.tobytes() + weights.tobytes()
        if key not in self._consensuses:
            partitions = [self._distinct.partitions[position] for position in positions]
            ecc, similarity = pairwise(partitions, weights, self._threads)
            chosen, totals = merge_similar(similarity, weights, self._ecs_threshold)
            self._consensuses[key] = Consensus(
                partitions[chosen[0]], ecc.astype("f4"), _describe(ecc, totals)
            )
        return self._consensuses[key]

    def group(self, runs: pd.DataFrame, by: str | list[str]) -> dict[Any, Consensus]:
        """Summarise each group of rows."""
        return {key: self.consensus(rows) for key, rows in runs.groupby(by)}

    def ecc_error(self, runs: pd.DataFrame) -> float:
        """Give the standard error of the mean ECC of three runs or more, by the jackknife."""
        (positions, weights), n_runs = self._count_partitions(runs), len(runs)
        partitions = [self._distinct.partitions[position] for position in positions]
        similarity = pairwise(partitions, weights, self._threads).similarity
        with_others = (similarity @ weights - 1).repeat(weights)
        return float(2 * with_others.std(ddof=1) / (n_runs - 2) / np.sqrt(n_runs))

    def representatives(self, resolutions: Sequence[float]) -> list[np.ndarray]:
        """Give the representative labels of all runs at each resolution."""
        runs = self.runs
        return [self.consensus(runs[runs["resolution"] == at]).labels for at in resolutions]

    def _count_partitions(self, runs: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """List the distinct ones in the order of `runs`, and not of arrival, which a checkpoint changes."""
        tasks = map(Task, runs["resolution"], runs["seed"])
        codes, positions = pd.factorize(np.array([self._records[task].partition for task in tasks]))
        return positions, np.bincount(codes)

    def _table(self, tasks: Iterable[Task]) -> pd.DataFrame:
        rows = [(*task, *self._records[task][:2]) for task in sorted(tasks)]
        return pd.DataFrame(rows, columns=["resolution", "seed", "k", "quality"])


@contextmanager
def open_ensemble(
    adjacency: sparse.csr_matrix,
    method: Method,
    runner: Runner,
    *,
    ecs_threshold: float = 1.0,
    description: str = "Clustering",
    openings: Openings | None = None,
    earlier: Ensemble | None = None,
) -> Iterator[Ensemble]:
    """Provide a new or an earlier ensemble, with workers ready. Summaries stay available afterwards."""
    ensemble = earlier or Ensemble(runner.threads, ecs_threshold)
    with runner.open(GraphJob(adjacency, method, openings), description) as ensemble.session:
        yield ensemble
    ensemble.session = None  # which holds the graph


def _describe(ecc: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    n_runs = int(weights.sum())
    return {
        "n_runs": n_runs,
        "n_partitions": len(weights),
        "top_frequency": weights[0] / n_runs,
        **describe_scores(ecc),
        "ic": 1 / (1 / n_runs + (1 - 1 / n_runs) * ecc.mean()),
    }
