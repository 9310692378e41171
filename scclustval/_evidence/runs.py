"""How the runs on subsamples treat the leaves, and so any group of them."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.jit import kernel
from .._core.labels import one_hot
from .._stability.subsamples import NestedRuns
from .geometry import Group

_CACHED_GROUPS = 2048


class GroupRecovery(NamedTuple):
    """How well the runs at each resolution give a group as one of their clusters."""

    jaccard: np.ndarray  # the median over subsamples, of the best match
    ecs: np.ndarray  # summed over the group's cells, in all subsamples


class _GroupInRuns(NamedTuple):
    clusters: np.ndarray  # of all runs, that hold any of the group's cells; ascending
    n_cells: np.ndarray  # of the group, in each of those
    n_drawn: np.ndarray  # of the group's cells, in each subsample


class SubsampleCounts:
    """The cells of each leaf in the clusters of each run. `weights` has one for each resolution."""

    def __init__(self, sweeps: Sequence[NestedRuns], leaves: np.ndarray, weights: np.ndarray) -> None:
        by_sweep = [_count(sweep, leaves) for sweep in sweeps]
        counts, runs, n_drawn, dropped_squares = zip(*by_sweep, strict=True)
        self._counts = sparse.hstack(counts, format="csr")
        self._n_drawn = np.column_stack(n_drawn)
        self._dropped_squares = np.stack(dropped_squares, axis=1)
        self._weights = weights
        # For each cluster of all runs:
        self._cluster_sizes = np.ravel(self._counts.sum(axis=0))
        self._sweep_of = np.arange(len(sweeps)).repeat(list(map(len, runs)))
        self._resolution_of = np.concatenate(runs)
        self._cluster_weights = weights[self._resolution_of]
        self._in_runs = lru_cache(_CACHED_GROUPS)(self._find_in_runs)

    def apart(self, first: Group, second: Group) -> float:
        """Find the share of pairs of their cells that are separated, over all runs."""
        a, b = self._in_runs(first), self._in_runs(second)
        n_pairs = a.n_drawn @ b.n_drawn * self._weights.sum()
        return float(1 - _pairs_together(a, b, self._cluster_weights) / n_pairs) if n_pairs else 0.0

    def best_matches(self, first: Group, second: Group) -> np.ndarray:
        """Correlate the two sides with the cluster that matches either best, in each subsample."""
        best = np.zeros(self._n_drawn.shape[1])
        _best_correlations(self._in_runs(first), self._in_runs(second), self._sweep_of, best)
        return best

    def recovered(self, group: Group) -> GroupRecovery:
        clusters, shared, n_drawn = self._in_runs(group)
        sweeps = self._sweep_of[clusters]
        runs = sweeps, self._resolution_of[clusters]
        sizes = self._cluster_sizes[clusters]
        jaccard, ecs = np.zeros((2, len(n_drawn), len(self._weights)))
        np.maximum.at(jaccard, runs, shared / (n_drawn[sweeps] + sizes - shared))
        np.add.at(ecs, runs, shared**2 / np.maximum(n_drawn[sweeps], sizes))
        ecs += self._dropped_squares[list(group)].sum(axis=0) / np.maximum(n_drawn, 1)[:, None]
        return GroupRecovery(np.median(jaccard, axis=0), ecs.sum(axis=0))

    def _find_in_runs(self, group: Group) -> _GroupInRuns:
        leaves = np.array(group)
        totals = np.zeros(len(self._cluster_sizes))
        _add_leaves(self._counts.indptr, self._counts.indices, self._counts.data, leaves, totals)
        clusters = np.flatnonzero(totals > 0)
        return _GroupInRuns(clusters, totals[clusters], self._n_drawn[leaves].sum(axis=0))


def _count(
    sweep: NestedRuns, leaves: np.ndarray
) -> tuple[sparse.csr_matrix, np.ndarray, np.ndarray, np.ndarray]:
    """Count the cells of each leaf in the clusters of one subsample, but for the outmatched clusters.

    Return the leaf × cluster table, the run of each cluster, the drawn cells of each leaf, and a leaf × run
    table of the summed squared sizes of the clusters that were dropped.
    """
    n_runs, n_pieces = sweep.labels.shape
    n_clusters = sweep.labels.max(axis=1).astype(int) + 1
    run_of = np.arange(n_runs).repeat(n_clusters)
    columns = sweep.labels.T + n_clusters.cumsum() - n_clusters  # the runs' clusters stand side by side
    marks = np.ones(columns.size), columns.ravel(), np.arange(n_pieces + 1) * n_runs
    by_piece = (one_hot(leaves).T @ one_hot(sweep.pieces)).tocsc()[:, :n_pieces].astype(np.float64)
    counts = (by_piece @ sparse.csr_matrix(marks, shape=(n_pieces, len(run_of)))).tocsc()

    dropped = _outmatched(counts, run_of)
    entries = counts.indptr[dropped]
    dropped_squares = np.zeros((counts.shape[0], n_runs))
    np.add.at(dropped_squares, (counts.indices[entries], run_of[dropped]), counts.data[entries] ** 2)
    kept = np.delete(np.arange(len(run_of)), dropped)
    return counts[:, kept].tocsr(), run_of[kept], np.ravel(by_piece.sum(axis=1)), dropped_squares


def _outmatched(counts: sparse.csc_matrix, run_of: np.ndarray) -> np.ndarray:
    """Find the clusters inside one leaf, all but the largest of each leaf and run.

    They match no group better than that one, and near-duplicate cells make thousands of them.
    """
    inside = np.flatnonzero(np.diff(counts.indptr) == 1)
    by_size = inside[np.argsort(-counts.data[counts.indptr[inside]], kind="stable")]
    leaf_and_run = run_of[by_size] * counts.shape[0] + counts.indices[counts.indptr[by_size]]
    return np.delete(by_size, np.unique(leaf_and_run, return_index=True)[1])


@kernel
def _add_leaves(
    starts: np.ndarray, clusters: np.ndarray, counts: np.ndarray, leaves: np.ndarray, totals: np.ndarray
) -> None:
    for leaf in leaves:
        for entry in range(starts[leaf], starts[leaf + 1]):
            totals[clusters[entry]] += counts[entry]


@kernel
def _pairs_together(a: _GroupInRuns, b: _GroupInRuns, weights: np.ndarray) -> float:
    total = 0.0
    entry_b = 0
    for entry_a in range(len(a.clusters)):
        cluster = a.clusters[entry_a]
        while entry_b < len(b.clusters) and b.clusters[entry_b] < cluster:
            entry_b += 1
        if entry_b < len(b.clusters) and b.clusters[entry_b] == cluster:
            total += a.n_cells[entry_a] * weights[cluster] * b.n_cells[entry_b]
    return total


@kernel
def _best_correlations(a: _GroupInRuns, b: _GroupInRuns, sweep_of: np.ndarray, best: np.ndarray) -> None:
    """Take the Matthews correlation of each cluster that holds cells of either side."""
    past_the_end = len(sweep_of)
    entry_a = entry_b = 0
    while entry_a < len(a.clusters) or entry_b < len(b.clusters):
        next_a = a.clusters[entry_a] if entry_a < len(a.clusters) else past_the_end
        next_b = b.clusters[entry_b] if entry_b < len(b.clusters) else past_the_end
        in_a = a.n_cells[entry_a] if next_a <= next_b else 0.0
        in_b = b.n_cells[entry_b] if next_b <= next_a else 0.0
        entry_a += next_a <= next_b
        entry_b += next_b <= next_a
        sweep = sweep_of[min(next_a, next_b)]
        n_a, n_b = a.n_drawn[sweep], b.n_drawn[sweep]
        inside = in_a + in_b
        variance = n_a * n_b * inside * (n_a + n_b - inside)
        best[sweep] = max(best[sweep], abs(in_a * n_b - in_b * n_a) / np.sqrt(max(variance, 1.0)))
