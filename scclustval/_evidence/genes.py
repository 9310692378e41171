"""Which genes set two groups of cells apart, and how strongly. `docs/rules.md` defines the gene effect.

Also two faults of a matrix that would pass for a difference: unmeasured genes, and copies of cells.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.jit import kernel
from .._core.labels import one_hot
from .._expression.gene_sets import SEX
from .._expression.profiles import GeneMoments, Profiles
from .geometry import Group, Pair
from .samples import BatchCounts

_N_ERRORS = 3
_CLEAR_ERRORS = 5
_MAX_PANEL_GENES = 50  # so few are clustered as they are, and any cut through the cells shows in them
_N_STRONGEST, _GENES_FOR_EACH = 5, 15
_VARIANCE_FLOOR = 0.05  # relative to the gene's variance in all cells, so that it suits any scale
_N_LEADING = 20
_PLACES_FOR_EACH_OF_A_SET = 5  # in a list of genes
_ENOUGH_CELLS, _ENOUGH_SHARE = 50, 0.8  # of each side, in the samples that hold both
_CACHED_GROUPS = 64

_TELLING_SUM = 20  # of log values that a sample should have, for a gene's absence to mean anything
_LOW_SHARE = 0.1  # of the expected sum
_LEAST_GENES, _LEAST_RATIO = 10, 3

_MOST_COPIES = 10  # of one cell; more are empty cells, or a coarse measurement
_TELLING_COLUMNS = 10  # in fewer, cells agree by chance; and so many are a quick first test
_LEAST_COPIED = 0.02  # of all cells


class GroupExpression(NamedTuple):
    """What some cells express. Scaled values allow only `logs`."""

    logs: GeneMoments
    linear: GeneMoments | None = None
    shares: np.ndarray | None = None  # of the cells that have each gene

    def share(self, gene: int) -> float:
        return np.nan if self.shares is None else float(self.shares[gene])

    def without(self, part: "GroupExpression") -> "GroupExpression":
        n_rest = self.logs.n_cells - part.logs.n_cells

        def mean_in_rest(of_whole: np.ndarray, of_part: np.ndarray) -> np.ndarray:
            return (self.logs.n_cells * of_whole - part.logs.n_cells * of_part) / n_rest

        def moments_in_rest(of_whole: GeneMoments, of_part: GeneMoments) -> GeneMoments:
            mean = mean_in_rest(of_whole.mean, of_part.mean)
            squares = mean_in_rest(of_whole.variance + of_whole.mean**2, of_part.variance + of_part.mean**2)
            return GeneMoments(n_rest, mean, (squares - mean**2).clip(0))

        logs = moments_in_rest(self.logs, part.logs)
        if self.linear is None or part.linear is None or self.shares is None or part.shares is None:
            return GroupExpression(logs)
        shares = mean_in_rest(self.shares, part.shares).round(12).clip(0)
        return GroupExpression(logs, moments_in_rest(self.linear, part.linear), shares)


class HigherGene(NamedTuple):
    """A gene that is higher on one side, and the share of the cells that have it there and on the other."""

    gene: str
    effect: float
    share_in: float
    share_out: float


class GeneDifference(NamedTuple):
    """How the two sides of a boundary differ in genes."""

    effect: float
    own_effects: tuple[float, float]  # of the genes that are higher on each side
    higher: tuple[list[HigherGene], list[HigherGene]]  # the strongest of those
    leading: Sequence[list[tuple[float, int]]] = ()  # more genes of each side: effect, position
    is_within_samples: bool = False
    n_clear: int = 0  # the genes that differ beyond doubt, however little

    @property
    def strongest(self) -> float:
        """The effect of the one gene that differs most."""
        return max((side[0][0] for side in self.leading if side), default=0.0)

    def swapped(self) -> "GeneDifference":
        return self._replace(
            own_effects=self.own_effects[::-1], higher=self.higher[::-1], leading=self.leading[::-1]
        )


class GeneEvidence:
    """The genes of groups of leaves. `rows` leads each leaf to its profile, which it may share."""

    def __init__(self, profiles: Profiles, rows: np.ndarray, batches: BatchCounts | None = None) -> None:
        self._profiles = profiles
        self._rows = rows
        self._batches = batches
        self.catalog = profiles.genes
        self.sets = profiles.genes.sets
        self.has_counts = profiles.totals is not None
        self.is_unmeasured = _unmeasured_genes(profiles)  # these count in no comparison
        n_genes = len(self.catalog.symbols)
        self.is_panel = n_genes <= _MAX_PANEL_GENES
        self._n_strongest = int(np.clip(n_genes // _GENES_FOR_EACH, 1, _N_STRONGEST))
        self.whole = _describe(profiles, list(range(len(profiles.sizes))))
        self.variance_floor = _VARIANCE_FLOOR * self.whole.logs.variance + 1e-12
        self.expression = lru_cache(_CACHED_GROUPS)(lambda group: _describe(profiles, self.rows_of(group)))
        self._differences: dict[Pair, GeneDifference] = {}

    def without_samples(self) -> "GeneEvidence":
        return GeneEvidence(replace(self._profiles, by_sample=None), self._rows)

    def rows_of(self, group: Group) -> list[int]:
        """List the profiles that a group consists of."""
        return np.unique(self._rows[list(group)]).tolist()

    def profiles(self, groups: list[Group]) -> Profiles:
        rows = [self.rows_of(group) for group in groups]
        is_whole = rows == [[row] for row in range(len(self._profiles.sizes))]
        return self._profiles if is_whole else self._profiles.pooled(rows)

    def moments(self, group: Group, genes: np.ndarray) -> tuple[GeneMoments, GeneMoments]:
        """Describe a few genes in a group, with and without the logarithm."""
        profiles = self._profiles
        assert profiles.normalised is not None
        rows = self.rows_of(group)
        logs = profiles.moments(profiles.logs, rows, genes)
        return logs, profiles.moments(profiles.normalised, rows, genes)

    def levels(self, group: Group, genes: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean log value of some genes in a group, and the share of its cells that have each."""
        logs, _, shares = self.expression(group)
        return logs.mean[genes], np.full(len(genes), np.nan) if shares is None else shares[genes]

    def difference(self, first: Group, second: Group) -> GeneDifference:
        if (first, second) not in self._differences:
            self._differences[first, second] = (
                self.difference(second, first).swapped() if first > second else self._compare(first, second)
            )
        return self._differences[first, second]

    def effects(self, a: GroupExpression, b: GroupExpression) -> np.ndarray:
        """Give each gene's difference beyond chance, in standard deviations; positive if `a` has more."""
        effects = effect_sizes(a.logs, b.logs, self.variance_floor) * ~self.is_unmeasured
        if a.linear is None or b.linear is None or self.is_panel:
            return effects
        # The mean of logs falls with a cell's total counts, and that of the values themselves does not.
        return effects * (effects * beyond_chance(a.linear, b.linear, is_linear=True) > 0)

    def effect_over_all(self, group: Group, others: list[Group]) -> float:
        """Give the effect of the gene that is most clearly higher in a group than in each of some others."""
        effects = [self.effects(self.expression(group), self.expression(other)) for other in others]
        return float(np.min(effects, axis=0).max())

    def is_led_by_unmeasured(self, first: Group, second: Group) -> bool:
        """Tell whether two groups differ most in genes that whole samples lack."""
        if not self.is_unmeasured.any():
            return False
        effects = effect_sizes(self.expression(first).logs, self.expression(second).logs, self.variance_floor)
        return bool(self.is_unmeasured[np.abs(effects).argmax()])

    def varied(self, scores: np.ndarray, count: int) -> np.ndarray:
        """List the genes that score highest, but let no set, such as the ribosomal genes, fill the list."""
        top = highest(scores, count)
        places = math.ceil(count / _PLACES_FOR_EACH_OF_A_SET)
        if all(np.count_nonzero(is_member[top]) <= places for is_member in self.sets.values()):
            return top
        allowed = scores.copy()
        for genes in map(np.flatnonzero, self.sets.values()):
            allowed[np.delete(genes, highest(scores[genes], places))] = 0
        return highest(allowed, count)

    def _compare(self, first: Group, second: Group) -> GeneDifference:
        a, b = self.expression(first), self.expression(second)
        within_samples = self._within_samples(first, second)
        compared_a, compared_b = within_samples or (a, b)
        effects = self.effects(compared_a, compared_b)
        is_clear = beyond_chance(compared_a.logs, compared_b.logs, n_errors=_CLEAR_ERRORS) != 0
        by_side = effects, -effects
        return GeneDifference(
            effect=self._mean_of_strongest(np.abs(effects)),
            own_effects=(self._mean_of_strongest(effects), self._mean_of_strongest(-effects)),
            higher=(self._higher(effects, a, b), self._higher(-effects, b, a)),
            leading=[[(side[gene], gene) for gene in highest(side, _N_LEADING)] for side in by_side],
            is_within_samples=within_samples is not None,
            n_clear=int(np.count_nonzero(effects[is_clear])),
        )

    def _within_samples(self, first: Group, second: Group) -> list[GroupExpression] | None:
        """Describe two groups by the samples that hold both, weighted alike, if those have enough cells."""
        sums = self._profiles.by_sample
        if sums is None or self._batches is None or len(self._batches.names) < 2:
            return None
        is_spanning = self._batches.spanning(first, second)
        rows_by_side = [
            np.flatnonzero(np.isin(sums.clusters, self.rows_of(group)) & is_spanning[sums.samples])
            for group in (first, second)
        ]
        n_samples = len(is_spanning)
        n_a, n_b = (np.bincount(sums.samples[rows], sums.sizes[rows], n_samples) for rows in rows_by_side)
        sample_weights = n_a * n_b / np.maximum(n_a + n_b, 1)
        if not sample_weights.any():
            return None
        sides = []
        for group, rows, sizes in zip((first, second), rows_by_side, (n_a, n_b), strict=True):
            pooled = self.expression(group)
            cell_weights = sample_weights / sample_weights.sum() / np.maximum(sizes, 1)
            n_effective = round(1 / float(sizes @ cell_weights**2))  # the cells that a plain mean would need
            if n_effective < min(_ENOUGH_CELLS, _ENOUGH_SHARE * pooled.logs.n_cells):
                return None
            entries = cell_weights[sums.samples[rows]], rows, [0, len(rows)]
            row_weights = sparse.csr_array(entries, (1, len(sums.values)))  # which spares a copy of the rows
            mean = pooled.logs.mean.copy()
            mean[sums.genes] = (row_weights @ sums.values)[0]
            sides.append(pooled._replace(logs=GeneMoments(n_effective, mean, pooled.logs.variance)))
        return sides

    def _mean_of_strongest(self, effects: np.ndarray) -> float:
        return float(effects[highest(effects, self._n_strongest)].sum() / self._n_strongest)

    def _higher(self, effects: np.ndarray, side: GroupExpression, other: GroupExpression) -> list[HigherGene]:
        return [
            HigherGene(self.catalog.symbols[gene], float(effects[gene]), side.share(gene), other.share(gene))
            for gene in self.varied(effects, _N_STRONGEST)
        ]


def enriched_genes(profiles: Profiles, cluster: int, reference: int, fold: float) -> np.ndarray:
    """Mark the genes that make up at least `fold` times more of a cluster's counts, beyond chance."""
    assert profiles.normalised is not None
    inside = profiles.moments(profiles.normalised, [cluster])
    outside = profiles.moments(profiles.normalised, [reference])
    return (inside.mean >= fold * outside.mean) & (beyond_chance(inside, outside, is_linear=True) > 0)


def effect_sizes(a: GeneMoments, b: GeneMoments, variance_floor: np.ndarray) -> np.ndarray:
    return beyond_chance(a, b) / np.sqrt((a.variance + b.variance) / 2 + variance_floor)


def beyond_chance(
    a: GeneMoments, b: GeneMoments, *, is_linear: bool = False, n_errors: int = _N_ERRORS
) -> np.ndarray:
    """Shrink the difference of the means towards 0, by the larger of Welch's and Student's errors.

    Welch's alone would be far too small for a gene that a small group lacks by chance. The variance of
    linear values grows with their mean, so it is taken at the common one.
    """
    shrunk = np.empty(len(a.mean))
    _shrink(a, b, is_linear, n_errors, shrunk)
    return shrunk


def highest(scores: np.ndarray, count: int) -> np.ndarray:
    """List the places of the highest positive scores. Rounding orders ties alike in float32 and float64."""
    positive = np.flatnonzero(scores > 1e-5)
    rounded = np.round(scores[positive], 5)
    if len(positive) > count:
        is_high = rounded >= np.partition(rounded, -count)[-count]
        positive, rounded = positive[is_high], rounded[is_high]
    return positive[np.argsort(-rounded, kind="stable")[:count]]


def find_originals(positions: np.ndarray) -> np.ndarray | None:
    """Give each cell the first of those with the same coordinates, if copies are common."""
    if positions.shape[1] < _TELLING_COLUMNS:
        return None
    cells = np.arange(len(positions))
    for columns in (positions[:, :_TELLING_COLUMNS], positions):
        rounded = np.rint(columns / columns.std(axis=0).clip(1e-30) * 1e3).astype(np.int32)
        codes = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(rounded), index=False))[0]
        _, first, counts = np.unique(codes, return_index=True, return_counts=True)
        originals = np.where(counts[codes] <= _MOST_COPIES, first[codes], cells)
        if np.mean(originals != cells) < _LEAST_COPIED:
            return None
    return originals


def _unmeasured_genes(profiles: Profiles) -> np.ndarray:
    """Mark the genes that some samples lack altogether, if an outer join is the likely cause.

    A cell type that a sample lacks leaves many genes low, and few at exactly 0. A join does the opposite.
    """
    is_unmeasured = np.zeros(len(profiles.genes.symbols), bool)
    sums = profiles.by_sample
    if sums is None or profiles.detected is None:
        return is_unmeasured
    by_sample = one_hot(sums.samples).T @ sums.values
    sizes = np.bincount(sums.samples, sums.sizes)
    is_absent = (by_sample == 0) & ~profiles.genes.sets[SEX][sums.genes]
    expected = np.outer(sizes, by_sample.sum(axis=0) / np.maximum(sizes @ (by_sample > 0), 1))
    is_telling = expected >= _TELLING_SUM
    n_absent = (is_absent & is_telling).sum(axis=1)
    n_low = ((by_sample > 0) & (by_sample < _LOW_SHARE * expected) & is_telling).sum(axis=1)
    is_joined = n_absent >= np.maximum(_LEAST_GENES, _LEAST_RATIO * n_low)
    # A weak gene is absent from one sample by chance, but hardly from all that were joined.
    lacking = (expected * is_absent)[is_joined].sum(axis=0)
    is_unmeasured[sums.genes] = lacking >= _TELLING_SUM / 2
    return is_unmeasured


def _describe(profiles: Profiles, rows: list[int]) -> GroupExpression:
    logs = profiles.moments(profiles.logs, rows)
    if profiles.normalised is None or profiles.detected is None:
        return GroupExpression(logs)
    shares = profiles.detected[rows].sum(axis=0) / logs.n_cells
    return GroupExpression(logs, profiles.moments(profiles.normalised, rows), shares)


@kernel
def _shrink(a: GeneMoments, b: GeneMoments, is_linear: bool, n_errors: int, shrunk: np.ndarray) -> None:
    n_a, n_b = a.n_cells, b.n_cells
    for gene in range(len(shrunk)):
        mean_a, mean_b = a.mean[gene], b.mean[gene]
        variance_a, variance_b = a.variance[gene], b.variance[gene]
        if is_linear:
            common = (n_a * mean_a + n_b * mean_b) / (n_a + n_b)
            variance_a *= max(common / max(mean_a, 1e-12), 1.0)
            variance_b *= max(common / max(mean_b, 1e-12), 1.0)
        welch = variance_a / n_a + variance_b / n_b
        student = variance_a / n_b + variance_b / n_a
        margin = n_errors * np.sqrt(max(welch, student))
        difference = mean_a - mean_b
        shrunk[gene] = difference - min(max(difference, -margin), margin)
