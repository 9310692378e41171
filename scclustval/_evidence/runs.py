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

_GROUPS_HELD = 2048


class Recovered(NamedTuple):
    """How well the runs at each resolution give a group as one of their clusters."""

    jaccard: np.ndarray  # the median over subsamples, of the best match
    ecs: np.ndarray  # summed over the group's cells, in all subsamples


class _Counts(NamedTuple):
    """The runs on one subsample, without the clusters that `_outmatched` finds."""

    in_cluster: sparse.csr_matrix  # leaf × cluster, run after run
    n_clusters: np.ndarray  # by run
    drawn: np.ndarray  # the cells of each leaf in the subsample
    dropped_squares: np.ndarray  # leaf × run: the sum of the squared sizes of the outmatched clusters


def _count(sweep: NestedRuns, leaves: np.ndarray) -> _Counts:
    """Count the cells of each leaf in the clusters of one subsample."""
    n_runs, n_pieces = sweep.labels.shape
    by_piece = (one_hot(leaves).T @ one_hot(sweep.pieces)).tocsc()[:, :n_pieces].astype(np.float64)
    n_clusters = sweep.labels.max(axis=1).astype(int) + 1
    run_of = np.arange(n_runs).repeat(n_clusters)
    counts = (by_piece @ _membership(sweep.labels, n_clusters)).tocsc()

    dropped = _outmatched(counts, run_of)
    entries, squares = counts.indptr[dropped], np.zeros((counts.shape[0], n_runs))
    np.add.at(squares, (counts.indices[entries], run_of[dropped]), counts.data[entries] ** 2)
    kept = np.delete(np.arange(len(run_of)), dropped)
    return _Counts(
        in_cluster=counts[:, kept].tocsr(),
        n_clusters=np.bincount(run_of[kept]),
        drawn=np.ravel(by_piece.sum(axis=1)),
        dropped_squares=squares,
    )


def _membership(labels: np.ndarray, n_clusters: np.ndarray) -> sparse.csr_matrix:
    """Mark each piece's cluster in every run, as the `one_hot` of each run side by side would."""
    (n_runs, n_pieces), columns = labels.shape, labels.T + n_clusters.cumsum() - n_clusters
    marks = np.ones(columns.size), columns.ravel(), np.arange(n_pieces + 1) * n_runs
    return sparse.csr_matrix(marks, shape=(n_pieces, n_clusters.sum()))


def _outmatched(counts: sparse.csc_matrix, run_of: np.ndarray) -> np.ndarray:
    """Find the clusters inside one leaf, all but the largest of each leaf and run.

    They match no group better than that one, and near-duplicate cells make thousands of them.
    """
    inside = np.flatnonzero(np.diff(counts.indptr) == 1)
    by_size = inside[np.argsort(-counts.data[counts.indptr[inside]], kind="stable")]
    leaf_and_run = run_of[by_size] * counts.shape[0] + counts.indices[counts.indptr[by_size]]
    return np.delete(by_size, np.unique(leaf_and_run, return_index=True)[1])


class _Spread(NamedTuple):
    """A group's cells in the clusters that hold any, and in each subsample."""

    clusters: np.ndarray  # ascending
    n_cells: np.ndarray
    drawn: np.ndarray


class SubsampleCounts:
    """The cells of each leaf in the clusters of each run. `weights` has one for each resolution."""

    def __init__(self, sweeps: Sequence[NestedRuns], leaves: np.ndarray, weights: np.ndarray) -> None:
        by_sweep = [_count(sweep, leaves) for sweep in sweeps]
        self._in_cluster = sparse.hstack([own.in_cluster for own in by_sweep], format="csr")
        self._drawn = np.column_stack([own.drawn for own in by_sweep])
        self._dropped_squares = np.stack([own.dropped_squares for own in by_sweep], axis=1)
        self._cluster_sizes = np.ravel(self._in_cluster.sum(axis=0))
        n_clusters = np.concatenate([own.n_clusters for own in by_sweep])
        self._sweep_of, self._resolution_of = np.divmod(
            np.arange(len(n_clusters)).repeat(n_clusters), len(weights)
        )
        self._weights, self._cluster_weights = weights, weights[self._resolution_of]
        self._of = lru_cache(_GROUPS_HELD)(self._spread)

    def apart(self, first: Group, second: Group) -> float:
        """Find the share of pairs of their cells that are separated, over all runs."""
        a, b = self._of(first), self._of(second)
        n_pairs = a.drawn @ b.drawn * self._weights.sum()
        return float(1 - _pairs_together(a, b, self._cluster_weights) / n_pairs) if n_pairs else 0.0

    def best_matches(self, first: Group, second: Group) -> np.ndarray:
        """Correlate the two sides with the cluster that matches either best, in each subsample."""
        best = np.zeros(self._drawn.shape[1])
        _best_correlations(self._of(first), self._of(second), self._sweep_of, best)
        return best

    def recovered(self, group: Group) -> Recovered:
        """Match a group with the clusters of every run."""
        clusters, shared, drawn = self._of(group)
        runs, sizes = (self._sweep_of[clusters], self._resolution_of[clusters]), self._cluster_sizes[clusters]
        jaccard, ecs = np.zeros((2, len(drawn), len(self._weights)))
        np.maximum.at(jaccard, runs, shared / (drawn[runs[0]] + sizes - shared))
        np.add.at(ecs, runs, shared**2 / np.maximum(drawn[runs[0]], sizes))
        ecs += self._dropped_squares[list(group)].sum(axis=0) / np.maximum(drawn, 1)[:, None]
        return Recovered(np.median(jaccard, axis=0), ecs.sum(axis=0))

    def _spread(self, group: Group) -> _Spread:
        counts, totals, leaves = self._in_cluster, np.zeros(len(self._cluster_sizes)), np.array(group)
        _add_leaves(counts.indptr, counts.indices, counts.data, leaves, totals)
        clusters = np.flatnonzero(totals > 0)
        return _Spread(clusters, totals[clusters], self._drawn[leaves].sum(axis=0))


@kernel
def _add_leaves(
    starts: np.ndarray, clusters: np.ndarray, counts: np.ndarray, leaves: np.ndarray, totals: np.ndarray
) -> None:
    for leaf in leaves:
        for entry in range(starts[leaf], starts[leaf + 1]):
            totals[clusters[entry]] += counts[entry]


@kernel
def _pairs_together(a: _Spread, b: _Spread, weights: np.ndarray) -> float:
    total, at_b = 0.0, 0
    for at_a in range(len(a.clusters)):
        while at_b < len(b.clusters) and b.clusters[at_b] < a.clusters[at_a]:
            at_b += 1
        if at_b < len(b.clusters) and b.clusters[at_b] == a.clusters[at_a]:
            total += a.n_cells[at_a] * weights[a.clusters[at_a]] * b.n_cells[at_b]
    return total


@kernel
def _best_correlations(a: _Spread, b: _Spread, sweep_of: np.ndarray, best: np.ndarray) -> None:
    """Take the Matthews correlation of each cluster that holds cells of either side."""
    at_a, at_b, past_the_end = 0, 0, len(sweep_of)
    while at_a < len(a.clusters) or at_b < len(b.clusters):
        next_a = a.clusters[at_a] if at_a < len(a.clusters) else past_the_end
        next_b = b.clusters[at_b] if at_b < len(b.clusters) else past_the_end
        in_a = a.n_cells[at_a] if next_a <= next_b else 0.0
        in_b = b.n_cells[at_b] if next_b <= next_a else 0.0
        at_a, at_b, sweep = (
            at_a + (next_a <= next_b),
            at_b + (next_b <= next_a),
            sweep_of[min(next_a, next_b)],
        )
        n_a, n_b, inside = a.drawn[sweep], b.drawn[sweep], in_a + in_b
        variance = n_a * n_b * inside * (n_a + n_b - inside)
        best[sweep] = max(best[sweep], abs(in_a * n_b - in_b * n_a) / np.sqrt(max(variance, 1.0)))
