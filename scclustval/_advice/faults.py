"""Clusters that are no kind of cell: catch-all labels, doublets, cells of low quality, and fused types."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from .._evidence.genes import enriched_genes
from .._evidence.geometry import Group
from .._evidence.groups import GroupEvidence
from .._evidence.quality import (
    DoubletFit,
    QualityDifference,
    compare_quality,
    fit_doublets,
    most_similar,
    within_samples,
)
from .._evidence.sample_parts import SampleParts
from .._expression.profiles import GENES_DETECTED, MITOCHONDRIAL_SHARE, TOTAL_COUNTS, Profiles
from .boundaries import Boundaries
from .rules import Rules


def find_catch_alls(
    boundaries: Boundaries, groups: list[Group], judged: Sequence[int]
) -> dict[int, list[int]]:
    """Find the clusters whose cells mostly lie among those of others, on both sides of a gap."""
    evidence, rules = boundaries.evidence, boundaries.rules
    counts = evidence.in_fine_clusters(groups)
    hosting = counts * (counts >= rules.catch_all.host_share * counts.sum(axis=0))
    found = {}
    for code in judged:
        cells = evidence.cells(groups[code])
        guests = _cells_by_host(code, cells, evidence.fine_clusters[cells], hosting)
        n_hosted = [len(own) for own in guests.values()]
        least = rules.catch_all.scattered_share * len(cells)
        if sum(n_hosted[1:]) < least:
            continue
        main, *others = guests
        beyond = [host for host in others if _spans_gap(boundaries, groups, guests, main, host)]
        if beyond and not _lacks_own_genes(boundaries, groups[code], [groups[at] for at in (main, *beyond)]):
            mingled = _mingled_hosts(boundaries, groups[code], {host: groups[host] for host in guests})
            beyond = [host for host in beyond if {main, host} <= mingled]
        if sum(len(guests[host]) for host in beyond) >= least:
            found[code] = [main, *beyond]
    return found


def _cells_by_host(
    code: int, cells: np.ndarray, fine_clusters: np.ndarray, hosting: np.ndarray
) -> dict[int, np.ndarray]:
    """Give each cell to the largest other cluster in its fine cluster. The host with most comes first."""
    occupied, position = np.unique(fine_clusters, return_inverse=True)
    others = hosting[:, occupied]
    others[code] = 0
    host_of_cell = np.where(others.any(axis=0), others.argmax(axis=0), -1)[position]
    by_host = {host: cells[host_of_cell == host] for host in np.unique(host_of_cell).tolist() if host >= 0}
    return dict(sorted(by_host.items(), key=lambda item: -len(item[1])))


def _spans_gap(
    boundaries: Boundaries, groups: list[Group], guests: dict[int, np.ndarray], first: int, second: int
) -> bool:
    """Tell whether two hosts have a gap, and their guests lie on its two sides, not in a state between."""
    start, end = boundaries.geometry.centroids([groups[first], groups[second]])
    near, far = (boundaries.evidence.positions[guests[host]].mean(axis=0) for host in (first, second))
    spans = (far - near) @ (end - start) >= boundaries.rules.catch_all.span * (end - start) @ (end - start)
    return bool(spans) and boundaries.between(groups[first], groups[second]).has_gap


def _lacks_own_genes(boundaries: Boundaries, group: Group, hosts: list[Group]) -> bool:
    """Tell whether no gene is higher in it than in all its hosts, of enough genes to expect one."""
    genes = boundaries.evidence.genes
    if genes is None or genes.is_panel:
        return False
    return genes.effect_over_all(group, hosts) < boundaries.rules.genes.effect


def _mingled_hosts(boundaries: Boundaries, group: Group, hosts: dict[int, Group]) -> set[int]:
    """Find the hosts among which its cells do not keep to themselves, as those of a real type would."""
    geometry, limit = boundaries.geometry, boundaries.rules.catch_all.assortativity
    if geometry.assortativity(group, tuple(sorted(sum(hosts.values(), ())))).value < limit:
        return set(hosts)
    leaves = geometry.centroids([(leaf,) for leaf in group])
    nearest = cdist(leaves, geometry.centroids(list(hosts.values()))).argmin(axis=1)
    beside = {host: tuple(np.compress(nearest == at, group).tolist()) for at, host in enumerate(hosts)}
    return {
        host for host, own in beside.items() if own and geometry.assortativity(own, hosts[host]).value < limit
    }


def find_fusion(boundaries: Boundaries, group: Group, others: Sequence[Group]) -> SampleParts | None:
    """Ask for markers that one part lacks, and that no batch effect or treatment explains.

    Those repeat in other cell types. So would a fusion, in other pieces of the same fused types.
    """
    by_sample, rules = boundaries.evidence.by_sample, boundaries.rules
    if by_sample is None or (parts := by_sample.parts(group)) is None or parts.lost < rules.by_sample.lost:
        return None

    def is_reference(other: Group) -> bool:
        own = by_sample.parts(other)
        is_fused = own is not None and own.lost >= rules.by_sample.plainly_lost
        return not is_fused and boundaries.between(group, other).marker_fold >= rules.markers.shared

    own_effect = by_sample.own_effect(group, parts, filter(is_reference, others))
    return parts if own_effect >= rules.by_sample.own_effect else None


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
