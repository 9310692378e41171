"""How a cluster differs from similar ones: in measures of quality, and in genes of its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._expression import Profiles


class QualityDifference(NamedTuple):
    """The medians of one measure in a cluster and in another, and the chance that the first is higher."""

    measure: str
    own: float
    other: float
    auroc: float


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
            yield QualityDifference(str(measure), np.median(own), np.median(other), _auroc(own, other))


def detection_gains(profiles: Profiles, cluster: int, reference: int) -> tuple[np.ndarray, np.ndarray]:
    """Find in how much more of a cluster's cells each nuclear gene is detected, and the standard error."""
    assert profiles.shares is not None
    shares, sizes = profiles.shares[[cluster, reference]], profiles.sizes[[cluster, reference]]
    shares = shares[:, ~profiles.is_mitochondrial]
    pooled = np.average(shares, axis=0, weights=sizes)
    return shares[0] - shares[1], np.sqrt(pooled * (1 - pooled) * (1 / sizes).sum())


def _auroc(first: np.ndarray, second: np.ndarray) -> float:
    """Find the chance that a value of the first group exceeds one of the second; a tie counts half."""
    ordered = np.sort(second)
    return float(
        (np.searchsorted(ordered, first) + np.searchsorted(ordered, first, "right")).mean() / 2 / len(second)
    )
