"""Repeated clusterings of subsamples into given numbers of clusters, for consensus clustering."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy

from .._core.jit import kernel
from .._core.matrices import Matrix, to_dense
from .._errors import InputValueError
from .._graphs.space import draw_cells
from .._runs.runner import Runner, grid
from .._runs.threads import Threads, one_blas_thread, one_openmp_thread
from .ensemble import open_ensemble
from .resolutions import sweep_targets
from .subsamples import SubsampleJob

Linkage: TypeAlias = Literal["complete", "average", "single", "ward"]
LINKAGES = get_args(Linkage)
MAX_HIERARCHICAL_CELLS = 10_000
MAX_REPEATS = 2**16 - 1  # the tallies are 16 bits wide

Repeat: TypeAlias = tuple[np.ndarray, list[np.ndarray]]  # a subsample's cells, and their labels for each k


def coordinate_repeats(
    points: Matrix,
    ks: Sequence[int],
    algorithm: str,
    linkage: str,
    fraction: float,
    seeds: Sequence[int],
    threads: Threads,
) -> Iterator[Repeat]:
    """Cluster each subsample's coordinates, by "hierarchical" or "kmeans"."""
    from sklearn.exceptions import ConvergenceWarning

    def repeat(seed: int) -> Repeat:
        cells = draw_cells(points.shape[0], fraction, seed)
        if algorithm == "kmeans":
            return cells, _kmeans(points[cells], ks, seed)
        return cells, _hierarchical(points[cells], ks, linkage)

    if algorithm == "hierarchical":  # each tree holds all of its distances
        n_trees_in_memory = max(int(5e8 // points.shape[0] ** 2), 1)
        threads = Threads(min(threads.count, n_trees_in_memory), threads.progress)
    with one_blas_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # fewer distinct cells than clusters
        yield from threads.map(repeat, seeds, "Consensus")


def resolutions_for(
    job: SubsampleJob, ks: Sequence[int], seeds: Sequence[int], runner: Runner
) -> dict[int, float]:
    """Find a resolution for each k on the graph of all cells, warning of those that have none."""
    adjacency = job.resampler.whole()
    with open_ensemble(adjacency, job.method, runner, description="Resolutions") as ensemble:
        _, search = sweep_targets(ensemble, ks, seeds[:5], job.method.resolution_unit(adjacency))
    search = search.dropna()
    if search.empty:
        raise InputValueError("The graph gives none of `n_clusters`. Ask for others, or raise `n_neighbors`.")
    return dict(zip(search["k"], search["resolution"], strict=True))


def graph_repeats(
    job: SubsampleJob, resolutions: Sequence[float], seeds: Sequence[int], runner: Runner
) -> Iterator[Repeat]:
    """Cluster each subsample's graph at each resolution."""
    with runner.open(job, "Consensus") as session:
        runs = session(grid(sorted(set(resolutions)), seeds))
        for seed, of_seed in groupby(runs, lambda done: done[0].seed):
            labels = {task.resolution: run.labels for task, run in of_seed}
            yield job.cells(seed), [labels[resolution] for resolution in resolutions]


def choose_pairs(n_cells: int, n_pairs: int, seed: int) -> np.ndarray:
    """List all pairs of cells, or a uniform sample if there are more than `n_pairs`."""
    if n_cells * (n_cells - 1) // 2 <= n_pairs:
        return np.array(np.triu_indices(n_cells, 1), dtype=np.uint32)
    rng = np.random.default_rng([seed, 1])  # apart from the streams that draw the subsamples
    first = np.sort(rng.integers(n_cells, size=n_pairs))
    return np.array([first, (first + rng.integers(1, n_cells, size=n_pairs)) % n_cells], dtype=np.uint32)


def pac_by_repeat(
    repeats: Iterable[Repeat], ks: Sequence[int], n_cells: int, pairs: np.ndarray, limits: tuple[float, float]
) -> pd.DataFrame:
    """Tabulate the PAC of each k after each repeat."""
    drawn = np.zeros(pairs.shape[1], np.uint16)
    together = np.zeros((len(ks), pairs.shape[1]), np.uint16)
    rows = []
    for repeat, (cells, labelings) in enumerate(repeats, 1):
        labels = np.full(n_cells, -1, np.int32)
        labels[cells] = 0
        _tally(labels, pairs, drawn)
        for k, sampled, counts in zip(ks, labelings, together, strict=True):
            labels[cells] = sampled
            _tally(labels, pairs, counts)
            rows.append((k, repeat, _count_ambiguous(counts, drawn, *limits) / len(drawn)))
    return pd.DataFrame(rows, columns=["k", "repeat", "pac"]).sort_values(["k", "repeat"])


def _hierarchical(points: Matrix, ks: Sequence[int], linkage: str) -> list[np.ndarray]:
    """Build one tree on Euclidean distances, and cut it at each k."""
    tree = hierarchy.linkage(to_dense(points), linkage)
    tree[:, 2] = np.arange(len(tree))  # cutting by the order of merges gives exactly k despite ties
    return [hierarchy.fcluster(tree, k, "maxclust") for k in ks]


def _kmeans(points: Matrix, ks: Sequence[int], seed: int) -> list[np.ndarray]:
    """Take the best of three starts for each k, on one thread, so that no sum depends on the cores."""
    from sklearn.cluster import KMeans

    points = points.astype(np.float64)
    with one_openmp_thread():
        return [KMeans(k, n_init=3, random_state=seed).fit_predict(points) for k in ks]


@kernel
def _tally(labels: np.ndarray, pairs: np.ndarray, counts: np.ndarray) -> None:
    for pair in range(len(counts)):
        first, second = labels[pairs[0, pair]], labels[pairs[1, pair]]
        counts[pair] += (first == second) & (first >= 0)


@kernel
def _count_ambiguous(together: np.ndarray, drawn: np.ndarray, lower: float, upper: float) -> int:
    count = 0
    for pair in range(len(drawn)):
        consensus = together[pair] / drawn[pair]  # NaN, and so not ambiguous, if never drawn
        count += (lower < consensus) & (consensus < upper)
    return count
