"""A Gaussian mixture with diagonal covariances, started from given labels.

scikit-learn's has no variance prior and may empty a cluster. Here there are more columns than rows, so
both would matter.
"""

from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import cdist, squareform
from scipy.special import logsumexp, softmax

from .._core.labels import number_by_size
from .._runs.threads import Threads, blocks, one_blas_thread
from . import mixture
from .features import modified_gram
from .products import Standardised

_PRIOR_CELLS = 0.1  # each variance is pulled to the pooled one with this weight, so that none is 0
_MAX_STEPS, _TOLERANCE = 100, 1e-4


class Mixture(NamedTuple):
    """A row of each array for each cluster."""

    weights: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    def log_densities(self, rows: np.ndarray, squares: np.ndarray | None = None) -> np.ndarray:
        """Return the log of weight times density, for each row and cluster."""
        precisions, squares = 1 / self.variances, rows**2 if squares is None else squares
        constant = (np.log(2 * np.pi * self.variances) + self.means**2 * precisions).sum(axis=1)
        return (
            np.log(self.weights)
            + rows @ (self.means * precisions).T
            - (squares @ precisions.T + constant) / 2
        )


def estimate(rows: np.ndarray, memberships: np.ndarray, squares: np.ndarray | None = None) -> Mixture:
    """Do the M step, on rows whose columns are about centred."""
    sizes, squares = memberships.sum(axis=0)[:, None], rows**2 if squares is None else squares
    means, raw = memberships.T @ rows / sizes, memberships.T @ squares
    scatter = np.maximum(raw - sizes * means**2, 0)
    pooled = scatter.sum(axis=0) / len(rows) + (1e-8 * raw.sum() / rows.size or 1)
    return Mixture(sizes[:, 0] / len(rows), means, (scatter + _PRIOR_CELLS * pooled) / (sizes + _PRIOR_CELLS))


def fit(rows: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, Mixture]:
    """Run soft EM until it settles, or until its next step would leave a cluster without a row."""
    memberships, squares = one_hot(labels), rows**2
    for _ in range(_MAX_STEPS):
        updated = softmax(estimate(rows, memberships, squares).log_densities(rows, squares), axis=1)
        if len(np.unique(updated.argmax(axis=1))) < updated.shape[1]:
            break
        change, memberships = np.abs(updated - memberships).max(), updated
        if change < _TOLERANCE:
            break
    return memberships.argmax(axis=1), estimate(rows, memberships, squares)


def bic(rows: np.ndarray, mixture: Mixture) -> float:
    """Return twice the log-likelihood, less the penalty for the parameters."""
    n_parameters = 2 * mixture.means.size + len(mixture.weights) - 1
    return float(2 * logsumexp(mixture.log_densities(rows), axis=1).sum() - n_parameters * np.log(len(rows)))


def one_hot(labels: np.ndarray) -> np.ndarray:
    """Turn codes into memberships."""
    return np.eye(labels.max() + 1)[labels]


Criterion: TypeAlias = Literal["hockey_stick", "bic"]


class GramClustering(NamedTuple):
    """Labels for all cells, and both criteria for each K that was fitted."""

    labels: np.ndarray
    criterion: pd.DataFrame


def gmcluster(
    data: Standardised, ks: range, criterion: Criterion, max_cells: int, seed: int, threads: Threads
) -> GramClustering:
    """Choose among `ks`, all below the number of cells fitted: at most `max_cells`, drawn at random."""
    sample = np.sort(np.random.default_rng(seed).permutation(data.n_cells)[:max_cells])
    gram = data.gram(sample, sample)
    rows = modified_gram(gram)
    centre = rows.mean(axis=0)
    rows -= centre
    starts = _hierarchical_starts(rows, range(ks.start, ks.stop + 1))  # the hockey stick looks one ahead

    def judge(position: int) -> tuple[float, float]:
        """Compute BIC and the hockey stick, both on M^δ of this fit."""
        updated = modified_gram(gram, labelings[position]) - centre
        own, finer = (
            mixture.estimate(updated, mixture.one_hot(labelings[i])) for i in (position, position + 1)
        )
        penalty = (ks[position] + 1) * rows.shape[1] / data.n_features
        return mixture.bic(updated, own), _left_over(own.means, finer.means) + penalty

    with one_blas_thread():
        labelings, models = zip(*threads.map(partial(mixture.fit, rows), starts, "Fitting"), strict=True)
        bics, sticks = zip(*threads.map(judge, range(len(ks)), "Choosing K"), strict=True)
    best = _choose(criterion, bics, sticks)

    labels = np.empty(data.n_cells, dtype=np.intp)
    labels[sample] = labelings[best]
    rest = np.setdiff1d(np.arange(data.n_cells), sample)
    own = data.diagonal() if len(rest) else np.zeros(0)

    def assign(part: slice) -> None:
        outside = np.column_stack([data.gram(rest[part], sample), own[rest[part]]]) - centre
        labels[rest[part]] = models[best].log_densities(outside).argmax(axis=1)

    with one_blas_thread():
        list(threads.map(assign, blocks(len(rest), 4096), "Assigning cells"))
    return GramClustering(
        number_by_size(labels), pd.DataFrame({"k": ks, "bic": bics, "hockey_stick": sticks})
    )


def _choose(criterion: Criterion, bics: Sequence[float], sticks: Sequence[float]) -> int:
    """Find the best K's position.

    The hockey stick sees only the next split, so many faint clusters look to it like one. Where it picks the
    fewest clusters, BIC decides.
    """
    by_stick, by_bic = int(np.argmin(sticks)), int(np.argmax(bics))
    return by_stick if criterion == "hockey_stick" and by_stick > 0 else by_bic


def _hierarchical_starts(centred: np.ndarray, ks: range) -> list[np.ndarray]:
    """Cut Ward's tree of the scaled rows, with their singular values shrunk to square roots.

    That is mclust's start for wide data. It keeps the strongest direction from deciding every merge.
    """
    from sklearn.metrics import euclidean_distances

    deviations = centred.std(axis=0)
    scaled = centred / np.where(deviations > 1e-12 * deviations.max(), deviations, np.inf)
    squared_values, vectors = np.linalg.eigh(scaled @ scaled.T)
    distances = euclidean_distances(vectors * np.maximum(squared_values, 0) ** 0.25)
    tree = linkage(squareform(distances, checks=False), "ward")
    cuts = iter(cut_tree(tree, [k for k in ks if k < len(centred)]).T)
    return [next(cuts) if k < len(centred) else np.arange(k) for k in ks]


def _left_over(means: np.ndarray, finer: np.ndarray) -> float:
    """Group the K + 1 means around the K means, and sum the squares within the groups."""
    groups = cdist(finer, means, "sqeuclidean").argmin(axis=1)
    return float(
        sum(finer[groups == group].var(axis=0).sum() * (groups == group).sum() for group in set(groups))
    )
