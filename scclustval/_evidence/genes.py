"""Which genes set two groups of cells apart, and how strongly. `docs/tree.md` defines the gene effect."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._expression import Profiles
from .geometry import Group

_MAX_PANEL_GENES = 50  # so few are clustered as they are, and any cut through the cells shows in them
_N_STRONGEST, _GENES_FOR_EACH = 5, 15
_N_ERRORS = 3
_VARIANCE_FLOOR = 0.05  # relative to the gene's variance in all cells, so that it suits any scale
_GROUPS_HELD = 64


class HigherGene(NamedTuple):
    """A gene that is higher on one side, and the share of the cells that have it there and on the other."""

    gene: str
    effect: float
    share_in: float
    share_out: float


class GeneDifference(NamedTuple):
    """The gene effect of a boundary; and of each side, that of its own genes and the strongest of them."""

    effect: float
    own_effects: tuple[float, float]
    higher: tuple[list[HigherGene], list[HigherGene]]

    def swapped(self) -> "GeneDifference":
        """Give the same from the other side."""
        return self._replace(own_effects=self.own_effects[::-1], higher=self.higher[::-1])


class Marker(NamedTuple):
    """A gene that is higher in some cells than in others. The effect size is Cohen's d of the log values."""

    gene: str
    effect_size: float
    mean_difference: float
    share_in: float
    share_out: float


class _Moments(NamedTuple):
    n_cells: int
    mean: np.ndarray
    variance: np.ndarray


class GeneEvidence:
    """The genes of groups of leaves. `rows` leads each leaf to its profile, which it may share."""

    def __init__(self, profiles: Profiles, rows: np.ndarray) -> None:
        self._profiles, self._rows = profiles, rows
        self.is_panel = len(profiles.genes) <= _MAX_PANEL_GENES
        self._n_strongest = int(np.clip(len(profiles.genes) // _GENES_FOR_EACH, 1, _N_STRONGEST))
        overall = profiles.logs.moments(range(len(profiles.sizes)), profiles.sizes.sum())[1]
        self._floor = _VARIANCE_FLOOR * overall + 1e-12
        self._pooled = lru_cache(_GROUPS_HELD)(lambda rows: profiles.pooled([rows]))
        self._differences: dict[tuple[Group, Group], GeneDifference] = {}

    def profiles(self, groups: list[Group]) -> Profiles:
        """Give a profile for each group."""
        return self._profiles.pooled([self._rows_of(group) for group in groups])

    def difference(self, first: Group, second: Group) -> GeneDifference:
        """Compare two groups."""
        if first > second:
            return self.difference(second, first).swapped()
        if (first, second) not in self._differences:
            a, b = self._pooled(self._rows_of(first)), self._pooled(self._rows_of(second))
            effects = self._effects(a, b)
            self._differences[first, second] = GeneDifference(
                self._mean_of_strongest(np.abs(effects)),
                (self._mean_of_strongest(effects), self._mean_of_strongest(-effects)),
                (self._higher(effects, a, b), self._higher(-effects, b, a)),
            )
        return self._differences[first, second]

    def effect_over_all(self, group: Group, others: list[Group]) -> float:
        """Give the effect of the gene that is most clearly higher in a group than in each of some others."""
        own = self._pooled(self._rows_of(group))
        effects = [self._effects(own, self._pooled(self._rows_of(other))) for other in others]
        return float(np.min(effects, axis=0).max())

    def markers(self, group: Group, other: Group | None, n_genes: int) -> list[Marker]:
        """List the genes with the highest Cohen's d against another group, or against all other cells."""
        rows = self._rows_of(group)
        rest = tuple(np.delete(np.arange(len(self._profiles.sizes)), rows).tolist())
        own, others = self._pooled(rows), self._pooled(rest if other is None else self._rows_of(other))
        a, b = _log_moments(own), _log_moments(others)
        difference = a.mean - b.mean
        effects = difference / np.sqrt(np.maximum((a.variance + b.variance) / 2, 1e-12))
        return [
            Marker(str(own.genes[g]), effects[g], difference[g], _share(own, g), _share(others, g))
            for g in _highest(effects, n_genes)
        ]

    def _rows_of(self, group: Group) -> tuple[int, ...]:
        return tuple(np.unique(self._rows[list(group)]).tolist())

    def _effects(self, first: Profiles, second: Profiles) -> np.ndarray:
        """Give each gene's difference beyond chance, in standard deviations; positive if `first` has more."""
        a, b = _log_moments(first), _log_moments(second)
        effects = _beyond_chance(a, b) / np.sqrt((a.variance + b.variance) / 2 + self._floor)
        if first.normalised is None or self.is_panel:
            return effects
        # The mean of logs falls with a cell's total counts, and that of the values themselves does not.
        return effects * (effects * _linear_difference(_linear_moments(first), _linear_moments(second)) > 0)

    def _mean_of_strongest(self, effects: np.ndarray) -> float:
        return float(effects[_highest(effects, self._n_strongest)].sum() / self._n_strongest)

    def _higher(self, effects: np.ndarray, own: Profiles, other: Profiles) -> list[HigherGene]:
        return [
            HigherGene(str(own.genes[g]), float(effects[g]), _share(own, g), _share(other, g))
            for g in _highest(effects, _N_STRONGEST)
        ]


def enriched_genes(profiles: Profiles, cluster: int, reference: int, fold: float) -> np.ndarray:
    """Mark the genes that make up at least `fold` times more of a cluster's counts, beyond chance."""
    own, other = (_linear_moments(profiles, row) for row in (cluster, reference))
    return (own.mean >= fold * other.mean) & (_linear_difference(own, other) > 0)


def _log_moments(profile: Profiles) -> _Moments:
    return _Moments(profile.sizes[0], *profile.logs.moments([0], profile.sizes[0]))


def _linear_moments(profiles: Profiles, row: int = 0) -> _Moments:
    assert profiles.normalised is not None
    return _Moments(profiles.sizes[row], *profiles.normalised.moments([row], profiles.sizes[row]))


def _beyond_chance(a: _Moments, b: _Moments) -> np.ndarray:
    """Shrink the difference of the means towards 0, by the larger of Welch's and Student's errors.

    Welch's alone would be far too small for a gene that a small group lacks by chance.
    """
    welch = a.variance / a.n_cells + b.variance / b.n_cells
    student = a.variance / b.n_cells + b.variance / a.n_cells
    margin = _N_ERRORS * np.sqrt(np.maximum(welch, student))
    difference = a.mean - b.mean
    return difference - np.clip(difference, -margin, margin)


def _linear_difference(a: _Moments, b: _Moments) -> np.ndarray:
    """Do the same without logs, where the variance grows with the mean: take it at the common one."""
    common = (a.n_cells * a.mean + b.n_cells * b.mean) / (a.n_cells + b.n_cells)
    a, b = (
        side._replace(variance=side.variance * (common / side.mean.clip(1e-12)).clip(1)) for side in (a, b)
    )
    return _beyond_chance(a, b)


def _share(profile: Profiles, gene: int) -> float:
    return np.nan if profile.detected is None else float(profile.detected[0, gene] / profile.sizes[0])


def _highest(scores: np.ndarray, count: int) -> np.ndarray:
    """List the highest positive scores. Rounding keeps ties in one order for float32 and float64."""
    positive = np.flatnonzero(scores > 1e-5)
    rounded = np.round(scores[positive], 5)
    if len(positive) > count:
        is_high = rounded >= np.partition(rounded, -count)[-count]
        positive, rounded = positive[is_high], rounded[is_high]
    return positive[np.argsort(-rounded, kind="stable")[:count]]
