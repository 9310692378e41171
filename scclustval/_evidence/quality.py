"""How a cluster differs from similar ones in measures of quality."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._expression import Profiles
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
