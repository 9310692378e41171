"""How a cluster differs from similar ones in measures of quality."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._expression.profiles import Profiles
from .gaps import find_valley

_COMPARABLE = 3  # cells in one sample


class QualityDifference(NamedTuple):
    """One measure in a cluster, and in other cells of the same samples."""

    measure: str
    own: float  # the medians
    other: float
    rest: float  # of the cells that are in neither, or of all if there are none
    auroc: float  # the chance that a cell of the cluster has the higher value of the two
    dip: float  # the depth of the valley between the two


def most_similar(profiles: Profiles, clusters: list[int]) -> dict[int, list[int]]:
    """List, for each cluster, the others by how close their composition is, whatever their total counts."""
    sums = profiles.counts.values if profiles.counts else np.maximum(profiles.logs.values, 0)
    sums = sums[:, ~profiles.genes.measures_quality]
    roots = np.sqrt(sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-30))
    ranked = np.argsort(-np.round(roots @ roots[clusters].T, 9), axis=1, kind="stable")
    return {
        own: [clusters[other] for other in row if clusters[other] != own] for own, row in enumerate(ranked)
    }


def compare_quality(
    quality: pd.DataFrame, samples: np.ndarray, cells: np.ndarray, others: np.ndarray, least_ratio: float
) -> Iterator[QualityDifference]:
    """Compare two sets of cells in each measure, within the samples that `sharing_samples` allows."""
    for measure, column in quality.items():
        values = column.to_numpy()
        own, other = (side[~np.isnan(values[side])] for side in (cells, others))
        if (shared := sharing_samples(samples, own, [other], least_ratio)) is None:
            continue
        aligned = _within_samples(values, samples, shared, other)
        rest = np.delete(values, np.concatenate([cells, others]))
        typical = np.nanmedian(values if np.isnan(rest).all() else rest)
        medians = np.median(aligned[0]), np.median(aligned[1]), typical
        yield QualityDifference(str(measure), *medians, auroc(*aligned), _dip(*aligned))


def sharing_samples(
    samples: np.ndarray, cells: np.ndarray, others: Sequence[np.ndarray], least_ratio: float = 0.0
) -> np.ndarray | None:
    """Keep the cells whose sample has enough of each other set to compare them with, if most have.

    That is a few cells, and `least_ratio` times their own number.
    """
    own, *counts = (np.bincount(samples[side], minlength=int(samples.max()) + 1) for side in (cells, *others))
    is_shared = np.min(counts, axis=0) >= np.maximum(least_ratio * own, _COMPARABLE)
    kept = cells[is_shared[samples[cells]]]
    return kept if 2 * len(kept) >= len(cells) > 0 else None


def _within_samples(
    values: np.ndarray, samples: np.ndarray, own: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the values of both sets, moved so that the second has the same median in every sample."""
    other = others[np.isin(samples[others], samples[own])]
    medians = pd.Series(values[other]).groupby(samples[other]).median()
    common = np.median(medians[samples[own]])

    def moved(side: np.ndarray) -> np.ndarray:
        local = medians[samples[side]].to_numpy()
        return values[side] * (common / local) if medians.min() > 0 else values[side] + (common - local)

    return moved(own), moved(other)


def _dip(first: np.ndarray, second: np.ndarray) -> float:
    """Measure the valley between two sets of values, on a log scale if they allow it."""
    if min(first.min(), second.min()) > 0:
        first, second = np.log(first), np.log(second)
    return find_valley(first[:, None], second[:, None]).depth


def auroc(first: np.ndarray, second: np.ndarray) -> float:
    """Find the chance that a value of the first group exceeds one of the second; a tie counts half."""
    ordered = np.sort(second)
    return float(
        (np.searchsorted(ordered, first) + np.searchsorted(ordered, first, "right")).mean() / 2 / len(second)
    )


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
