"""Clusters whose counts are the sum of those of two others."""

from typing import NamedTuple

import numpy as np

from .._expression import Profiles

_N_GENES = 2000
_MIN_CELLS_WORTH = 1.3  # a state between two types is worth one cell, and a doublet two
_MIN_PARENT_WORTH = 0.3
_MAX_RESIDUAL = 0.35  # relative to what the best single cluster leaves


class Parents(NamedTuple):
    """The two clusters, and how many of their cells one cell of the doublet cluster is worth."""

    first: int
    second: int
    worth: float
    residual: float


def find_doublets(profiles: Profiles, clusters: list[int]) -> dict[int, Parents]:
    """Fit each of these clusters' mean counts by those of each pair of the others."""
    counts, sizes = profiles.counts, profiles.sizes
    if counts is None or len(clusters) < 3:
        return {}
    means, variances = np.transpose([counts.moments([c], sizes[c]) for c in clusters], (1, 0, 2))
    shares = means / np.maximum(means.sum(axis=1, keepdims=True), 1e-30)
    genes = np.argsort(-np.round(np.sqrt(shares).std(axis=0), 9), kind="stable")[:_N_GENES]
    # Unequal depth moves all of a cluster's genes together, which the fit absorbs.
    variances = np.maximum(variances - (means * profiles.depth_spread[clusters, None]) ** 2, means)
    means, errors = means[:, genes], variances[:, genes] / sizes[clusters, None]
    found = {}
    for position, cluster in enumerate(clusters):
        if fit := _best_pair(means, errors, position):
            found[cluster] = fit._replace(first=clusters[fit.first], second=clusters[fit.second])
    return found


def _best_pair(means: np.ndarray, errors: np.ndarray, own: int) -> Parents | None:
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
    is_sum = (
        worths.sum() >= _MIN_CELLS_WORTH
        and worths.min() >= _MIN_PARENT_WORTH
        and single > 0.2 * noise[own]
        and residual <= _MAX_RESIDUAL * single
    )
    return Parents(parents[0], parents[1], float(worths.sum()), float(residual / single)) if is_sum else None
