"""Clusters that are no kind of cell: doublets, and cells of low quality."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._evidence import DoubletFit, QualityDifference, compare_quality, detection_gains, fit_doublets
from .._expression import Profiles
from .rules import Rules


class Deficit(NamedTuple):
    """The measure on which a cluster falls short of a similar one."""

    reference: int
    difference: QualityDifference
    has_genes_checked: bool


def find_doublets(profiles: Profiles, clusters: list[int], rules: Rules) -> dict[int, DoubletFit]:
    """Find those of the clusters whose counts are the sum of two others'."""
    return {
        cluster: fit
        for cluster, fit in fit_doublets(profiles, clusters).items()
        if fit.worth >= rules.doublet_worth
        and min(fit.worths) >= rules.parent_worth
        and fit.single_misfit > rules.doublet_misfit
        and fit.residual <= rules.doublet_residual
    }


def find_deficit(
    cluster: int,
    references: Sequence[int],
    cells: Sequence[np.ndarray],
    quality: pd.DataFrame,
    profiles: Profiles | None,
    rules: Rules,
) -> Deficit | None:
    """Compare a cluster with similar ones. The user's own measures count in either direction."""
    has_genes = profiles is not None and profiles.shares is not None
    for reference in references[: rules.n_quality_references]:
        if len(cells[reference]) < len(cells[cluster]) * rules.reference_size:
            continue
        if profiles and has_genes and _has_own_genes(profiles, cluster, reference, rules):
            continue
        for difference in compare_quality(quality, cells[cluster], cells[reference]):
            if _is_poor(difference, rules):
                return Deficit(reference, difference, has_genes)
    return None


def _is_poor(difference: QualityDifference, rules: Rules) -> bool:
    measure, own, other, auroc = difference
    is_lower, is_higher = 1 - auroc >= rules.quality_auroc, auroc >= rules.quality_auroc
    if measure == "depth":
        return is_lower and own <= rules.counts_ratio * other
    if measure == "genes detected":
        return is_lower and own <= rules.genes_ratio * other
    if measure == "mitochondrial share":
        return is_higher and own >= rules.mitochondrial_ratio * other
    return is_lower or is_higher


def _has_own_genes(profiles: Profiles, cluster: int, reference: int, rules: Rules) -> bool:
    """Tell whether genes are found in clearly more of a cluster's cells. Losing counts cannot cause that."""
    gains, errors = detection_gains(profiles, cluster, reference)
    is_own = gains > np.maximum(rules.own_gene_gain, rules.own_gene_errors * errors)
    return int(is_own.sum()) > rules.max_own_genes
