"""How well the sum of two other clusters explains a cluster's counts."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._expression import Profiles
from .quality import sharing_samples

_N_GENES = 2000


class DoubletFit(NamedTuple):
    """The two clusters whose sum comes closest to a cluster's mean counts."""

    first: int
    second: int
    worths: tuple[float, float]  # how many cells of each one of its cells is worth
    residual: float  # the misfit beyond sampling error, relative to that of the best single cluster
    single_misfit: float  # that cluster's, relative to sampling error

    @property
    def worth(self) -> float:
        """How many cells of the two one of its cells is worth."""
        return sum(self.worths)


def fit_doublets(profiles: Profiles, clusters: list[int], fitted: list[int]) -> dict[int, DoubletFit]:
    """Fit the mean counts of some of these clusters by those of each pair of the others."""
    counts, sizes = profiles.counts, profiles.sizes
    if counts is None or profiles.totals is None or len(clusters) < 3:
        return {}
    means, variances = np.transpose([counts.moments([c], sizes[c]) for c in clusters], (1, 0, 2))
    shares = means / np.maximum(means.sum(axis=1, keepdims=True), 1e-30)
    genes = np.argsort(-np.round(np.sqrt(shares).std(axis=0), 9), kind="stable")[:_N_GENES]
    # Unequal depth moves all of a cluster's genes together, which the fit absorbs.
    totals, total_variances = np.transpose(
        [profiles.totals.moments([c], sizes[c]) for c in clusters], (1, 0, 2)
    )
    variances = np.maximum(variances - means**2 * total_variances / np.maximum(totals**2, 1e-30), means)
    means, errors = means[:, genes], variances[:, genes] / sizes[clusters, None]
    found = {}
    for cluster in fitted:
        fit = _best_pair(means, errors, clusters.index(cluster))
        found[cluster] = fit._replace(first=clusters[fit.first], second=clusters[fit.second])
    return found


def within_samples(
    fit: DoubletFit, own: np.ndarray, parents: list[np.ndarray], totals: np.ndarray, samples: np.ndarray
) -> DoubletFit | None:
    """Measure the worth against parents from the same samples, which were sequenced as deeply.

    Doublets need both parents in their sample, so there is no fit if most of the cells lack them.
    """
    if (cells := sharing_samples(samples, own, parents)) is None:
        return None
    pooled = np.dot(fit.worths, [totals[parent].mean() for parent in parents])
    by_sample = [pd.Series(totals[parent]).groupby(samples[parent]).mean() for parent in parents]
    local = np.dot(fit.worths, [means[samples[cells]].mean() for means in by_sample])
    factor = float(totals[cells].mean() / local * pooled / totals[own].mean())
    return fit._replace(worths=(fit.worths[0] * factor, fit.worths[1] * factor))


def _best_pair(means: np.ndarray, errors: np.ndarray, own: int) -> DoubletFit:
    """Solve the weighted least squares of every pair at once, and take off what sampling error explains."""
    weights = 1 / (means[own] + 0.1 * means.mean(axis=0) + 1e-9)
    products, noise = (means * weights) @ means.T, errors @ weights
    with_own, squares = products[own], np.maximum(products.diagonal(), 1e-30)
    others = np.flatnonzero(np.arange(len(means)) != own)

    alone = with_own / squares
    single = (squares[own] - alone * with_own - noise[own] - alone**2 * noise)[others].min()
    a, b = (others[side] for side in np.triu_indices(len(others), 1))
    determinant = np.maximum(squares[a] * squares[b] - products[a, b] ** 2, 1e-12 * squares[a] * squares[b])
    of_a = (with_own[a] * squares[b] - with_own[b] * products[a, b]) / determinant
    of_b = (with_own[b] * squares[a] - with_own[a] * products[a, b]) / determinant
    left = squares[own] - of_a * with_own[a] - of_b * with_own[b]
    best = np.where((of_a > 0) & (of_b > 0), left, np.inf).argmin()
    parents, worths = [a[best], b[best]], np.array([of_a[best], of_b[best]])
    residual = max(left[best] - noise[own] - worths**2 @ noise[parents], 0)
    return DoubletFit(
        first=parents[0],
        second=parents[1],
        worths=(float(worths[0]), float(worths[1])),
        residual=float(residual / single) if single > 0 else np.inf,
        single_misfit=float(single / max(noise[own], 1e-30)),
    )
