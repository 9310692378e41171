"""How the runs on subsamples treat the leaves, and so any group of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core import one_hot
from .._stability import NestedRuns
from .geometry import Group


class Recovered(NamedTuple):
    """How well the runs at each resolution give a group as one of their clusters."""

    jaccard: np.ndarray  # the median over subsamples, of the best match
    ecs: np.ndarray  # summed over the group's cells, in all subsamples


class _Counts(NamedTuple):
    """The runs on one subsample, without the clusters that `_outmatched` finds."""

    in_cluster: np.ndarray  # leaf × cluster, run after run
    n_clusters: np.ndarray  # by run
    in_run: np.ndarray  # leaf × run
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
        in_cluster=counts[:, kept].toarray(order="C"),
        n_clusters=np.bincount(run_of[kept]),
        in_run=np.ravel(by_piece.sum(axis=1))[:, None].repeat(n_runs, axis=1),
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


class SubsampleCounts:
    """The cells of each leaf in the clusters of each run. `weights` has one for each resolution."""

    def __init__(self, sweeps: Sequence[NestedRuns], leaves: np.ndarray, weights: np.ndarray) -> None:
        by_sweep = [_count(sweep, leaves) for sweep in sweeps]
        self._counts = _Counts(*map(np.hstack, zip(*by_sweep, strict=True)))
        self._cluster_sizes, self._n_clusters = self._counts.in_cluster.sum(axis=0), self._counts.n_clusters
        self._starts = np.cumsum(self._n_clusters) - self._n_clusters
        self._shape = len(sweeps), len(sweeps[0].labels)
        self._run_weights = np.tile(weights, len(sweeps))
        self._cluster_weights = self._run_weights.repeat(self._n_clusters)
        self._known: dict[Group, tuple[np.ndarray, np.ndarray]] = {}

    def apart(self, first: Group, second: Group) -> float:
        """Find the share of pairs of their cells that are separated, over all runs."""
        (in_a, n_a), (in_b, n_b) = self._of(first), self._of(second)
        n_pairs = (n_a * self._run_weights) @ n_b
        return float(1 - (in_a * self._cluster_weights) @ in_b / n_pairs) if n_pairs else 0.0

    def best_matches(self, first: Group, second: Group) -> np.ndarray:
        """Correlate the two sides with the cluster that matches either best, in each subsample."""
        (in_a, n_a), (in_b, n_b) = self._of(first), self._of(second)
        n_a, n_b = n_a.repeat(self._n_clusters), n_b.repeat(self._n_clusters)
        inside = in_a + in_b
        variances = n_a * n_b * inside * (n_a + n_b - inside)
        correlations = np.abs(in_a * n_b - in_b * n_a) / np.sqrt(np.maximum(variances, 1))
        return self._by_run(np.maximum, correlations).max(axis=1)

    def recovered(self, group: Group) -> Recovered:
        """Match a group with the clusters of every run."""
        shared, in_run = self._of(group)
        n_cells = in_run.repeat(self._n_clusters)
        jaccard = self._by_run(np.maximum, shared / (n_cells + self._cluster_sizes - shared))
        ecs = self._by_run(np.add, shared**2 / np.maximum(n_cells, self._cluster_sizes))
        in_dropped = self._counts.dropped_squares[list(group)].sum(axis=0) / np.maximum(in_run, 1)
        return Recovered(np.median(jaccard, axis=0), (ecs + in_dropped.reshape(self._shape)).sum(axis=0))

    def _of(self, group: Group) -> tuple[np.ndarray, np.ndarray]:
        """Count a group's cells in each cluster, and in each run."""
        if group not in self._known:
            rows, counts = list(group), self._counts
            self._known[group] = counts.in_cluster[rows].sum(axis=0), counts.in_run[rows].sum(axis=0)
        return self._known[group]

    def _by_run(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Reduce a value for each cluster to a subsample × resolution table."""
        return operation.reduceat(values, self._starts).reshape(self._shape)
