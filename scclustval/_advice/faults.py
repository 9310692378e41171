"""Clusters that are no kind of cell: catch-all labels, doublets, cells of low quality, and fused types."""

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
    SampleParts,
    compare_quality,
    enriched_genes,
    fit_doublets,
    most_similar,
    within_samples,
)
from .._expression import GENES_DETECTED, MITOCHONDRIAL_SHARE, TOTAL_COUNTS, Profiles
from .boundaries import Boundaries
from .catch_alls import find_catch_alls
from .fusions import find_fusion
from .rules import Rules


class Deficit(NamedTuple):
    """The measure on which a cluster falls short of similar ones, taken together."""

    references: list[int]
    difference: QualityDifference
    n_own_genes: int | None  # None if the genes could not be checked
    is_certain: bool  # enough to remove the cells


@dataclass
class Faults:
    """The faulty clusters, by their codes. They are nobody's neighbours, and are merged into nothing."""

    doublets: dict[int, DoubletFit] = field(default_factory=dict)
    catch_alls: dict[int, list[int]] = field(default_factory=dict)  # the clusters that its cells lie among
    deficits: dict[int, Deficit] = field(default_factory=dict)
    fusions: dict[int, SampleParts] = field(default_factory=dict)

    @property
    def clusters(self) -> set[int]:
        """All of them."""
        return {*self.catch_alls, *self.doublets, *self.deficits, *self.fusions}


def large_enough(boundaries: Boundaries, groups: list[Group], without: Collection[int] = ()) -> list[int]:
    """List the clusters that have enough cells to be flagged, or to count against another."""
    sizes, least = map(boundaries.geometry.size, groups), boundaries.rules.least_cells
    return [code for code, n_cells in enumerate(sizes) if n_cells >= least and code not in without]


def find_faults(
    boundaries: Boundaries, groups: list[Group], judged: Sequence[int], among: Sequence[int] | None = None
) -> Faults:
    """Check these clusters, or some `among` them. One with a fault is no reference in later checks."""
    evidence, rules, faults = boundaries.evidence, boundaries.rules, Faults()
    profiles = evidence.genes.profiles(groups) if evidence.genes else None
    cells = [evidence.cells(group) for group in groups]

    def unchecked() -> list[int]:
        return sorted(set(judged if among is None else among) - faults.clusters)

    if profiles and not evidence.study.is_of_spots:
        faults.doublets = _doublets(evidence, fit_doublets(profiles, list(judged), unchecked()), cells, rules)
    faults.catch_alls = find_catch_alls(boundaries, groups, unchecked())
    sound = sorted(set(judged) - faults.clusters)
    faults.deficits = _deficits(boundaries, groups, cells, profiles, sound, unchecked())
    for code in unchecked():
        if parts := find_fusion(boundaries, groups[code], [groups[at] for at in judged if at != code]):
            faults.fusions[code] = parts
    return faults


def _deficits(
    boundaries: Boundaries,
    groups: list[Group],
    cells: list[np.ndarray],
    profiles: Profiles | None,
    sound: list[int],
    checked: list[int],
) -> dict[int, Deficit]:
    evidence = boundaries.evidence
    if len(sound) < 2 or evidence.quality.columns.empty:
        return {}
    if profiles and profiles.normalised:
        references = most_similar(profiles, sound)
    else:
        profiles, candidates = None, [groups[code] for code in sound]
        references = {
            code: [groups.index(evidence.geometry.closest(groups[code], candidates))] for code in sound
        }
    quality, samples = evidence.quality, evidence.sample_codes
    found = {
        code: find_deficit(code, references[code], cells, quality, samples, profiles, boundaries.rules)
        for code in checked
    }
    return {code: deficit for code, deficit in found.items() if deficit}


def _doublets(
    evidence: GroupEvidence, fits: dict[int, DoubletFit], cells: list[np.ndarray], rules: Rules
) -> dict[int, DoubletFit]:
    found = {}
    for code, pooled in fits.items():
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

    Those are the most similar clusters against which it has next to no genes of its own, if there are
    `profiles`. Ambient RNA has some against each, but none against all that are deeper, so those count too.
    """
    kin, n_own, is_mixture = list(references[: rules.quality.references]), None, False
    if profiles:
        own_genes = {at: _own_genes(profiles, cluster, at, rules) for at in kin}
        kin = [at for at in kin if own_genes[at].sum() <= rules.quality.max_own_genes]
        if is_mixture := not kin:
            kin = _deeper(cluster, references, profiles, rules)
            own_genes = {at: _own_genes(profiles, cluster, at, rules) for at in kin}
        n_own = int(np.all([own_genes[at] for at in kin], axis=0).sum())
    if not kin or (n_own or 0) > rules.quality.max_own_genes:
        return None
    others, may_remove = np.concatenate([cells[at] for at in kin]), n_own == 0 and not is_mixture
    deficits = [
        Deficit(kin, difference, n_own, is_certain=may_remove and _is_certain(difference, rules))
        for difference in compare_quality(
            quality, samples, cells[cluster], others, rules.quality.reference_size
        )
        if _is_poor(difference, rules)
    ]
    return max(deficits, key=lambda deficit: deficit.is_certain, default=None)


def _deeper(cluster: int, references: Sequence[int], profiles: Profiles, rules: Rules) -> list[int]:
    """List the clusters with far more genes in each cell, if they hold most of the other cells."""
    assert profiles.detected is not None
    n_genes = profiles.detected.sum(axis=1) / profiles.sizes
    deeper = [at for at in references if n_genes[cluster] <= rules.quality.genes_ratio * n_genes[at]]
    return deeper if 2 * profiles.sizes[deeper].sum() > profiles.sizes[list(references)].sum() else []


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


def _own_genes(profiles: Profiles, cluster: int, reference: int, rules: Rules) -> np.ndarray:
    """Mark its genes that the reference has little of. Losing counts cannot cause any."""
    assert profiles.detected is not None
    is_common = profiles.detected[cluster] >= rules.quality.own_gene_share * profiles.sizes[cluster]
    is_enriched = enriched_genes(profiles, cluster, reference, rules.quality.own_gene_fold)
    return is_common & is_enriched & ~profiles.genes.measures_quality
