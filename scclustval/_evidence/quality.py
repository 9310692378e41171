"""Signs that a cluster is an artefact: its measures of quality, and its fit as doublets of two others."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._expression.profiles import Profiles, Sums
from .gaps import find_valley

_COMPARABLE_CELLS = 3  # in one sample
_FITTED_GENES = 2000


class QualityDifference(NamedTuple):
    """One measure in a cluster, and in other cells of the same samples."""

    measure: str
    inside: float  # the medians
    other: float
    rest: float  # of the cells that are in neither, or of all if there are none
    auroc: float  # the chance that a cell of the cluster has the higher value of the two
    dip: float  # the depth of the valley between the two


class DoubletFit(NamedTuple):
    """The two clusters whose sum comes closest to a cluster's mean counts."""

    first: int
    second: int
    worths: tuple[float, float]  # how many cells of each one of its cells is worth
    residual: float  # the misfit beyond sampling error, relative to that of the best single cluster
    single_misfit: float  # that cluster's, relative to sampling error

    @property
    def worth(self) -> float:
        return sum(self.worths)


def most_similar(profiles: Profiles, clusters: list[int]) -> dict[int, list[int]]:
    """List, for each cluster, the others by how close their composition is, whatever their total counts."""
    sums = profiles.counts.values if profiles.counts else np.maximum(profiles.logs.values, 0)
    sums = sums[:, ~profiles.genes.measures_quality]
    roots = np.sqrt(sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-30))
    similarity = np.round(roots @ roots[clusters].T, 9)
    ranked = np.array(clusters, int)[np.argsort(-similarity, axis=1, kind="stable")]
    return {cluster: others[others != cluster].tolist() for cluster, others in enumerate(ranked)}


def compare_quality(
    quality: pd.DataFrame, samples: np.ndarray, cells: np.ndarray, others: np.ndarray, least_ratio: float
) -> Iterator[QualityDifference]:
    """Compare two sets of cells in each measure, within the samples that hold enough of both."""
    for measure, column in quality.items():
        values = column.to_numpy()
        known_cells, known_others = (side[~np.isnan(values[side])] for side in (cells, others))
        comparable = _comparable_cells(samples, known_cells, [known_others], least_ratio)
        if comparable is None:
            continue
        inside, outside = _align_samples(values, samples, comparable, known_others)
        rest = np.delete(values, np.concatenate([cells, others]))
        typical = np.nanmedian(values if np.isnan(rest).all() else rest)
        medians = np.median(inside), np.median(outside), typical
        yield QualityDifference(str(measure), *medians, auroc(inside, outside), _dip(inside, outside))


def auroc(first: np.ndarray, second: np.ndarray) -> float:
    """Find the chance that a value of the first group exceeds one of the second; a tie counts half."""
    ordered = np.sort(second)
    twice_lower = ordered.searchsorted(first) + ordered.searchsorted(first, "right")
    return float(twice_lower.mean() / 2 / len(second))


def fit_doublets(profiles: Profiles, clusters: list[int], fitted: list[int]) -> dict[int, DoubletFit]:
    """Fit the mean counts of some of these clusters by those of each pair of the others."""
    if profiles.counts is None or profiles.totals is None or len(clusters) < 3:
        return {}

    def means_and_variances(sums: Sums) -> np.ndarray:
        return np.transpose([profiles.moments(sums, [cluster])[1:] for cluster in clusters], (1, 0, 2))

    means, variances = means_and_variances(profiles.counts)
    shares = means / np.maximum(means.sum(axis=1, keepdims=True), 1e-30)
    genes = np.argsort(-np.round(np.sqrt(shares).std(axis=0), 9), kind="stable")[:_FITTED_GENES]
    # Unequal depth moves all of a cluster's genes together, which the fit absorbs.
    totals, total_variances = means_and_variances(profiles.totals)
    variances = np.maximum(variances - means**2 * total_variances / np.maximum(totals**2, 1e-30), means)
    errors = variances[:, genes] / profiles.sizes[clusters, None]
    means = means[:, genes]
    return {cluster: _best_pair(means, errors, clusters, clusters.index(cluster)) for cluster in fitted}


def refit_within_samples(
    fit: DoubletFit, cells: np.ndarray, parents: list[np.ndarray], totals: np.ndarray, samples: np.ndarray
) -> DoubletFit | None:
    """Measure the worth of doublets against parents from the same samples, which were sequenced as deeply.

    Doublets need both parents in their sample, so there is no fit if most of the cells lack them.
    """
    comparable = _comparable_cells(samples, cells, parents)
    if comparable is None:
        return None
    pooled = np.dot(fit.worths, [totals[parent].mean() for parent in parents])
    by_sample = [pd.Series(totals[parent]).groupby(samples[parent]).mean() for parent in parents]
    local = np.dot(fit.worths, [means[samples[comparable]].mean() for means in by_sample])
    factor = float(totals[comparable].mean() / local * pooled / totals[cells].mean())
    return fit._replace(worths=(fit.worths[0] * factor, fit.worths[1] * factor))


def _comparable_cells(
    samples: np.ndarray, cells: np.ndarray, others: Sequence[np.ndarray], least_ratio: float = 0.0
) -> np.ndarray | None:
    """Keep the cells whose sample has enough of each other set to compare them with, if most have.

    That is a few cells, and `least_ratio` times their own number.
    """
    n_samples = int(samples.max()) + 1
    sizes, *other_sizes = (np.bincount(samples[side], minlength=n_samples) for side in (cells, *others))
    is_shared = np.min(other_sizes, axis=0) >= np.maximum(least_ratio * sizes, _COMPARABLE_CELLS)
    kept = cells[is_shared[samples[cells]]]
    return kept if 2 * len(kept) >= len(cells) > 0 else None


def _align_samples(
    values: np.ndarray, samples: np.ndarray, cells: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the values of both sets, moved so that the others have the same median in every sample."""
    others = others[np.isin(samples[others], samples[cells])]
    medians = pd.Series(values[others]).groupby(samples[others]).median()
    common = np.median(medians[samples[cells]])

    def moved(side: np.ndarray) -> np.ndarray:
        local = medians[samples[side]].to_numpy()
        return values[side] * (common / local) if medians.min() > 0 else values[side] + (common - local)

    return moved(cells), moved(others)


def _dip(first: np.ndarray, second: np.ndarray) -> float:
    """Measure the valley between two sets of values, on a log scale if they allow it."""
    if min(first.min(), second.min()) > 0:
        first, second = np.log(first), np.log(second)
    return find_valley(first[:, None], second[:, None]).depth


def _best_pair(means: np.ndarray, errors: np.ndarray, clusters: list[int], target: int) -> DoubletFit:
    """Fit one row by weighted least squares on every pair at once, less what sampling error explains."""
    weights = 1 / (means[target] + 0.1 * means.mean(axis=0) + 1e-9)
    noise = errors @ weights
    products = (means * weights) @ means.T
    with_target = products[target]
    squares = np.maximum(products.diagonal(), 1e-30)
    others = np.flatnonzero(np.arange(len(means)) != target)

    worth_alone = with_target / squares
    misfits_alone = squares[target] - worth_alone * with_target - noise[target] - worth_alone**2 * noise
    single_misfit = misfits_alone[others].min()

    a, b = (others[side] for side in np.triu_indices(len(others), 1))
    determinant = np.maximum(squares[a] * squares[b] - products[a, b] ** 2, 1e-12 * squares[a] * squares[b])
    worth_a = (with_target[a] * squares[b] - with_target[b] * products[a, b]) / determinant
    worth_b = (with_target[b] * squares[a] - with_target[a] * products[a, b]) / determinant
    misfits = squares[target] - worth_a * with_target[a] - worth_b * with_target[b]
    best = np.where((worth_a > 0) & (worth_b > 0), misfits, np.inf).argmin()
    worths = np.array([worth_a[best], worth_b[best]])
    residual = max(misfits[best] - noise[target] - worths**2 @ noise[[a[best], b[best]]], 0)
    return DoubletFit(
        first=clusters[a[best]],
        second=clusters[b[best]],
        worths=(float(worths[0]), float(worths[1])),
        residual=float(residual / single_misfit) if single_misfit > 0 else np.inf,
        single_misfit=float(single_misfit / max(noise[target], 1e-30)),
    )
