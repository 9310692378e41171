"""Which genes set two groups of cells apart, and how strongly. `docs/rules.md` defines the gene effect."""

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
from .._expression.profiles import Profiles, Sums
from .geometry import Group
from .samples import BatchCounts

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


_EXPECTED = 20  # log values that a sample should sum to, for their absence to mean anything
_LOW = 0.1  # of what is expected
_LEAST_GENES, _LEAST_RATIO = 10, 3
_MOST_COPIES = 10  # of one cell; more are empty cells, or a coarse measurement
_TELLING_COLUMNS = 10  # in fewer, cells agree by chance; and so many are a quick first test
_LEAST_COPIED = 0.02  # of all cells


def unmeasured_genes(profiles: Profiles) -> np.ndarray:
    """Mark the genes that some samples lack altogether, if an outer join is the likely cause.

    A cell type that a sample lacks leaves many genes low, and few at exactly 0. A join does the opposite.
    """
    is_unmeasured = np.zeros(len(profiles.genes.symbols), bool)
    if (sums := profiles.by_sample) is None or profiles.detected is None:
        return is_unmeasured
    by_sample, sizes = one_hot(sums.samples).T @ sums.values, np.bincount(sums.samples, sums.sizes)
    is_absent = (by_sample == 0) & ~profiles.genes.sets[SEX][sums.genes]
    expected = np.outer(sizes, by_sample.sum(axis=0) / np.maximum(sizes @ (by_sample > 0), 1))
    is_telling = expected >= _EXPECTED
    n_absent = (is_absent & is_telling).sum(axis=1)
    n_low = ((by_sample > 0) & (by_sample < _LOW * expected) & is_telling).sum(axis=1)
    is_joined = n_absent >= np.maximum(_LEAST_GENES, _LEAST_RATIO * n_low)
    # A weak gene is absent from one sample by chance, but hardly from all that were joined.
    lacking = (expected * is_absent)[is_joined].sum(axis=0)
    is_unmeasured[sums.genes] = lacking >= _EXPECTED / 2
    return is_unmeasured


def find_originals(positions: np.ndarray) -> np.ndarray | None:
    """Give each cell the first of those with the same coordinates, if copies are common."""
    if positions.shape[1] < _TELLING_COLUMNS or _originals(positions[:, :_TELLING_COLUMNS]) is None:
        return None
    return _originals(positions)


def _originals(positions: np.ndarray) -> np.ndarray | None:
    rounded = np.rint(positions / positions.std(axis=0).clip(1e-30) * 1e3).astype(np.int32)
    codes = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(rounded), index=False))[0]
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    own = np.arange(len(codes))
    originals = np.where(counts[codes] <= _MOST_COPIES, first[codes], own)
    return originals if np.mean(originals != own) >= _LEAST_COPIED else None


_MAX_PANEL_GENES = 50  # so few are clustered as they are, and any cut through the cells shows in them
_N_STRONGEST, _GENES_FOR_EACH = 5, 15
_VARIANCE_FLOOR = 0.05  # relative to the gene's variance in all cells, so that it suits any scale
_N_LEADING = 20
_CLEAR_ERRORS = 5
_PLACES_FOR_EACH_OF_A_SET = 5  # in a list of genes
_ENOUGH_CELLS, _ENOUGH_SHARE = 50, 0.8  # of each side, in the samples that hold both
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
    leading: Sequence[list[tuple[float, int]]] = ()  # more genes of each side: effect, position
    is_within_samples: bool = False
    n_clear: int = 0  # the genes that differ beyond doubt, however little

    @property
    def strongest(self) -> float:
        """The effect of the one gene that differs most."""
        return max((side[0][0] for side in self.leading if side), default=0.0)

    def swapped(self) -> "GeneDifference":
        """Give the same from the other side."""
        return self._replace(
            own_effects=self.own_effects[::-1], higher=self.higher[::-1], leading=self.leading[::-1]
        )


class GeneEvidence:
    """The genes of groups of leaves. `rows` leads each leaf to its profile, which it may share."""

    def __init__(self, profiles: Profiles, rows: np.ndarray, batches: BatchCounts | None = None) -> None:
        self._profiles, self._rows, self._batches = profiles, rows, batches
        self.catalog, self._names = profiles.genes, profiles.genes.symbols
        self.sets = profiles.genes.sets
        self.is_unmeasured = unmeasured_genes(profiles)  # these count in no comparison
        self.has_counts = profiles.totals is not None
        self.is_panel = len(self._names) <= _MAX_PANEL_GENES
        self._n_strongest = int(np.clip(len(self._names) // _GENES_FOR_EACH, 1, _N_STRONGEST))
        self.side = lru_cache(_GROUPS_HELD)(lambda group: describe_side(profiles, self.rows_of(group)))
        self.whole = describe_side(profiles, range(len(profiles.sizes)))
        self.floor = _VARIANCE_FLOOR * self.whole.logs.variance + 1e-12
        self._differences: dict[tuple[Group, Group], GeneDifference] = {}

    def without_samples(self) -> "GeneEvidence":
        """Give the evidence of the same cells, as if their samples were not known."""
        return GeneEvidence(replace(self._profiles, by_sample=None), self._rows)

    def profiles(self, groups: list[Group]) -> Profiles:
        """Give a profile for each group."""
        rows = [self.rows_of(group) for group in groups]
        is_whole = rows == [[row] for row in range(len(self._profiles.sizes))]
        return self._profiles if is_whole else self._profiles.pooled(rows)

    def difference(self, first: Group, second: Group) -> GeneDifference:
        """Compare two groups."""
        if (first, second) not in self._differences and first > second:
            self._differences[first, second] = self.difference(second, first).swapped()
        if (first, second) not in self._differences:
            a, b = self.side(first), self.side(second)
            within = self._within_samples(first, second)
            compared = within or (a, b)
            effects = self.effects(*compared)
            is_clear = beyond_chance(*(side.logs for side in compared), n_errors=_CLEAR_ERRORS) != 0
            self._differences[first, second] = GeneDifference(
                self._mean_of_strongest(np.abs(effects)),
                (self._mean_of_strongest(effects), self._mean_of_strongest(-effects)),
                (self._higher(effects, a, b), self._higher(-effects, b, a)),
                [self._leading(effects), self._leading(-effects)],
                is_within_samples=within is not None,
                n_clear=int(np.count_nonzero(effects[is_clear])),
            )
        return self._differences[first, second]

    def effect_over_all(self, group: Group, others: list[Group]) -> float:
        """Give the effect of the gene that is most clearly higher in a group than in each of some others."""
        effects = [self.effects(self.side(group), self.side(other)) for other in others]
        return float(np.min(effects, axis=0).max())

    def moments(self, group: Group, genes: np.ndarray) -> tuple[Moments, Moments]:
        """Give those of a few genes, with and without the logarithm."""
        rows, profiles = self.rows_of(group), self._profiles
        assert profiles.normalised is not None
        n_cells = int(profiles.sizes[rows].sum())
        logs, linear = (sums.moments(rows, n_cells, genes) for sums in (profiles.logs, profiles.normalised))
        return Moments(n_cells, *logs), Moments(n_cells, *linear)

    def levels(self, group: Group, genes: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean log value of some genes in a group, and the share of its cells that have each."""
        side = self.side(group)
        shares = np.full(len(genes), np.nan) if side.shares is None else side.shares[genes]
        return side.logs.mean[genes], shares

    def rows_of(self, group: Group) -> list[int]:
        """List the profiles that a group consists of."""
        return np.unique(self._rows[list(group)]).tolist()

    def _within_samples(self, first: Group, second: Group) -> tuple[Side, Side] | None:
        """Describe two groups by the samples that hold both, weighted alike, if those have enough cells."""
        if (
            self._batches is None
            or len(self._batches.names) < 2
            or (sums := self._profiles.by_sample) is None
        ):
            return None
        is_spanning = self._batches.spanning(first, second)
        rows = [
            np.flatnonzero(np.isin(sums.clusters, self.rows_of(group)) & is_spanning[sums.samples])
            for group in (first, second)
        ]
        n_a, n_b = sizes = [np.bincount(sums.samples[own], sums.sizes[own], len(is_spanning)) for own in rows]
        if not (weights := n_a * n_b / np.maximum(n_a + n_b, 1)).any():
            return None
        sides = []
        for side, own, n_cells in zip(map(self.side, (first, second)), rows, sizes, strict=True):
            of_each_cell = weights / weights.sum() / np.maximum(n_cells, 1)
            worth = round(1 / float(n_cells @ of_each_cell**2))  # the cells that a plain mean would need
            if worth < min(_ENOUGH_CELLS, _ENOUGH_SHARE * side.logs.n_cells):
                return None
            by_row = sparse.csr_array(
                (of_each_cell[sums.samples[own]], own, [0, len(own)]), (1, len(sums.values))
            )
            mean = side.logs.mean.copy()
            mean[sums.genes] = (by_row @ sums.values)[0]  # without copying the rows
            sides.append(side._replace(logs=Moments(worth, mean, side.logs.variance)))
        return sides[0], sides[1]

    def _leading(self, effects: np.ndarray) -> list[tuple[float, int]]:
        return [(effects[g], g) for g in highest(effects, _N_LEADING)]

    def varied(self, scores: np.ndarray, count: int) -> np.ndarray:
        """List the highest scores, but let no set, such as the ribosomal genes, fill the list."""
        top, places = highest(scores, count), -(-count // _PLACES_FOR_EACH_OF_A_SET)
        if all(np.count_nonzero(is_member[top]) <= places for is_member in self.sets.values()):
            return top
        allowed = scores.copy()
        for genes in map(np.flatnonzero, self.sets.values()):
            allowed[np.delete(genes, highest(scores[genes], places))] = 0
        return highest(allowed, count)

    def effects(self, a: Side, b: Side) -> np.ndarray:
        """Give each gene's difference beyond chance, in standard deviations; positive if `a` has more."""
        effects = self._of_logs(a.logs, b.logs) * ~self.is_unmeasured
        if a.linear is None or b.linear is None or self.is_panel:
            return effects
        # The mean of logs falls with a cell's total counts, and that of the values themselves does not.
        return effects * (effects * linear_difference(a.linear, b.linear) > 0)

    def is_led_by_unmeasured(self, first: Group, second: Group) -> bool:
        """Tell whether two groups differ most in genes that whole samples lack."""
        if not self.is_unmeasured.any():
            return False
        effects = np.abs(self._of_logs(self.side(first).logs, self.side(second).logs))
        return bool(self.is_unmeasured[effects.argmax()])

    def _of_logs(self, a: Moments, b: Moments) -> np.ndarray:
        return beyond_chance(a, b) / np.sqrt((a.variance + b.variance) / 2 + self.floor)

    def _mean_of_strongest(self, effects: np.ndarray) -> float:
        return float(effects[highest(effects, self._n_strongest)].sum() / self._n_strongest)

    def _higher(self, effects: np.ndarray, own: Side, other: Side) -> list[HigherGene]:
        return [
            HigherGene(self._names[g], float(effects[g]), own.share(g), other.share(g))
            for g in self.varied(effects, _N_STRONGEST)
        ]


def highest(scores: np.ndarray, count: int) -> np.ndarray:
    """List the highest positive scores. Rounding keeps ties in one order for float32 and float64."""
    positive = np.flatnonzero(scores > 1e-5)
    rounded = np.round(scores[positive], 5)
    if len(positive) > count:
        is_high = rounded >= np.partition(rounded, -count)[-count]
        positive, rounded = positive[is_high], rounded[is_high]
    return positive[np.argsort(-rounded, kind="stable")[:count]]
