"""Whether a group holds one kind of cell in some samples, and another in the rest. See `docs/rules.md`."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.labels import one_hot
from .._expression.profiles import SampleSums
from .genes import GeneEvidence, Moments, beyond_chance, highest
from .geometry import Group
from .markers import N_DEFINING

_SAMPLE_CELLS, _PART_CELLS, _REFERENCE_CELLS = 5, 20, 10
_LOST_RATIO = 4  # of the mean log values, which a gene that is only detected less often does not reach
_TRACE = 0.02
_N_STRONGEST, _N_COMPARED = 5, 200


class SampleParts(NamedTuple):
    """A group's cells in two sets of samples. The first has more of them."""

    is_first: np.ndarray  # by sample
    sizes: tuple[int, int]
    lost: float  # the larger share of one part's markers that the other lacks
    markers: tuple[list[str], list[str]]  # that each has, and the other lacks


class _BySample(NamedTuple):
    """The cells of a group in each sample, the sums of their log values, and the variance in all of them."""

    sizes: np.ndarray
    sums: np.ndarray
    variance: np.ndarray

    def moments(self, is_chosen: np.ndarray) -> tuple[Moments, Moments]:
        """Describe some samples and the others. They share out the variance by their means, as counts do."""
        n_a, n_b = sizes = [int(self.sizes[own].sum()) for own in (is_chosen, ~is_chosen)]
        means = [own @ self.sums / max(n, 1) for own, n in zip((is_chosen, ~is_chosen), sizes, strict=True)]
        share = n_a / (n_a + n_b)
        within = (self.variance - share * (1 - share) * (means[0] - means[1]) ** 2).clip(0)
        ratio = within / np.maximum(share * means[0] + (1 - share) * means[1], 1e-12)
        return Moments(n_a, means[0], ratio * means[0].clip(0)), Moments(
            n_b, means[1], ratio * means[1].clip(0)
        )


class SampleEvidence:
    """The genes of groups of leaves, sample by sample."""

    def __init__(self, genes: GeneEvidence, sums: SampleSums) -> None:
        self._genes, self._sums = genes, sums
        self._whole = _BySample(
            np.bincount(sums.samples, sums.sizes),
            one_hot(sums.samples).T @ sums.values,
            genes.whole.logs.variance[sums.genes],
        )
        self._is_usable = ~(genes.is_unmeasured | genes.catalog.measures_quality)[sums.genes]
        self.parts = cache(self._divide)

    def own_effect(self, group: Group, parts: SampleParts, references: Iterable[Group]) -> float:
        """Give the gene effect between the parts, beyond what other groups show between the same samples.

        A gene that is weak in another group has little effect there, so half its fold is enough to repeat.
        """
        first, second = self._of(group).moments(parts.is_first)
        effects = self._effects(first, second)
        genes = highest(np.abs(effects), _N_COMPARED)
        direction, own = np.sign(effects[genes]), np.abs(effects[genes])
        own_folds, elsewhere = np.abs(_folds(first, second)[genes]), np.zeros(len(genes))
        for reference in references:
            a, b = self._of(reference, genes).moments(parts.is_first)
            if min(a.n_cells, b.n_cells) >= _REFERENCE_CELLS:
                shown = direction * self._effects(a, b, genes)
                is_repeated = (shown > 0) & (2 * direction * _folds(a, b) >= own_folds)
                elsewhere = np.maximum(elsewhere, np.where(is_repeated, own, shown))
        own -= elsewhere
        return float(own[highest(own, _N_STRONGEST)].sum() / _N_STRONGEST)

    def _divide(self, group: Group) -> SampleParts | None:
        """Part the samples by the first principal component of the group's profiles in them."""
        own = self._of(group)
        if np.count_nonzero(is_large := own.sizes >= _SAMPLE_CELLS) < 2:
            return None
        centred = own.sums / np.maximum(own.sizes, 1)[:, None] - own.sums.sum(axis=0) / own.sizes.sum()
        centred *= self._is_usable
        weighted = centred[is_large] * np.sqrt(own.sizes[is_large, None])
        is_first = centred @ (np.linalg.eigh(weighted @ weighted.T)[1][:, -1] @ weighted) > 0
        if 2 * own.sizes[is_first].sum() < own.sizes.sum():
            is_first = ~is_first
        a, b = own.moments(is_first)
        if b.n_cells < _PART_CELLS:
            return None
        first, second = self._lost(own, is_first, a, b), self._lost(own, ~is_first, b, a)
        lost = max(len(first), len(second)) / N_DEFINING
        return SampleParts(is_first, (a.n_cells, b.n_cells), lost, (first, second))

    def _lost(self, group: _BySample, is_own: np.ndarray, own: Moments, other: Moments) -> list[str]:
        """Name a part's markers, against the other cells of its samples, that the other part lacks."""
        outside = _BySample(
            self._whole.sizes - group.sizes, self._whole.sums - group.sums, self._whole.variance
        )
        if outside.sizes.sum() < _PART_CELLS:
            return []
        is_compared = is_own | (outside.sizes[is_own].sum() < _PART_CELLS)
        markers = highest(self._effects(own, outside.moments(is_compared)[0]), N_DEFINING)
        is_lost = ((own.mean >= _LOST_RATIO * other.mean) & (beyond_chance(own, other) > 0))[markers]
        return [self._genes.catalog.symbols[gene] for gene in self._sums.genes[markers[is_lost]]]

    def _of(self, group: Group, genes: np.ndarray | slice = slice(None)) -> _BySample:
        sums, n_samples = self._sums, len(self._whole.sizes)
        rows = np.flatnonzero(np.isin(sums.clusters, self._genes.rows_of(group)))
        membership = sparse.csr_array(
            (np.ones(len(rows)), (sums.samples[rows], range(len(rows)))), (n_samples, len(rows))
        )
        variance = self._genes.side(group).logs.variance[sums.genes[genes]]
        return _BySample(membership @ sums.sizes[rows], membership @ sums.values[rows][:, genes], variance)

    def _effects(self, a: Moments, b: Moments, genes: np.ndarray | slice = slice(None)) -> np.ndarray:
        spread = np.sqrt((a.variance + b.variance) / 2 + self._genes.floor[self._sums.genes[genes]])
        return beyond_chance(a, b) / spread * self._is_usable[genes]


def _folds(a: Moments, b: Moments) -> np.ndarray:
    return np.log2((np.expm1(a.mean) + _TRACE) / (np.expm1(b.mean) + _TRACE))
