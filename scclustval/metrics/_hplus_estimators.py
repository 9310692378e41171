"""Estimates of P(within > between), each with its bounds."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._core import blocks
from .._errors import InputValueError
from ._pairs import N_BINS, Bins, Split


class Estimate(NamedTuple):
    """H+ before any penalty."""

    value: float
    lower: float
    upper: float
    gamma_within: float | None = None
    gamma_between: float | None = None


def count_discordant(split: Split) -> int:
    """Count the pairs with within > between. Sorts both arrays in place."""
    within, between = split
    within.sort()
    between.sort()
    return sum(int(np.searchsorted(between, within[part]).sum()) for part in blocks(len(within), 2**20))


def exact(split: Split) -> Estimate:
    """Compare every pair, by sorting."""
    value = count_discordant(split) / (len(split.within) * len(split.between))
    return Estimate(value, value, value)


def binned(counts: Split, bins: Bins, sample: Split) -> Estimate:
    """Bound H+ from two histograms.

    Only pairs that share a bin are in doubt. About half of them are discordant, unless there are ties;
    a sample of the distances tells the share.
    """
    certain, shared = _compare_histograms(counts)
    total = int(counts.within.sum()) * int(counts.between.sum())
    sample_counts = Split(*(np.bincount(bins.of(side), minlength=N_BINS) for side in sample))
    sample_certain, sample_shared = _compare_histograms(sample_counts)
    share = (count_discordant(sample) - sample_certain) / sample_shared if sample_shared else 0.5
    return Estimate((certain + round(share * shared)) / total, certain / total, (certain + shared) / total)


def _compare_histograms(counts: Split) -> tuple[int, int]:
    """Count the pairs whose within distance is in a higher bin, and those in the same bin."""
    within, between = counts
    below = np.cumsum(between) - between
    if int(within.sum()) * int(between.sum()) >= 2**63:
        within = within.astype(object)  # Python's integers do not overflow
    return int(within @ below), int(within @ between)


def sampled(sample: Split) -> Estimate:
    """Estimate from two independent samples, with the variance of the Mann-Whitney statistic."""
    within, between = np.sort(sample.within), np.sort(sample.between)
    beaten = np.searchsorted(between, within) / len(between)
    not_beaten_by = np.searchsorted(within, between, "right") / len(within)
    error = np.sqrt(beaten.var() / len(within) + not_beaten_by.var() / len(between))
    # A sample without one discordant pair has no variance, yet may have missed a share of 3.7 / n.
    return _around(beaten.mean(), max(special.ndtri(0.975) * error, 3.7 / len(within)))


def hpe(split: Split, p: int, search: str) -> Estimate:
    """Compare p percentiles of each set, as fasthplus does."""
    truth = exact(split).value
    levels = np.linspace(0, 1, p)
    within, between = (np.quantile(side, levels, overwrite_input=True) for side in split)
    beaten = _walk_border(within, between) if search == "grid" else _brute_force(within, between)
    # Of the rectangles under the border, the largest comes closest to γW · γB = H+.
    corner = int(np.argmax((p - np.arange(p)) * beaten))
    value, lower, upper, *_ = _around(beaten.sum() / p**2, 1 / (p - 1))
    # The paper's bound can fail on ties, or on fewer distances than percentiles.
    return Estimate(value, min(lower, truth), max(upper, truth), (p - corner) / p, float(beaten[corner] / p))


def _brute_force(within: np.ndarray, between: np.ndarray) -> np.ndarray:
    return np.array([np.count_nonzero(percentile > between) for percentile in within])


def _walk_border(within: np.ndarray, between: np.ndarray) -> np.ndarray:
    """Count as `_brute_force` does in linear time. Rows go on after the last column is passed."""
    beaten, column = np.empty(len(within), dtype=np.int64), 0
    for row, percentile in enumerate(within):
        while column < len(between) and percentile > between[column]:
            column += 1
        beaten[row] = column
    return beaten


def bootstrap(replicates: Iterable[Split]) -> Estimate:
    """Pool independent replicates, with the t interval of a ratio of means."""
    counted = [(count_discordant(split), len(split.within) * len(split.between)) for split in replicates]
    discordant, compared = np.array(counted, dtype=np.float64).T
    if np.count_nonzero(compared) < 2:
        raise InputValueError(
            "The bootstrap drew too few pairs within or between clusters. Raise `t` or `r`."
        )
    value, n = discordant.sum() / compared.sum(), len(compared)
    error = (discordant - value * compared).std(ddof=1) / (compared.mean() * np.sqrt(n))
    return _around(value, max(special.stdtrit(n - 1, 0.975) * error, 3.7 / np.sqrt(compared).sum()))


def _around(value: float, margin: float) -> Estimate:
    return Estimate(float(value), float(max(value - margin, 0)), float(min(value + margin, 1)))
