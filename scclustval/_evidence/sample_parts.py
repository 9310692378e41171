"""Whether a group holds one kind of cell in some samples, and another in the rest. See `docs/rules.md`."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.labels import one_hot
from .._expression.profiles import GeneMoments, SampleSums
from .genes import GeneEvidence, beyond_chance, effect_sizes, highest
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


class _GroupBySample(NamedTuple):
    """The cells of a group in each sample, the sums of their log values, and the variance in all of them."""

    sizes: np.ndarray
    sums: np.ndarray
    variance: np.ndarray

    def moments(self, is_chosen: np.ndarray) -> tuple[GeneMoments, GeneMoments]:
        """Describe some samples and the others. They share out the variance by their means, as counts do."""
        n_a, n_b = int(self.sizes[is_chosen].sum()), int(self.sizes[~is_chosen].sum())
        mean_a = is_chosen @ self.sums / max(n_a, 1)
        mean_b = ~is_chosen @ self.sums / max(n_b, 1)
        share = n_a / (n_a + n_b)
        within = (self.variance - share * (1 - share) * (mean_a - mean_b) ** 2).clip(0)
        ratio = within / np.maximum(share * mean_a + (1 - share) * mean_b, 1e-12)
        variance_a, variance_b = ratio * mean_a.clip(0), ratio * mean_b.clip(0)
        return GeneMoments(n_a, mean_a, variance_a), GeneMoments(n_b, mean_b, variance_b)


class SampleEvidence:
    """The genes of groups of leaves, sample by sample."""

    def __init__(self, genes: GeneEvidence, sums: SampleSums) -> None:
        self._genes = genes
        self._sums = sums
        self._whole = _GroupBySample(
            np.bincount(sums.samples, sums.sizes),
            one_hot(sums.samples).T @ sums.values,
            genes.whole.logs.variance[sums.genes],
        )
        self._variance_floor = genes.variance_floor[sums.genes]
        self._is_usable = ~(genes.is_unmeasured | genes.catalog.measures_quality)[sums.genes]
        self.parts = cache(self._divide)

    def own_effect(self, group: Group, parts: SampleParts, references: Iterable[Group]) -> float:
        """Give the gene effect between the parts, beyond what other groups show between the same samples.

        A gene that is weak in another group has little effect there, so half its fold is enough to repeat.
        """
        first, second = self._by_sample(group).moments(parts.is_first)
        effects = self._effects(first, second)
        genes = highest(np.abs(effects), _N_COMPARED)
        direction, strengths = np.sign(effects[genes]), np.abs(effects[genes])
        folds = np.abs(_log_folds(first, second)[genes])
        elsewhere = np.zeros(len(genes))
        for reference in references:
            a, b = self._by_sample(reference, genes).moments(parts.is_first)
            if min(a.n_cells, b.n_cells) >= _REFERENCE_CELLS:
                in_reference = direction * self._effects(a, b, genes)
                is_repeated = (in_reference > 0) & (2 * direction * _log_folds(a, b) >= folds)
                elsewhere = np.maximum(elsewhere, np.where(is_repeated, strengths, in_reference))
        excess = strengths - elsewhere
        return float(excess[highest(excess, _N_STRONGEST)].sum() / _N_STRONGEST)

    def _divide(self, group: Group) -> SampleParts | None:
        """Part the samples by the first principal component of the group's profiles in them."""
        by_sample = self._by_sample(group)
        sizes, sums, _ = by_sample
        is_large = sizes >= _SAMPLE_CELLS
        if np.count_nonzero(is_large) < 2:
            return None
        centred = sums / np.maximum(sizes, 1)[:, None] - sums.sum(axis=0) / sizes.sum()
        centred *= self._is_usable
        weighted = centred[is_large] * np.sqrt(sizes[is_large, None])
        component = np.linalg.eigh(weighted @ weighted.T)[1][:, -1] @ weighted
        is_first = centred @ component > 0
        if 2 * sizes[is_first].sum() < sizes.sum():
            is_first = ~is_first
        a, b = by_sample.moments(is_first)
        if b.n_cells < _PART_CELLS:
            return None
        outside = _GroupBySample(self._whole.sizes - sizes, self._whole.sums - sums, self._whole.variance)
        markers = self._lost_markers(a, b, outside, is_first), self._lost_markers(b, a, outside, ~is_first)
        return SampleParts(is_first, (a.n_cells, b.n_cells), max(map(len, markers)) / N_DEFINING, markers)

    def _lost_markers(
        self, part: GeneMoments, other: GeneMoments, outside: _GroupBySample, is_in_part: np.ndarray
    ) -> list[str]:
        """Name a part's markers, against the cells outside the group in its samples, that the other lacks."""
        if outside.sizes.sum() < _PART_CELLS:
            return []
        is_compared = is_in_part | (outside.sizes[is_in_part].sum() < _PART_CELLS)
        markers = highest(self._effects(part, outside.moments(is_compared)[0]), N_DEFINING)
        is_lost = (part.mean >= _LOST_RATIO * other.mean) & (beyond_chance(part, other) > 0)
        return [self._genes.catalog.symbols[gene] for gene in self._sums.genes[markers[is_lost[markers]]]]

    def _by_sample(self, group: Group, genes: np.ndarray | slice = slice(None)) -> _GroupBySample:
        sums = self._sums
        rows = np.flatnonzero(np.isin(sums.clusters, self._genes.rows_of(group)))
        entries = np.ones(len(rows)), (sums.samples[rows], range(len(rows)))
        membership = sparse.csr_array(entries, (len(self._whole.sizes), len(rows)))
        variance = self._genes.expression(group).logs.variance[sums.genes[genes]]
        values = membership @ sums.values[rows][:, genes]
        return _GroupBySample(membership @ sums.sizes[rows], values, variance)

    def _effects(self, a: GeneMoments, b: GeneMoments, genes: np.ndarray | slice = slice(None)) -> np.ndarray:
        return effect_sizes(a, b, self._variance_floor[genes]) * self._is_usable[genes]


def _log_folds(a: GeneMoments, b: GeneMoments) -> np.ndarray:
    return np.log2((np.expm1(a.mean) + _TRACE) / (np.expm1(b.mean) + _TRACE))
