"""The mean and variance of each gene in some cells, and the part of a difference that is beyond chance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core import kernel
from .._expression import Profiles, Sums

_N_ERRORS = 3


class Moments(NamedTuple):
    """Those of each gene."""

    n_cells: int
    mean: np.ndarray
    variance: np.ndarray


class Side(NamedTuple):
    """What some cells express. The last two are `None` for scaled values."""

    logs: Moments
    linear: Moments | None
    shares: np.ndarray | None

    def share(self, gene: int) -> float:
        """Give the share of the cells that have a gene."""
        return np.nan if self.shares is None else float(self.shares[gene])


def enriched_genes(profiles: Profiles, cluster: int, reference: int, fold: float) -> np.ndarray:
    """Mark the genes that make up at least `fold` times more of a cluster's counts, beyond chance."""
    assert profiles.normalised is not None
    own, other = (_moments(profiles.normalised, profiles.sizes, [row]) for row in (cluster, reference))
    return (own.mean >= fold * other.mean) & (linear_difference(own, other) > 0)


def _moments(sums: Sums, sizes: np.ndarray, rows: Sequence[int]) -> Moments:
    n_cells = int(sizes[list(rows)].sum())
    return Moments(n_cells, *sums.moments(rows, n_cells))


def describe_side(profiles: Profiles, rows: Sequence[int]) -> Side:
    """Take some clusters together."""
    logs = _moments(profiles.logs, profiles.sizes, rows)
    if profiles.normalised is None or profiles.detected is None:
        return Side(logs, None, None)
    shares = profiles.detected[list(rows)].sum(axis=0) / logs.n_cells
    return Side(logs, _moments(profiles.normalised, profiles.sizes, rows), shares)


def without(whole: Side, part: Side) -> Side:
    """Describe the cells that remain."""
    n_rest = whole.logs.n_cells - part.logs.n_cells

    def rest(of_whole: np.ndarray, of_part: np.ndarray) -> np.ndarray:
        return (whole.logs.n_cells * of_whole - part.logs.n_cells * of_part) / n_rest

    def moments(of_whole: Moments, of_part: Moments) -> Moments:
        mean = rest(of_whole.mean, of_part.mean)
        squares = rest(*(own.variance + own.mean**2 for own in (of_whole, of_part)))
        return Moments(n_rest, mean, (squares - mean**2).clip(0))

    logs = moments(whole.logs, part.logs)
    if whole.linear is None or part.linear is None or whole.shares is None or part.shares is None:
        return Side(logs, None, None)
    return Side(logs, moments(whole.linear, part.linear), rest(whole.shares, part.shares).round(12).clip(0))


def beyond_chance(
    a: Moments, b: Moments, *, is_linear: bool = False, n_errors: int = _N_ERRORS
) -> np.ndarray:
    """Shrink the difference of the means towards 0, by the larger of Welch's and Student's errors.

    Welch's alone would be far too small for a gene that a small group lacks by chance.
    """
    shrunk = np.empty(len(a.mean))
    _shrink(a.n_cells, a.mean, a.variance, b.n_cells, b.mean, b.variance, is_linear, n_errors, shrunk)
    return shrunk


def linear_difference(a: Moments, b: Moments) -> np.ndarray:
    """Do the same without logs, where the variance grows with the mean: take it at the common one."""
    return beyond_chance(a, b, is_linear=True)


@kernel
def _shrink(
    n_a: int,
    mean_a: np.ndarray,
    variances_a: np.ndarray,
    n_b: int,
    mean_b: np.ndarray,
    variances_b: np.ndarray,
    is_linear: bool,
    n_errors: int,
    shrunk: np.ndarray,
) -> None:
    for gene in range(len(shrunk)):
        variance_a, variance_b = variances_a[gene], variances_b[gene]
        if is_linear:
            common = (n_a * mean_a[gene] + n_b * mean_b[gene]) / (n_a + n_b)
            variance_a *= max(common / max(mean_a[gene], 1e-12), 1.0)
            variance_b *= max(common / max(mean_b[gene], 1e-12), 1.0)
        welch, student = variance_a / n_a + variance_b / n_b, variance_a / n_b + variance_b / n_a
        margin, difference = n_errors * np.sqrt(max(welch, student)), mean_a[gene] - mean_b[gene]
        shrunk[gene] = difference - min(max(difference, -margin), margin)
