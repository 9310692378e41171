"""The genes that define a group, and whether they tell it from another. `docs/rules.md` defines the fold."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._expression.gene_sets import RIBOSOMAL
from .._expression.profiles import GeneMoments
from .genes import GeneEvidence, GroupExpression, beyond_chance, highest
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
        self._genes = genes
        self._pseudocount = _PSEUDOCOUNT * _one_count(genes.whole)
        self._is_housekeeping = genes.sets[RIBOSOMAL] | genes.catalog.measures_quality
        self._fold = cache(self._measure_fold)
        self.defining = cache(self._find_defining)
        self.has_folds = genes.whole.linear is not None and not genes.is_panel

    def fold(self, first: Group, second: Group) -> MarkerFold | None:
        """Compare two groups by their markers. Scaled values and panels allow no fold."""
        return self._fold(*pair(first, second)) if self.has_folds else None

    def ranked(self, group: Group, other: Group | None, n_genes: int) -> list[Marker]:
        """List the genes with the highest Cohen's d against another group, or against all other cells.

        Against all others, the specific genes come first, since they are to name the group.
        """
        genes = self._genes
        inside = genes.expression(group)
        outside = genes.whole.without(inside) if other is None else genes.expression(other)
        difference = inside.logs.mean - outside.logs.mean
        effects = difference / np.sqrt(np.maximum((inside.logs.variance + outside.logs.variance) / 2, 1e-12))
        effects[genes.is_unmeasured] = 0
        is_specific = self._are_specific(inside, outside) & (effects >= _SPECIFIC_EFFECT)
        scores = effects + effects.max() * is_specific if other is None else effects
        return [
            Marker(
                gene=genes.catalog.symbols[gene],
                var_name=genes.catalog.var_names[gene],
                var_index=gene,
                effect_size=effects[gene],
                mean_difference=difference[gene],
                share_in=inside.share(gene),
                share_out=outside.share(gene),
                unspecific=not is_specific[gene],
            )
            for gene in genes.varied(scores, n_genes)
        ]

    def _are_specific(self, inside: GroupExpression, outside: GroupExpression) -> np.ndarray:
        """Mark the genes that are far higher than in the other cells, or higher and rare in those."""
        if inside.linear is None or outside.linear is None or outside.shares is None or not self.has_folds:
            return ~self._is_housekeeping
        folds = self._log_ratio(inside.linear.mean, outside.linear.mean)
        needed = np.where(outside.shares < _SPECIFIC_SHARE, _SPECIFIC_FOLD, _OWN_FOLD)
        return (folds >= needed) & ~self._is_housekeeping

    def _find_defining(self, group: Group) -> np.ndarray:
        """List the genes with the largest effect against all other cells."""
        inside = self._genes.expression(group)
        outside = self._genes.whole.without(inside)._replace(linear=None)
        return highest(self._genes.effects(inside, outside), N_DEFINING)

    def _measure_fold(self, first: Group, second: Group) -> MarkerFold:
        markers = np.concatenate([self.defining(first), self.defining(second)])
        is_of_first = np.arange(len(markers)) < len(self.defining(first))
        logs_a, a = self._genes.moments(first, markers)
        logs_b, b = self._genes.moments(second, markers)
        is_of_smaller = is_of_first == (a.n_cells < b.n_cells)

        # Each marker's mean in the group that it marks, in the other group, and in the cells of neither.
        in_marked, in_other = np.where(is_of_first, [a.mean, b.mean], [b.mean, a.mean])
        in_rest = self._mean_in_rest(markers, a, b)
        is_clear = np.where(is_of_first, 1, -1) * beyond_chance(logs_a, logs_b) > 0
        folds = self._log_ratio(in_marked, in_other) * is_clear
        padded = np.zeros(2 * N_DEFINING)  # a group may have fewer markers
        padded[: len(markers)] = folds

        shared_folds = self._log_ratio(in_other, in_rest)
        is_shared = shared_folds >= _SPECIFIC_FOLD
        shared = markers[np.argsort(-shared_folds * is_shared / (1 + folds))][: np.count_nonzero(is_shared)]
        return MarkerFold(
            fold=float(padded.mean()),
            error=float(padded.std() / np.sqrt(len(padded))),
            against_rest=float(self._log_ratio(in_marked, in_rest).sum() / len(padded)),
            n_own=int(np.count_nonzero(folds[is_of_smaller] >= _OWN_FOLD)),
            shared=[self._genes.catalog.symbols[gene] for gene in dict.fromkeys(shared)],
        )

    def _mean_in_rest(self, genes: np.ndarray, a: GeneMoments, b: GeneMoments) -> np.ndarray:
        """Give the means in the cells of neither group. If there are none, no gene is higher than there."""
        whole = self._genes.whole.linear
        assert whole is not None
        n_rest = whole.n_cells - a.n_cells - b.n_cells
        if not n_rest:
            return np.maximum(a.mean, b.mean)
        return (whole.n_cells * whole.mean[genes] - a.n_cells * a.mean - b.n_cells * b.mean) / n_rest

    def _log_ratio(self, higher: np.ndarray, lower: np.ndarray) -> np.ndarray:
        return np.log2((higher + self._pseudocount) / (lower.clip(0) + self._pseudocount)).clip(0, _MAX_FOLD)


def _one_count(whole: GroupExpression) -> float:
    """Find the value that one count has after normalising: that of a weak gene in the cells that have it."""
    if whole.linear is None or whole.shares is None or not whole.shares.any():
        return 1.0
    is_detected = whole.shares > 0
    return float(np.quantile(whole.linear.mean[is_detected] / whole.shares[is_detected], 0.25))
