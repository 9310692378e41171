"""Clusters that are no kind of cell: catch-all labels, doublets, and cells of low quality."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._evidence import (
    DoubletFit,
    Group,
    GroupEvidence,
    QualityDifference,
    compare_quality,
    enriched_genes,
    fit_doublets,
    most_similar,
    within_samples,
)
from .._expression import GENES_DETECTED, MITOCHONDRIAL_SHARE, TOTAL_COUNTS, Profiles
from .boundaries import Boundaries
from .catch_alls import find_catch_alls
from .rules import Rules


class Deficit(NamedTuple):
    """The measure on which a cluster falls short of similar ones, taken together."""

    references: list[int]
    difference: QualityDifference
    has_genes_checked: bool
    is_certain: bool  # enough to remove the cells


@dataclass
class Faults:
    """The faulty clusters, by their codes. They are nobody's neighbours, and are merged into nothing."""

    doublets: dict[int, DoubletFit] = field(default_factory=dict)
    catch_alls: dict[int, list[int]] = field(default_factory=dict)  # the clusters that its cells lie among
    deficits: dict[int, Deficit] = field(default_factory=dict)

    @property
    def clusters(self) -> set[int]:
        """All of them."""
        return {*self.catch_alls, *self.doublets, *self.deficits}


def large_enough(boundaries: Boundaries, groups: list[Group], without: Collection[int] = ()) -> list[int]:
    """List the clusters that have enough cells to be flagged, or to count against another."""
    sizes, least = map(boundaries.geometry.size, groups), boundaries.rules.least_cells
    return [code for code, n_cells in enumerate(sizes) if n_cells >= least and code not in without]


def find_faults(boundaries: Boundaries, groups: list[Group], judged: Sequence[int]) -> Faults:
    """Check these clusters. One with a fault is no reference in the checks that follow."""
    evidence, rules = boundaries.evidence, boundaries.rules
    profiles = evidence.genes.profiles(groups) if evidence.genes else None
    cells = [evidence.cells(group) for group in groups]
    faults = Faults(_doublets(evidence, profiles, cells, judged, rules) if profiles else {})
    faults.catch_alls = find_catch_alls(boundaries, groups, sorted(set(judged) - faults.clusters))
    sound = sorted(set(judged) - faults.clusters)
    if len(sound) < 2 or evidence.quality.columns.empty:
        return faults
    if profiles and profiles.normalised:
        references = most_similar(profiles, sound)
    else:
        profiles, candidates = None, [groups[code] for code in sound]
        references = {
            code: [groups.index(evidence.geometry.closest(groups[code], candidates))] for code in sound
        }
    for code in sound:
        if deficit := find_deficit(
            code, references[code], cells, evidence.quality, evidence.sample_codes, profiles, rules
        ):
            faults.deficits[code] = deficit
    return faults


def _doublets(
    evidence: GroupEvidence, profiles: Profiles, cells: list[np.ndarray], judged: Sequence[int], rules: Rules
) -> dict[int, DoubletFit]:
    found = {}
    for code, pooled in fit_doublets(profiles, list(judged)).items():
        fit: DoubletFit | None = pooled
        if evidence.batches and min(pooled.worths) > 0:
            parents, totals = (
                [cells[pooled.first], cells[pooled.second]],
                evidence.quality[TOTAL_COUNTS].to_numpy(),
            )
            fit = within_samples(pooled, cells[code], parents, totals, evidence.sample_codes)
        if fit and is_doublet(fit, rules):
            found[code] = fit
    return found


def is_doublet(fit: DoubletFit, rules: Rules) -> bool:
    """Tell whether a cluster's counts are the sum of two others'."""
    return (
        fit.worth >= rules.doublets.worth
        and min(fit.worths) >= rules.doublets.parent_worth
        and fit.single_misfit > rules.doublets.misfit
        and fit.residual <= rules.doublets.residual
    )


def find_deficit(
    cluster: int,
    references: Sequence[int],
    cells: Sequence[np.ndarray],
    quality: pd.DataFrame,
    samples: np.ndarray,
    profiles: Profiles | None,
    rules: Rules,
) -> Deficit | None:
    """Compare a cluster with all of its kind, so that the lower end of a wide range is not taken for poor.

    Those are the most similar clusters against which it has no genes of its own, if there are `profiles`.
    """
    kin = [
        reference
        for reference in references[: rules.quality.references]
        if profiles is None or not _has_own_genes(profiles, cluster, reference, rules)
    ]
    if not kin:
        return None
    has_genes, others = profiles is not None, np.concatenate([cells[reference] for reference in kin])
    deficits = [
        Deficit(kin, difference, has_genes, is_certain=has_genes and _is_certain(difference, rules))
        for difference in compare_quality(
            quality, samples, cells[cluster], others, rules.quality.reference_size
        )
        if _is_poor(difference, rules)
    ]
    return max(deficits, key=lambda deficit: deficit.is_certain, default=None)


def _is_poor(difference: QualityDifference, rules: Rules) -> bool:
    """Judge one measure. Of the user's own, the poor side is the one further from all other cells."""
    measure, own, other, rest, auroc, _ = difference
    is_lower, is_higher = 1 - auroc >= rules.quality.auroc, auroc >= rules.quality.auroc
    if measure == TOTAL_COUNTS:
        return is_lower and own <= rules.quality.counts_ratio * other
    if measure == GENES_DETECTED:
        return is_lower and own <= rules.quality.genes_ratio * other
    if measure == MITOCHONDRIAL_SHARE:
        return is_higher and own >= rules.quality.mitochondrial_ratio * other
    return (is_lower or is_higher) and abs(own - rest) > abs(other - rest)


def _is_certain(difference: QualityDifference, rules: Rules) -> bool:
    """Ask for two peaks in the measure, since clustering can cut the low end off any wide range."""
    auroc = max(difference.auroc, 1 - difference.auroc)
    return auroc >= rules.quality.certain_auroc and difference.dip > rules.quality.certain_dip


def _has_own_genes(profiles: Profiles, cluster: int, reference: int, rules: Rules) -> bool:
    """Tell whether it has genes that the reference has little of. Losing counts cannot cause any."""
    assert profiles.detected is not None
    is_common = profiles.detected[cluster] >= rules.quality.own_gene_share * profiles.sizes[cluster]
    is_enriched = enriched_genes(profiles, cluster, reference, rules.quality.own_gene_fold)
    is_own = is_common & is_enriched & ~profiles.genes.measures_quality
    return int(is_own.sum()) > rules.quality.max_own_genes
