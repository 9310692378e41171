"""A set of runs on the same cells, and what any subset of them agrees on."""

import itertools
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._clustering.algorithms import Openings
from .._clustering.community import Clusterer, Method
from .._core import checks
from .._core.contingencies import contingency
from .._core.digests import digest
from .._core.labels import describe_scores, members
from .._runs.runner import Job, Run, Runner, Session, Task, grid
from .._runs.threads import Threads
from ..metrics._element_centric import DistinctPartitions, merge_similar
from ..metrics._pairwise import pairwise

DEFAULT_RESOLUTIONS = (0.05, *(step / 10 for step in range(1, 21)))


class Consensus(NamedTuple):
    """What some runs have in common."""

    labels: np.ndarray  # the representative partition
    ecc: np.ndarray  # float32
    statistics: dict[str, Any]

    @property
    def k(self) -> int:
        """The number of clusters of the representative."""
        return int(self.labels.max()) + 1


class Sweep(NamedTuple):
    """The tables of runs at several resolutions, and the consensus for each number of clusters."""

    tables: dict[str, pd.DataFrame]
    by_k: dict[int, Consensus]

    def tree(self) -> dict[str, pd.DataFrame]:
        """Tabulate how the clusters split as k rises."""
        labels = {k: consensus.labels for k, consensus in self.by_k.items()}
        return tree_tables(labels, {k: consensus.ecc for k, consensus in self.by_k.items()})


class Ensemble:
    """Runs on one graph. Each distinct partition is held once, and no task is done twice."""

    def __init__(self, threads: Threads, ecs_threshold: float = 1.0) -> None:
        self._threads = threads
        self._ecs_threshold = ecs_threshold
        self._session: Session | None = None
        self._distinct = DistinctPartitions()
        self._positions: dict[Task, int] = {}  # of each run's partition among the distinct ones
        self._rows: dict[Task, tuple[float, int, int, float]] = {}
        self._consensuses: dict[bytes, Consensus] = {}

    @contextmanager
    def open(
        self,
        adjacency: sparse.csr_matrix,
        method: Method,
        runner: Runner,
        description: str = "Clustering",
        openings: Openings | None = None,
    ) -> Iterator["Ensemble"]:
        """Keep workers ready for `run`. The runs and their summaries stay available afterwards."""
        with runner.open(GraphJob(adjacency, method, openings), description) as self._session:
            yield self
        self._session = None  # which holds the graph

    def run(self, resolutions: Sequence[float], seeds: Sequence[int]) -> pd.DataFrame:
        """Do whichever of these runs are not done yet, and return the table of all of them."""
        assert self._session is not None
        tasks = grid(resolutions, seeds)
        for task, run in self._session([task for task in tasks if task not in self._rows]):
            self._positions[task] = self._distinct.add(run.labels)
            self._rows[task] = (*task, int(run.labels.max()) + 1, run.quality)
        return self._table(tasks)

    @property
    def runs(self) -> pd.DataFrame:
        """All runs so far."""
        return self._table(self._rows)

    def labels(self, resolution: float, seed: int) -> np.ndarray:
        """Return the labels of a run that is done."""
        return self._distinct.partitions[self._positions[Task(resolution, seed)]]

    def consensus(self, runs: pd.DataFrame) -> Consensus:
        """Summarise some rows of `runs`. The ECC of a single run is NaN."""
        positions, weights = self._count_partitions(runs)
        key = positions.tobytes() + weights.tobytes()
        if key not in self._consensuses:
            partitions = [self._distinct.partitions[position] for position in positions]
            ecc, similarity = pairwise(partitions, weights, self._threads)
            chosen, totals = merge_similar(similarity, weights, self._ecs_threshold)
            representative = partitions[chosen[0]]
            self._consensuses[key] = Consensus(representative, ecc.astype("f4"), _statistics(ecc, totals))
        return self._consensuses[key]

    def group(self, runs: pd.DataFrame, by: str | list[str]) -> dict[Any, Consensus]:
        return {key: self.consensus(rows) for key, rows in runs.groupby(by)}

    def ecc_error(self, runs: pd.DataFrame) -> float:
        """Estimate the standard error of the mean ECC of three runs or more, by the jackknife."""
        positions, weights = self._count_partitions(runs)
        partitions = [self._distinct.partitions[position] for position in positions]
        similarity = pairwise(partitions, weights, self._threads).similarity
        with_others = (similarity @ weights - 1).repeat(weights)
        return float(2 * with_others.std(ddof=1) / (len(runs) - 2) / np.sqrt(len(runs)))

    def representatives(self, resolutions: Sequence[float]) -> list[np.ndarray]:
        """Return the representative labels of all runs at each resolution."""
        runs = self.runs
        return [self.consensus(runs[runs["resolution"] == resolution]).labels for resolution in resolutions]

    def _count_partitions(self, runs: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """List the distinct ones in the order of `runs`, and not of arrival, which a checkpoint changes."""
        tasks = map(Task, runs["resolution"], runs["seed"])
        codes, positions = pd.factorize(np.array([self._positions[task] for task in tasks]))
        return positions, np.bincount(codes)

    def _table(self, tasks: Iterable[Task]) -> pd.DataFrame:
        rows = [self._rows[task] for task in sorted(tasks)]
        return pd.DataFrame(rows, columns=["resolution", "seed", "k", "quality"])


def open_ensemble(
    adjacency: sparse.csr_matrix, method: Method, runner: Runner, *, description: str = "Clustering"
) -> AbstractContextManager[Ensemble]:
    return Ensemble(runner.threads).open(adjacency, method, runner, description)


def choose_resolutions(
    given: Any, method: Method, adjacency: sparse.csr_matrix, default: tuple[float, ...] = DEFAULT_RESOLUTIONS
) -> list[float]:
    """Check the user's resolutions, or scale the default ones to the objective."""
    if checked := check_resolutions(given):
        return checked
    unit = method.resolution_unit(adjacency)
    return [float(f"{unit * resolution:.6g}") for resolution in default]


def check_resolutions(given: Any, name: str = "resolutions") -> list[float] | None:
    """Return distinct positive resolutions, ascending; or `None` for the default."""
    if given is None:
        return None
    return sorted(checks.number(name, value) for value in checks.several(name, given))


def summarise(ensemble: Ensemble, runs: pd.DataFrame) -> Sweep:
    """Summarise runs by resolution, by number of clusters, and by both."""
    by_k = ensemble.group(runs, "k")
    by_resolution = pd.DataFrame(
        {"resolution": resolution, "k": consensus.k} | consensus.statistics
        for resolution, consensus in ensemble.group(runs, "resolution").items()
    )
    resolution_k = pd.DataFrame(
        {"resolution": resolution, "k": k} | consensus.statistics
        for (resolution, k), consensus in ensemble.group(runs, ["resolution", "k"]).items()
    )
    runs_at_resolution = resolution_k.groupby("resolution")["n_runs"].transform("sum")
    resolution_k.insert(3, "frequency", resolution_k["n_runs"] / runs_at_resolution)
    tables = {
        "runs": runs,
        "by_resolution": by_resolution,
        "by_k": pd.DataFrame({"k": k} | consensus.statistics for k, consensus in by_k.items()),
        "resolution_k": resolution_k,
    }
    return Sweep(tables, by_k)


def tree_tables(labels: Mapping[int, np.ndarray], ecc: Mapping[int, np.ndarray]) -> dict[str, pd.DataFrame]:
    """List the clusters at each k, and how many cells each takes from each cluster of the k before."""
    clusters = [
        (k, str(cluster), len(cells), float(ecc[k][cells].mean(dtype=np.float64)))
        for k in labels
        for cluster, cells in enumerate(members(labels[k]))
        if len(cells)
    ]
    splits = []
    for parent_k, k in itertools.pairwise(labels):
        table = contingency(labels[parent_k], labels[k])
        flows = zip(table.rows, table.columns, table.counts, strict=True)
        splits += [(parent_k, str(parent), k, str(child), count) for parent, child, count in flows]
    return {
        "tree": pd.DataFrame(clusters, columns=["k", "cluster", "n_cells", "ecc"]),
        "splits": pd.DataFrame(splits, columns=["parent_k", "parent", "k", "cluster", "n_cells"]),
    }


def _statistics(ecc: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
    n_runs = int(weights.sum())
    return {
        "n_runs": n_runs,
        "n_partitions": len(weights),
        "top_frequency": weights[0] / n_runs,
        **describe_scores(ecc),
        "ic": 1 / (1 / n_runs + (1 - 1 / n_runs) * ecc.mean()),
    }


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
