"""Clusters that are no kind of cell: doublets, catch-all labels, cells of low quality, and fused types."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from .._evidence.genes import enriched_genes
from .._evidence.geometry import Group
from .._evidence.quality import (
    DoubletFit,
    QualityDifference,
    compare_quality,
    fit_doublets,
    most_similar,
    refit_within_samples,
)
from .._evidence.sample_parts import SampleParts
from .._expression.gene_sets import RIBOSOMAL
from .._expression.profiles import GENES_DETECTED, MITOCHONDRIAL_SHARE, TOTAL_COUNTS, Profiles
from .boundaries import Boundaries, Boundary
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
        return {*self.catch_alls, *self.doublets, *self.deficits, *self.fusions}


def large_enough(boundaries: Boundaries, groups: list[Group], without: Collection[int] = ()) -> list[int]:
    """List the clusters that have enough cells to be flagged, or to count against another."""
    return [
        code
        for code, group in enumerate(groups)
        if boundaries.geometry.size(group) >= boundaries.rules.least_cells and code not in without
    ]


def find_faults(
    boundaries: Boundaries, groups: list[Group], judged: Sequence[int], among: Sequence[int] | None = None
) -> Faults:
    """Check the `judged` clusters, or some `among` them. One with a fault is no reference in later checks."""
    evidence, rules = boundaries.evidence, boundaries.rules
    profiles = evidence.genes.profiles(groups) if evidence.genes else None
    cells = [evidence.cells(group) for group in groups]
    faults = Faults()

    def unchecked() -> list[int]:
        return sorted(set(judged if among is None else among) - faults.clusters)

    if profiles and not evidence.study.is_of_spots:
        fit: DoubletFit | None
        for code, fit in fit_doublets(profiles, list(judged), unchecked()).items():
            if evidence.batches and min(fit.worths) > 0:
                parents = [cells[fit.first], cells[fit.second]]
                totals = evidence.quality[TOTAL_COUNTS].to_numpy()
                fit = refit_within_samples(fit, cells[code], parents, totals, evidence.sample_codes)
            if fit and is_doublet(fit, rules):
                faults.doublets[code] = fit

    faults.catch_alls = _find_catch_alls(boundaries, groups, unchecked())

    sound = sorted(set(judged) - faults.clusters)
    if len(sound) > 1 and not evidence.quality.columns.empty:
        comparable = profiles if profiles and profiles.normalised else None
        similar = most_similar(comparable, sound) if comparable else _closest(boundaries, groups, sound)
        for code in unchecked():
            deficit = find_deficit(
                code, similar[code], cells, evidence.quality, evidence.sample_codes, comparable, rules
            )
            if deficit:
                faults.deficits[code] = deficit

    for code in unchecked():
        others = [groups[other] for other in judged if other != code]
        if parts := find_fusion(boundaries, groups[code], others):
            faults.fusions[code] = parts
    return faults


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
    similar: Sequence[int],
    cells: Sequence[np.ndarray],
    quality: pd.DataFrame,
    samples: np.ndarray,
    profiles: Profiles | None,
    rules: Rules,
) -> Deficit | None:
    """Tell whether a cluster is a poor copy of others. `similar` lists those, the most similar first.

    It is compared with all of its kind at once, so that the lower end of a wide range is not taken for poor.
    """
    references = list(similar[: rules.quality.references])
    n_own_genes = None
    may_remove = False
    if profiles:
        # Its kind are the similar clusters against which it has next to no genes of its own.
        same_kind = [
            other
            for other in references
            if _count_own_genes(profiles, cluster, [other], rules) <= rules.quality.max_own_genes
        ]
        # Ambient RNA has some against each cluster, but none against all that are deeper.
        references = same_kind or _deeper(profiles, cluster, similar, rules)
        n_own_genes = _count_own_genes(profiles, cluster, references, rules)
        if n_own_genes > rules.quality.max_own_genes:
            return None
        may_remove = n_own_genes == 0 and bool(same_kind)
    if not references:
        return None

    reference_cells = np.concatenate([cells[other] for other in references])
    differences = compare_quality(
        quality, samples, cells[cluster], reference_cells, rules.quality.reference_size
    )
    deficits = [
        Deficit(
            references, difference, n_own_genes, is_certain=may_remove and _has_two_peaks(difference, rules)
        )
        for difference in differences
        if _is_poor(difference, rules)
    ]
    return max(deficits, key=lambda deficit: deficit.is_certain, default=None)


def is_stripped(boundary: Boundary, side: Group) -> bool:
    """Tell whether one side is like the other without its cytoplasm: short of counts, and of ribosomal genes.

    The transcripts of the nucleus then pass for genes of its own, so that `find_deficit` lets it go.
    """
    evidence, rules = boundary.by_leaf, boundary.rules
    if evidence.genes is None or TOTAL_COUNTS not in evidence.quality:
        return False
    if boundary.are_two_types or boundary.may_be_batch:  # types and samples differ in these too
        return False
    (other,) = set(boundary.sides) - {side}
    lost_genes = [gene for _, gene in evidence.genes.difference(other, side).leading[0]]
    if evidence.genes.sets[RIBOSOMAL][lost_genes].sum() < rules.drivers.many_genes:
        return False
    totals = evidence.quality[TOTAL_COUNTS].to_numpy()
    median, other_median = (np.median(totals[evidence.some_cells(group)]) for group in (side, other))
    return bool(median <= rules.drivers.counts_ratio * other_median)


def find_fusion(boundaries: Boundaries, group: Group, others: Sequence[Group]) -> SampleParts | None:
    """Ask for markers that one part lacks, and that no batch effect or treatment explains.

    Those repeat in other cell types. So would a fusion, in other pieces of the same fused types.
    """
    by_sample, rules = boundaries.evidence.by_sample, boundaries.rules
    if by_sample is None:
        return None
    parts = by_sample.parts(group)
    if parts is None or parts.lost < rules.by_sample.lost:
        return None

    def is_reference(other: Group) -> bool:
        other_parts = by_sample.parts(other)
        is_fused = other_parts is not None and other_parts.lost >= rules.by_sample.plainly_lost
        return not is_fused and boundaries.between(group, other).marker_fold >= rules.markers.shared

    unexplained_effect = by_sample.own_effect(group, parts, filter(is_reference, others))
    return parts if unexplained_effect >= rules.by_sample.own_effect else None


def _find_catch_alls(
    boundaries: Boundaries, groups: list[Group], checked: Sequence[int]
) -> dict[int, list[int]]:
    """Find the clusters whose cells mostly lie among those of others, on both sides of a gap."""
    evidence, rules = boundaries.evidence, boundaries.rules
    counts = evidence.in_fine_clusters(groups)
    hosting = np.where(counts >= rules.catch_all.host_share * counts.sum(axis=0), counts, 0)
    catch_alls = {}
    for code in checked:
        cells = evidence.cells(groups[code])
        guests = _cells_by_host(code, cells, evidence.fine_clusters[cells], hosting)
        least_scattered = rules.catch_all.scattered_share * len(cells)
        if sum(len(guests[host]) for host in list(guests)[1:]) < least_scattered:
            continue
        main, *others = guests
        beyond = [host for host in others if _spans_gap(boundaries, groups, guests, main, host)]
        hosts = [groups[host] for host in (main, *beyond)]
        if beyond and not _lacks_own_genes(boundaries, groups[code], hosts):
            mingled = _mingled_hosts(boundaries, groups[code], {host: groups[host] for host in guests})
            beyond = [host for host in beyond if {main, host} <= mingled]
        if sum(len(guests[host]) for host in beyond) >= least_scattered:
            catch_alls[code] = [main, *beyond]
    return catch_alls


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
    """Tell whether no gene is higher in a group than in all its hosts, of enough genes to expect one."""
    genes = boundaries.evidence.genes
    if genes is None or genes.is_panel:
        return False
    return genes.effect_over_all(group, hosts) < boundaries.rules.genes.effect


def _mingled_hosts(boundaries: Boundaries, group: Group, hosts: dict[int, Group]) -> set[int]:
    """Find the hosts among which a group's cells do not keep to themselves, as those of a real type would."""
    geometry, limit = boundaries.geometry, boundaries.rules.catch_all.assortativity
    if geometry.assortativity(group, tuple(sorted(sum(hosts.values(), ())))).value < limit:
        return set(hosts)
    leaves = geometry.centroids([(leaf,) for leaf in group])
    nearest = cdist(leaves, geometry.centroids(list(hosts.values()))).argmin(axis=1)
    mingled = set()
    for position, (code, host) in enumerate(hosts.items()):
        beside = tuple(np.compress(nearest == position, group).tolist())
        if beside and geometry.assortativity(beside, host).value < limit:
            mingled.add(code)
    return mingled


def _closest(boundaries: Boundaries, groups: list[Group], sound: list[int]) -> dict[int, list[int]]:
    """Without genes to compare, take each cluster's closest for the only similar one."""
    candidates = [groups[code] for code in sound]
    return {code: [groups.index(boundaries.geometry.closest(groups[code], candidates))] for code in sound}


def _count_own_genes(profiles: Profiles, cluster: int, references: Sequence[int], rules: Rules) -> int:
    """Count a cluster's genes that every reference has little of. Losing counts cannot cause any."""
    assert profiles.detected is not None
    is_specific = profiles.detected[cluster] >= rules.quality.own_gene_share * profiles.sizes[cluster]
    is_specific &= ~profiles.genes.measures_quality
    for reference in references:
        is_specific &= enriched_genes(profiles, cluster, reference, rules.quality.own_gene_fold)
    return int(is_specific.sum())


def _deeper(profiles: Profiles, cluster: int, others: Sequence[int], rules: Rules) -> list[int]:
    """List the clusters with far more genes in each cell, if they hold most of the other cells."""
    assert profiles.detected is not None
    n_genes = profiles.detected.sum(axis=1) / profiles.sizes
    deeper = [other for other in others if n_genes[cluster] <= rules.quality.genes_ratio * n_genes[other]]
    return deeper if 2 * profiles.sizes[deeper].sum() > profiles.sizes[list(others)].sum() else []


def _is_poor(difference: QualityDifference, rules: Rules) -> bool:
    """Judge one measure. For one of the user's, the poor side is the one further from all other cells."""
    measure, median, reference_median, rest_median, auroc, _ = difference
    is_lower = 1 - auroc >= rules.quality.auroc
    is_higher = auroc >= rules.quality.auroc
    if measure == TOTAL_COUNTS:
        return is_lower and median <= rules.quality.counts_ratio * reference_median
    if measure == GENES_DETECTED:
        return is_lower and median <= rules.quality.genes_ratio * reference_median
    if measure == MITOCHONDRIAL_SHARE:
        return is_higher and median >= rules.quality.mitochondrial_ratio * reference_median
    return (is_lower or is_higher) and abs(median - rest_median) > abs(reference_median - rest_median)


def _has_two_peaks(difference: QualityDifference, rules: Rules) -> bool:
    """Clustering can cut the low end off any wide range, so only two peaks are a reason to remove cells."""
    auroc = max(difference.auroc, 1 - difference.auroc)
    return auroc >= rules.quality.certain_auroc and difference.dip > rules.quality.certain_dip
