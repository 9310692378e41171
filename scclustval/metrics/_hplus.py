"""H+, the discordance between a clustering and a distance."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from .._core import checks
from .._core.distances import Distances, check_points, distances_between
from .._core.docs import shared_docs
from .._core.labels import Labels, align, check_lengths, encode_together, number_by_size
from .._core.matrices import as_matrix, to_dense
from .._errors import InputValueError
from .._runs.threads import Threads
from . import _hplus_estimators as estimators
from ._hplus_estimators import Bins, HPlusEstimate, WithinBetween, count_pairs

HPlusMethod: TypeAlias = Literal["auto", "exact", "binned", "sampled", "hpe", "bootstrap"]
Penalty: TypeAlias = Literal["max", "min"]
PercentileSearch: TypeAlias = Literal["grid", "brute_force"]

_MAX_LISTED_CELLS = 20_000
_AUTO_EXACT_CELLS, _AUTO_BINNED_CELLS = 3_000, 30_000
_AUTO_BINNED_WORK = 2e11  # pairs × features: some seconds
_PILOT_PAIRS = 20_000


@dataclass(frozen=True)
class HPlus:
    """What :func:`hplus` and :func:`hplus_sets` return. `float()` of it gives its `value`."""

    value: float
    """H+: 0 when every within-cluster distance is the smaller, and 0.5 for labels that mean nothing."""
    lower: float
    """The lower bound: certain for `exact`, `binned` and `hpe`, and of a 95% interval otherwise."""
    upper: float
    """The upper bound."""
    gplus: float
    """G+, which also depends on the sizes of the clusters. It is never penalised."""
    alpha: float
    """The share of all pairs that lie within a cluster."""
    method: str
    """The method used; never `"auto"`."""
    gamma_within: float | None = None
    """γW, from `hpe` only: this share of the within distances exceeds…"""
    gamma_between: float | None = None
    """…this share, γB, of the between distances. It is the true such pair with the largest product."""

    def __float__(self) -> float:
        return self.value


@dataclass(frozen=True)
class HPlusSettings:
    """How to estimate H+."""

    method: HPlusMethod = "auto"
    penalty: Penalty | None = None
    n_pairs: int = 2_000_000
    p: int = 101
    search: PercentileSearch = "grid"
    r: int | None = None
    t: int = 100
    random_state: int = 0

    def __post_init__(self) -> None:
        checks.choice("method", self.method, get_args(HPlusMethod))
        checks.choice("penalty", self.penalty, (None, *get_args(Penalty)))
        checks.choice("search", self.search, get_args(PercentileSearch))
        checks.integer("n_pairs", self.n_pairs, minimum=10)
        checks.integer("p", self.p, minimum=2)
        checks.integer("t", self.t, minimum=3, maximum=_MAX_LISTED_CELLS // 2)
        checks.seed(self.random_state)
        if self.r is not None:
            checks.integer("r", self.r, minimum=2)

    def method_for(self, n_cells: int, n_features: int) -> str:
        """Resolve `auto`, and refuse a method that would not fit in memory."""
        if self.method in ("exact", "hpe") and n_cells > _MAX_LISTED_CELLS:
            raise InputValueError(
                f"method={self.method!r} holds every distance, and {n_cells:,} cells are over its limit of "
                f'{_MAX_LISTED_CELLS:,}. Use method="binned" (certain bounds) or method="sampled".'
            )
        if self.method != "auto":
            return self.method
        if n_cells <= _AUTO_EXACT_CELLS:
            return "exact"
        affordable = n_cells <= _AUTO_BINNED_CELLS and n_cells**2 / 2 * n_features <= _AUTO_BINNED_WORK
        return "binned" if affordable else "sampled"

    def n_replicates(self, n_cells: int) -> int:
        """Return `r`, or the paper's 5% of the cells within sensible limits."""
        return self.r or min(max(n_cells // 20, 30), 2000)

    def from_all(self, pairs: WithinBetween) -> HPlusEstimate:
        """Apply a method that takes every distance."""
        return estimators.hpe(pairs, self.p, self.search) if self.method == "hpe" else estimators.exact(pairs)

    def finish(self, estimate: HPlusEstimate, method: str, n_within: int, n_between: int) -> HPlus:
        """Add G+ and α, and apply the penalty."""
        n_all = n_within + n_between
        alpha = n_within / n_all
        gplus = estimate.value * (2 * n_within * n_between / (n_all * (n_all - 1)))
        divisor = {None: 1, "max": max(alpha, 1 - alpha), "min": min(alpha, 1 - alpha)}[self.penalty]
        value, lower, upper = (number / divisor for number in estimate[:3])
        return HPlus(value, lower, upper, gplus, alpha, method, *estimate[3:])


@shared_docs
def hplus(
    X: Any,
    labels: Any,
    *,
    metric: str = "euclidean",
    method: HPlusMethod = "auto",
    penalty: Penalty | None = None,
    n_pairs: int = 2_000_000,
    p: int = 101,
    search: PercentileSearch = "grid",
    r: int | None = None,
    t: int = 100,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> HPlus:
    r"""Compute :math:`H_+ = P(d_\text{within} > d_\text{between})` (Dyjack et al.). Lower is better.

    The inequality is strict, so ties count as 0.

    Parameters
    ----------
    X
        A dense or sparse cell × feature matrix. For `metric="precomputed"`, a square or condensed
        distance matrix.
    labels
        Each cell's cluster. Cells with a missing label are left out.
    {hplus}
    {random_state}
    {threads}

    Examples
    --------
    >>> hplus([[0], [1], [2], [10]], ["a", "a", "b", "b"]).value
    0.25
    """
    settings = HPlusSettings(method, penalty, n_pairs, p, search, r, t, random_state)
    threads = Threads(n_jobs, progress)
    distances, encoded, _ = check_hplus_inputs(X, labels, metric, settings)
    return hplus_of(distances, [encoded.codes], settings, threads)[0]


def hplus_sets(
    within: Any,
    between: Any,
    *,
    method: HPlusMethod = "exact",
    penalty: Penalty | None = None,
    n_pairs: int = 2_000_000,
    p: int = 101,
    search: PercentileSearch = "grid",
    r: int | None = None,
    t: int = 100,
    random_state: int = 0,
) -> HPlus:
    """Compute H+ for two given sets of distances.

    Parameters
    ----------
    within, between
        Vectors of real numbers.
    method, penalty, n_pairs, p, search, r, t, random_state
        As in :func:`hplus`, but `"auto"` is always exact, and the bootstrap draws `t` values of each set.

    Examples
    --------
    >>> hplus_sets([1, 3], [2, 3]).value
    0.25
    """
    settings = HPlusSettings(method, penalty, n_pairs, p, search, r, t, random_state)
    pairs = WithinBetween(_vector(within, "`within`"), _vector(between, "`between`"))
    n_within, n_between = map(len, pairs)
    rng = np.random.default_rng(random_state)

    def draw(size: int) -> WithinBetween:
        return WithinBetween(*(rng.choice(side, size) for side in pairs))

    if method == "binned":
        floor = min(0, *map(np.min, pairs))  # bins need values of 0 or more
        pairs = WithinBetween(pairs.within - floor, pairs.between - floor)
        pilot = draw(_PILOT_PAIRS)
        bins = Bins.covering(np.concatenate(pilot))
        estimate = estimators.binned(bins.histograms(pairs), bins, pilot)
    elif method == "sampled":
        estimate = estimators.sampled(draw(n_pairs))
    elif method == "bootstrap":
        estimate = estimators.bootstrap(draw(t) for _ in range(settings.n_replicates(n_within + n_between)))
    else:
        estimate = settings.from_all(pairs)
    return settings.finish(estimate, "exact" if method == "auto" else method, n_within, n_between)


def check_hplus_inputs(
    X: Any, labels: Any, metric: str, settings: HPlusSettings
) -> tuple[Distances, Labels, np.ndarray]:
    """Check the inputs, and return the distances and labels of the labelled cells, and their mask."""
    X, labels = align({"`X`": X, "`labels`": labels}).values()
    points = check_points(X, metric, "`X`")
    (encoded,), labelled = encode_together({"`labels`": labels})
    check_lengths({"`X`": points.shape[0], "`labels`": len(labelled)})
    if not is_scorable(encoded.codes):
        state = "are all in one cluster" if len(encoded.names) == 1 else "are each a cluster of their own"
        raise InputValueError(f"H+ needs pairs both within and between clusters, but the cells {state}.")
    settings.method_for(len(encoded.codes), points.shape[1])  # refuses before any work
    return distances_between(points, metric, labelled), encoded, labelled


def is_scorable(codes: np.ndarray) -> bool:
    """Tell whether there are pairs both within and between clusters."""
    return all(count_pairs(codes))


def hplus_of(
    distances: Distances, labelings: Sequence[np.ndarray], settings: HPlusSettings, threads: Threads
) -> list[HPlus]:
    """Score scorable labelings of the same cells. Methods that visit every distance do so once."""
    labelings = [number_by_size(codes) for codes in labelings]  # so that no draw depends on the names
    method = settings.method_for(distances.n_cells, distances.n_features)
    seed = settings.random_state

    def sample(codes: np.ndarray, n_pairs: int) -> WithinBetween:
        return estimators.sample_pairs(distances, codes, n_pairs, seed, threads)

    estimates: Iterable[HPlusEstimate]
    if method == "binned":
        pilots = [sample(codes, _PILOT_PAIRS) for codes in labelings]
        bins = Bins.covering(np.concatenate(pilots, axis=None))
        histograms = estimators.bin_pairs(distances, labelings, bins, threads)
        estimates = map(estimators.binned, histograms, repeat(bins), pilots)
    elif method == "sampled":
        estimates = (estimators.sampled(sample(codes, settings.n_pairs)) for codes in labelings)
    elif method == "bootstrap":
        n_replicates = settings.n_replicates(distances.n_cells)
        estimates = (
            estimators.bootstrap(estimators.resample_pairs(distances, codes, settings.t, n_replicates, seed))
            for codes in labelings
        )
    else:
        estimates = map(settings.from_all, estimators.list_pairs(distances, labelings, threads))
    return [
        settings.finish(estimate, method, *count_pairs(codes))
        for estimate, codes in zip(estimates, labelings, strict=True)
    ]


def _vector(values: Any, name: str) -> np.ndarray:
    """Return a checked copy, which the estimators may sort."""
    if np.ndim(values) != 1:
        raise InputValueError(f"{name} must be a vector of distances, but its shape is {np.shape(values)}.")
    return to_dense(as_matrix(np.asarray(values)[:, None], name))[:, 0].astype(np.float64)
