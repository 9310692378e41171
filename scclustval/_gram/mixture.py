"""GMcluster: a Gaussian mixture with diagonal covariances on the rows of M, and the choice of K.

scikit-learn's mixture has no variance prior and may empty a cluster. Here there are more columns than rows,
so both would matter.
"""

from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import cdist, squareform
from scipy.special import logsumexp, softmax

from .._core.labels import number_by_size
from .._runs.threads import Threads, blocks, one_blas_thread
from .features import modified_gram
from .products import Standardised

Criterion: TypeAlias = Literal["hockey_stick", "bic"]

_PRIOR_CELLS = 0.1  # each variance is pulled to the pooled one with this weight, so that none is 0
_MAX_STEPS, _TOLERANCE = 100, 1e-4


class _Mixture(NamedTuple):
    """A row of each array for each cluster."""

    weights: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    def log_densities(self, rows: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """Return the log of weight times density, for each row and cluster. `squares` is `rows**2`."""
        precisions = 1 / self.variances
        constant = (np.log(2 * np.pi * self.variances) + self.means**2 * precisions).sum(axis=1)
        linear = rows @ (self.means * precisions).T
        return np.log(self.weights) + linear - (squares @ precisions.T + constant) / 2


def gmcluster(
    data: Standardised, ks: range, criterion: Criterion, max_cells: int, seed: int, threads: Threads
) -> tuple[np.ndarray, pd.DataFrame]:
    """Label all cells, and tabulate both criteria for each of `ks`.

    At most `max_cells` cells are fitted, drawn at random. All `ks` must be below their number.
    """
    sample = np.sort(np.random.default_rng(seed).permutation(data.n_cells)[:max_cells])
    gram = data.gram(sample, sample)
    rows = modified_gram(gram)
    centre = rows.mean(axis=0)
    rows -= centre
    starts = _hierarchical_starts(rows, range(ks.start, ks.stop + 1))  # the hockey stick looks one ahead

    def judge(position: int) -> tuple[float, float]:
        """Compute BIC and the hockey stick, both on M^δ of this fit."""
        updated = modified_gram(gram, labelings[position]) - centre
        squares = updated**2
        mixture = _estimate(updated, squares, _memberships(labelings[position]))
        finer = _estimate(updated, squares, _memberships(labelings[position + 1]))
        penalty = (ks[position] + 1) * rows.shape[1] / data.n_features
        return _bic(updated, squares, mixture), _left_over(mixture.means, finer.means) + penalty

    with one_blas_thread():
        labelings, mixtures = zip(*threads.map(partial(_fit, rows), starts, "Fitting"), strict=True)
        bics, sticks = zip(*threads.map(judge, range(len(ks)), "Choosing K"), strict=True)
    # The hockey stick sees only the next split, so many faint clusters look to it like one. Where it picks
    # the fewest clusters, BIC decides.
    best = int(np.argmin(sticks))
    if criterion == "bic" or best == 0:
        best = int(np.argmax(bics))

    labels = np.empty(data.n_cells, dtype=np.intp)
    labels[sample] = labelings[best]
    rest = np.setdiff1d(np.arange(data.n_cells), sample)
    diagonal = data.diagonal() if len(rest) else np.zeros(0)

    def assign(part: slice) -> None:
        outside = np.column_stack([data.gram(rest[part], sample), diagonal[rest[part]]]) - centre
        labels[rest[part]] = mixtures[best].log_densities(outside, outside**2).argmax(axis=1)

    with one_blas_thread():
        list(threads.map(assign, blocks(len(rest), 4096), "Assigning cells"))
    return number_by_size(labels), pd.DataFrame({"k": ks, "bic": bics, "hockey_stick": sticks})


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


def _fit(rows: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, _Mixture]:
    """Run soft EM until it settles, or until its next step would leave a cluster without a row."""
    squares = rows**2
    memberships = _memberships(labels)
    for _ in range(_MAX_STEPS):
        updated = softmax(_estimate(rows, squares, memberships).log_densities(rows, squares), axis=1)
        if len(np.unique(updated.argmax(axis=1))) < updated.shape[1]:
            break
        change = np.abs(updated - memberships).max()
        memberships = updated
        if change < _TOLERANCE:
            break
    return memberships.argmax(axis=1), _estimate(rows, squares, memberships)


def _memberships(labels: np.ndarray) -> np.ndarray:
    return np.eye(labels.max() + 1)[labels]


def _estimate(rows: np.ndarray, squares: np.ndarray, memberships: np.ndarray) -> _Mixture:
    """Do the M step, on rows whose columns are about centred. `squares` is `rows**2`."""
    sizes = memberships.sum(axis=0)[:, None]
    means = memberships.T @ rows / sizes
    square_sums = memberships.T @ squares
    scatter = np.maximum(square_sums - sizes * means**2, 0)
    pooled = scatter.sum(axis=0) / len(rows) + (1e-8 * square_sums.sum() / rows.size or 1)
    variances = (scatter + _PRIOR_CELLS * pooled) / (sizes + _PRIOR_CELLS)
    return _Mixture(sizes[:, 0] / len(rows), means, variances)


def _bic(rows: np.ndarray, squares: np.ndarray, mixture: _Mixture) -> float:
    """Return twice the log-likelihood, less the penalty for the parameters."""
    log_likelihood = logsumexp(mixture.log_densities(rows, squares), axis=1).sum()
    n_parameters = 2 * mixture.means.size + len(mixture.weights) - 1
    return float(2 * log_likelihood - n_parameters * np.log(len(rows)))


def _left_over(means: np.ndarray, finer: np.ndarray) -> float:
    """Group the K + 1 means around the K means, and sum the squares within the groups."""
    nearest = cdist(finer, means, "sqeuclidean").argmin(axis=1)
    groups = (finer[nearest == cluster] for cluster in set(nearest))
    return float(sum(group.var(axis=0).sum() * len(group) for group in groups))
