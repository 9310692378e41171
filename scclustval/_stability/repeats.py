"""Repeated clusterings of subsamples into given numbers of clusters, for consensus clustering."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TypeAlias

import numpy as np

from .._clustering import fixed_k
from .._core import Matrix, Threads, one_blas_thread
from .._errors import InputValueError
from .._graphs import draw_cells
from .._runs import Runner, grid
from .ensemble import open_ensemble
from .search import sweep_targets
from .subsamples import SubsampleJob

Repeats: TypeAlias = Iterator[tuple[np.ndarray, list[np.ndarray]]]  # the cells, and labels for each k


def coordinate_repeats(
    points: Matrix,
    ks: Sequence[int],
    algorithm: str,
    linkage: str,
    fraction: float,
    seeds: Sequence[int],
    threads: Threads,
) -> Repeats:
    """Cluster each subsample's coordinates, by "hierarchical" or "kmeans"."""
    from sklearn.exceptions import ConvergenceWarning

    def repeat(seed: int) -> tuple[np.ndarray, list[np.ndarray]]:
        cells = draw_cells(points.shape[0], fraction, seed)
        if algorithm == "kmeans":
            return cells, fixed_k.kmeans(points[cells], ks, seed)
        return cells, fixed_k.hierarchical(points[cells], ks, linkage)

    if algorithm == "hierarchical":  # each tree holds all of its distances
        threads = Threads(min(threads.count, max(int(5e8 // points.shape[0] ** 2), 1)), threads.progress)
    with one_blas_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # fewer distinct cells than clusters
        yield from threads.map(repeat, seeds, "Consensus")


def resolutions_for(
    job: SubsampleJob, ks: Sequence[int], seeds: Sequence[int], runner: Runner
) -> dict[int, float]:
    """Find a resolution for each k on the graph of all cells, warning of those that have none."""
    adjacency = job.resampler.whole()
    with open_ensemble(adjacency, job.method, runner, description="Resolutions") as ensemble:
        search = sweep_targets(ensemble, ks, seeds[:5], job.method.resolution_unit(adjacency))[1].dropna()
    if search.empty:
        raise InputValueError("The graph gives none of `n_clusters`. Ask for others, or raise `n_neighbors`.")
    return dict(zip(search["k"], search["resolution"], strict=True))


def graph_repeats(
    job: SubsampleJob, resolutions: Sequence[float], seeds: Sequence[int], runner: Runner
) -> Repeats:
    """Cluster each subsample's graph at each resolution."""
    with runner.open(job, "Consensus") as session:
        runs = session(grid(sorted(set(resolutions)), seeds))
        for seed, of_seed in groupby(runs, lambda done: done[0].seed):
            labels = {task.resolution: run.labels for task, run in of_seed}
            yield job.cells(seed), [labels[resolution] for resolution in resolutions]
