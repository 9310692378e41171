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


def _count_in_clusters(sweep: NestedRuns, leaves: np.ndarray) -> np.ndarray:
    """Count the cells of each leaf (row) in each cluster of each resolution of one subsample."""
    n_leaves, n_slots = int(leaves.max()) + 1, sweep.labels.shape[1] + 1  # the last is for cells left out
    by_piece = np.bincount(leaves.astype(np.intp) * n_slots + sweep.pieces, minlength=n_leaves * n_slots)
    clusters = sparse.hstack([one_hot(labels) for labels in sweep.labels], format="csr", dtype=np.float64)
    return by_piece.reshape(n_leaves, n_slots)[:, :-1] @ clusters


class Tally:
    """The cells of each leaf in each cluster of each run."""

    def __init__(self, sweeps: Sequence[NestedRuns], leaves: np.ndarray) -> None:
        self._counts = np.hstack([_count_in_clusters(sweep, leaves) for sweep in sweeps])
        self._cluster_sizes = self._counts.sum(axis=0)
        self._n_clusters = np.concatenate([sweep.labels.max(axis=1).astype(int) + 1 for sweep in sweeps])
        self._starts = np.cumsum(self._n_clusters) - self._n_clusters
        self._shape = len(sweeps), len(sweeps[0].labels)
        self._known: dict[Group, tuple[np.ndarray, np.ndarray]] = {}

    def apart(self, first: Group, second: Group) -> float:
        """Find the share of pairs of their cells that are separated, over all runs."""
        (in_a, n_a), (in_b, n_b) = self._of(first), self._of(second)
        n_pairs = n_a @ n_b
        return float(1 - in_a @ in_b / n_pairs) if n_pairs else 0.0

    def reproducibility(self, first: Group, second: Group) -> float:
        """Correlate the two sides with the cluster that matches either best; the median over subsamples."""
        (in_a, n_a), (in_b, n_b) = self._of(first), self._of(second)
        n_a, n_b = n_a.repeat(self._n_clusters), n_b.repeat(self._n_clusters)
        inside = in_a + in_b
        variances = n_a * n_b * inside * (n_a + n_b - inside)
        correlations = np.abs(in_a * n_b - in_b * n_a) / np.sqrt(np.maximum(variances, 1))
        return float(np.median(self._by_run(np.maximum, correlations).max(axis=1)))

    def recovered(self, group: Group) -> Recovered:
        """Match a group with the clusters of every run."""
        shared, n_cells = self._of(group)
        n_cells = n_cells.repeat(self._n_clusters)
        jaccard = self._by_run(np.maximum, shared / (n_cells + self._cluster_sizes - shared))
        ecs = self._by_run(np.add, shared**2 / np.maximum(n_cells, self._cluster_sizes))
        return Recovered(np.median(jaccard, axis=0), ecs.sum(axis=0))

    def _of(self, group: Group) -> tuple[np.ndarray, np.ndarray]:
        """Count a group's cells in each cluster, and in each run."""
        if group not in self._known:
            counts = self._counts[list(group)].sum(axis=0)
            self._known[group] = counts, np.add.reduceat(counts, self._starts)
        return self._known[group]

    def _by_run(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Reduce a value for each cluster to a subsample × resolution table."""
        return operation.reduceat(values, self._starts).reshape(self._shape)
