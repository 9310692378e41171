"""How a cluster differs from similar ones in measures of quality."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._expression import Profiles
from .gaps import find_valley


class QualityDifference(NamedTuple):
    """One measure in a cluster and in other cells."""

    measure: str
    own: float  # the medians
    other: float
    overall: float
    auroc: float  # the chance that a cell of the cluster has the higher value
    dip: float  # the depth of the valley between the two


def most_similar(profiles: Profiles, clusters: list[int]) -> dict[int, list[int]]:
    """List, for each cluster, the others by how close their composition is, whatever their total counts."""
    sums = profiles.counts.values if profiles.counts else np.maximum(profiles.logs.values, 0)
    sums = sums[:, ~profiles.is_mitochondrial]
    roots = np.sqrt(sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-30))
    ranked = np.argsort(-np.round(roots @ roots[clusters].T, 9), axis=1, kind="stable")
    return {
        own: [clusters[other] for other in row if clusters[other] != own] for own, row in enumerate(ranked)
    }


def compare_quality(
    quality: pd.DataFrame, cells: np.ndarray, others: np.ndarray
) -> Iterator[QualityDifference]:
    """Compare two sets of cells in each measure that both have."""
    for measure, column in quality.items():
        values = column.to_numpy()
        own, other = (side[~np.isnan(side)] for side in (values[cells], values[others]))
        if len(own) and len(other):
            medians = np.median(own), np.median(other), np.nanmedian(values)
            yield QualityDifference(str(measure), *medians, _auroc(own, other), _dip(own, other))


def _dip(first: np.ndarray, second: np.ndarray) -> float:
    """Measure the valley between two sets of values, on a log scale if they allow it."""
    if min(first.min(), second.min()) > 0:
        first, second = np.log(first), np.log(second)
    return find_valley(first[:, None], second[:, None]).depth


def _auroc(first: np.ndarray, second: np.ndarray) -> float:
    """Find the chance that a value of the first group exceeds one of the second; a tie counts half."""
    ordered = np.sort(second)
    return float(
        (np.searchsorted(ordered, first) + np.searchsorted(ordered, first, "right")).mean() / 2 / len(second)
    )
