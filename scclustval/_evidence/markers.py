"""The genes that define a group, and whether they tell it from another. `docs/rules.md` defines the fold."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._expression.gene_sets import RIBOSOMAL
from .genes import GeneEvidence, Moments, Side, beyond_chance, highest, without
from .geometry import Group, pair

N_DEFINING = 20  # genes of each group
_MAX_FOLD = 4  # folds are logarithms to base 2
_PSEUDOCOUNT = 0.02  # of one count
_OWN_FOLD = 2  # of a marker that the other side all but lacks
_SPECIFIC_FOLD, _SPECIFIC_SHARE, _SPECIFIC_EFFECT = 1, 0.5, 0.4


class Marker(NamedTuple):
    """A gene that is higher in some cells than in others. The effect size is Cohen's d of the log values."""

    gene: str
    var_name: str
    var_index: int
    effect_size: float
    mean_difference: float
    share_in: float
    share_out: float
    unspecific: bool  # the other cells have nearly as much of it


class MarkerFold(NamedTuple):
    """How far the markers of two groups set them apart."""

    fold: float  # from each other
    error: float  # its standard error, over the markers
    against_rest: float  # from the cells that are in neither
    n_own: int  # the markers of the smaller group that the larger all but lacks
    shared: list[str]  # the markers that are highest in both, compared with those cells


class MarkerEvidence:
    """The markers of groups of leaves."""

    def __init__(self, genes: GeneEvidence) -> None:
        self._genes, self._catalog = genes, genes.catalog
        self.has_folds = genes.whole.linear is not None and not genes.is_panel
        self._pseudocount = _PSEUDOCOUNT * _one_count(genes.whole)
        self._is_housekeeping = genes.sets[RIBOSOMAL] | genes.catalog.measures_quality
        self.defining, self._fold = cache(self._find_defining), cache(self._measure_fold)

    def fold(self, first: Group, second: Group) -> MarkerFold | None:
        """Compare two groups by their markers. Scaled values and panels allow no fold."""
        return self._fold(*pair(first, second)) if self.has_folds else None

    def ranked(self, group: Group, other: Group | None, n_genes: int) -> list[Marker]:
        """List the genes with the highest Cohen's d against another group, or against all other cells.

        Against all others, the specific genes come first, since they are to name the group.
        """
        own = self._genes.side(group)
        others = without(self._genes.whole, own) if other is None else self._genes.side(other)
        difference = own.logs.mean - others.logs.mean
        effects = difference / np.sqrt(np.maximum((own.logs.variance + others.logs.variance) / 2, 1e-12))
        effects[self._genes.is_unmeasured] = 0
        is_specific = self._are_specific(own, others) & (effects >= _SPECIFIC_EFFECT)
        scores = effects + effects.max() * is_specific if other is None else effects
        return [
            Marker(
                gene=self._catalog.symbols[gene],
                var_name=self._catalog.var_names[gene],
                var_index=gene,
                effect_size=effects[gene],
                mean_difference=difference[gene],
                share_in=own.share(gene),
                share_out=others.share(gene),
                unspecific=not is_specific[gene],
            )
            for gene in self._genes.varied(scores, n_genes)
        ]

    def _are_specific(self, own: Side, others: Side) -> np.ndarray:
        """Mark the genes that are far higher than in the other cells, or higher and rare in those."""
        if own.linear is None or others.linear is None or others.shares is None or not self.has_folds:
            return ~self._is_housekeeping
        folds = self._log_ratio(own.linear.mean, others.linear.mean)
        needed = np.where(others.shares < _SPECIFIC_SHARE, _SPECIFIC_FOLD, _OWN_FOLD)
        return (folds >= needed) & ~self._is_housekeeping

    def _find_defining(self, group: Group) -> np.ndarray:
        """List the genes with the largest effect against all other cells."""
        own = self._genes.side(group)
        rest = without(self._genes.whole, own)._replace(linear=None)
        return highest(self._genes.effects(own, rest), N_DEFINING)

    def _measure_fold(self, first: Group, second: Group) -> MarkerFold:
        genes = np.concatenate([self.defining(first), self.defining(second)])
        is_of_first = np.arange(len(genes)) < len(self.defining(first))
        (logs_a, a), (logs_b, b) = (self._genes.moments(group, genes) for group in (first, second))
        own, other = np.where(is_of_first, [a.mean, b.mean], [b.mean, a.mean])
        is_clear = np.where(is_of_first, 1, -1) * beyond_chance(logs_a, logs_b) > 0

        folds = np.zeros(2 * N_DEFINING)  # a group may have fewer markers
        folds[: len(genes)] = self._log_ratio(own, other) * is_clear
        is_of_smaller = is_of_first == (a.n_cells < b.n_cells)
        rest = self._mean_in_rest(genes, a, b)
        in_both = self._log_ratio(other, rest)
        shared = genes[np.argsort(-in_both * (in_both >= _SPECIFIC_FOLD) / (1 + folds[: len(genes)]))]
        n_shared = np.count_nonzero(in_both >= _SPECIFIC_FOLD)
        return MarkerFold(
            fold=float(folds.mean()),
            error=float(folds.std() / np.sqrt(len(folds))),
            against_rest=float(self._log_ratio(own, rest).sum() / len(folds)),
            n_own=int(np.count_nonzero(folds[: len(genes)][is_of_smaller] >= _OWN_FOLD)),
            shared=[self._catalog.symbols[gene] for gene in dict.fromkeys(shared[:n_shared])],
        )

    def _mean_in_rest(self, genes: np.ndarray, a: Moments, b: Moments) -> np.ndarray:
        """Give the means in the cells of neither group. If there are none, no gene is higher than there."""
        whole = self._genes.whole.linear
        assert whole is not None
        if not (n_rest := whole.n_cells - a.n_cells - b.n_cells):
            return np.maximum(a.mean, b.mean)
        return (whole.n_cells * whole.mean[genes] - a.n_cells * a.mean - b.n_cells * b.mean) / n_rest

    def _log_ratio(self, higher: np.ndarray, lower: np.ndarray) -> np.ndarray:
        return np.log2((higher + self._pseudocount) / (lower.clip(0) + self._pseudocount)).clip(0, _MAX_FOLD)


def _one_count(whole: Side) -> float:
    """Find the value that one count has after normalising: that of a weak gene in the cells that have it."""
    if whole.linear is None or whole.shares is None or not (is_found := whole.shares > 0).any():
        return 1.0
    return float(np.quantile(whole.linear.mean[is_found] / whole.shares[is_found], 0.25))
