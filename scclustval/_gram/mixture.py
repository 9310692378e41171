"""A Gaussian mixture with diagonal covariances, started from given labels.

scikit-learn's has no variance prior and may empty a cluster. Here there are more columns than rows, so
both would matter.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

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
