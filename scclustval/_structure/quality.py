"""Clusters that a measure of quality, and no genes of their own, sets apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._expression import Profiles

_MIN_AUROC = 0.85
_MIN_FOLD = {"depth": 1 / 0.55, "genes detected": 1 / 0.6, "mitochondrial share": 2.0}
_LOW_IS_BAD = ("depth", "genes detected")
_MIN_SHARE_GAIN, _MAX_OWN_GENES = 0.2, 2
_N_REFERENCES = 2


class Deficit(NamedTuple):
    """The measure on which a cluster falls short of a like one, and their medians."""

    reference: int
    measure: str
    own: float
    other: float
    auroc: float
    has_genes_checked: bool


def likest(profiles: Profiles, clusters: list[int]) -> dict[int, list[int]]:
    """List, for each cluster, the two whose composition is closest, whatever their depth."""
    sums = profiles.counts.values if profiles.counts else np.maximum(profiles.logs.values, 0)
    sums = sums[:, ~profiles.is_mitochondrial]
    roots = np.sqrt(sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-30))
    ranked = np.argsort(-np.round(roots @ roots[clusters].T, 9), axis=1, kind="stable")
    return {
        own: [clusters[other] for other in row if clusters[other] != own][:_N_REFERENCES]
        for own, row in enumerate(ranked)
    }


def find_deficit(
    cluster: int,
    references: Sequence[int],
    cells: Sequence[np.ndarray],
    quality: pd.DataFrame,
    profiles: Profiles | None,
) -> Deficit | None:
    """Compare a cluster with like ones. The user's own measures count in either direction."""
    has_genes = profiles is not None and profiles.shares is not None
    for reference in references:
        if len(cells[reference]) < len(cells[cluster]) / 2:  # then that one is the exception
            continue
        if profiles and _count_own_genes(profiles, cluster, reference) > _MAX_OWN_GENES:
            continue
        for measure, column in quality.items():
            values = column.to_numpy()
            own, other = (
                side[~np.isnan(side)] for side in (values[cells[cluster]], values[cells[reference]])
            )
            if len(own) and len(other):
                deficit = Deficit(
                    reference, str(measure), np.median(own), np.median(other), _auroc(own, other), has_genes
                )
                if _is_bad(deficit):
                    return deficit
    return None


def _is_bad(deficit: Deficit) -> bool:
    if deficit.measure not in _MIN_FOLD:
        return max(deficit.auroc, 1 - deficit.auroc) >= _MIN_AUROC
    fold = _MIN_FOLD[deficit.measure]
    if deficit.measure in _LOW_IS_BAD:
        return 1 - deficit.auroc >= _MIN_AUROC and deficit.own * fold <= deficit.other
    return deficit.auroc >= _MIN_AUROC and deficit.own >= fold * deficit.other


def _count_own_genes(profiles: Profiles, cluster: int, reference: int) -> int:
    """Count the genes found in clearly more of a cluster's cells. Losing counts cannot cause any."""
    if profiles.shares is None:
        return 0
    shares, sizes = profiles.shares[[cluster, reference]], profiles.sizes[[cluster, reference]]
    pooled = np.average(shares, axis=0, weights=sizes)
    error = np.sqrt(pooled * (1 - pooled) * (1 / sizes).sum())
    is_own = shares[0] - shares[1] > np.maximum(_MIN_SHARE_GAIN, 4 * error)
    return int(np.count_nonzero(is_own & ~profiles.is_mitochondrial))


def _auroc(first: np.ndarray, second: np.ndarray) -> float:
    """Find the chance that a value of the first group exceeds one of the second; a tie counts half."""
    ordered = np.sort(second)
    return float(
        (np.searchsorted(ordered, first) + np.searchsorted(ordered, first, "right")).mean() / 2 / len(second)
    )
