"""Judge each cluster of a clustering, whoever made it. `docs/rules.md` describes the checks."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist

from .._core.labels import Labels
from .._evidence.gathering import MIN_CELLS, Evidence
from .._evidence.geometry import Group, count_votes
from .._evidence.groups import GroupEvidence, evidence_of_clusters
from .boundaries import Boundaries, Boundary
from .faults import Faults, find_faults, find_fusion, large_enough
from .findings import Row
from .merging import Merge, Merger, are_disjoint, joined
from .rules import Rules
from .verdicts import (
    BoundaryVerdict,
    Verdicts,
    judge_alone,
    judge_clustering,
    ordered,
    pairs_across_the_design,
)

MAX_CLUSTERS = 1000


class Counterpart(NamedTuple):
    """The cluster that is the same kind of cell in other batches."""

    cluster: int
    is_repeated: bool  # whether a similar shift sets other clusters apart too


class Populations(NamedTuple):
    """What gaps divide a cluster into."""

    groups: list[Group]  # the kinds of cells, the largest first
    sizes: list[int]
    alike: list[Merge]  # across the gaps between groups that share their markers


@dataclass
class Audit:
    """What the checks found, by the code of each cluster."""

    boundaries: Boundaries
    groups: list[Group]
    names: Sequence[str]
    verdicts: Verdicts
    faults: Faults = field(default_factory=Faults)
    counterparts: dict[int, Counterpart] = field(default_factory=dict)
    populations: dict[int, Populations] = field(default_factory=dict)  # of the sound and the fused clusters

    @property
    def rules(self) -> Rules:
        return self.boundaries.rules

    @property
    def evidence(self) -> GroupEvidence:
        return self.boundaries.evidence

    def codes_within(self, group: Group) -> list[int]:
        """List the clusters that a group consists of."""
        leaves = set(group)
        return [code for code, cluster in enumerate(self.groups) if cluster[0] in leaves]

    def are_neighbors(self, a: int, b: int) -> bool:
        """Tell whether the boundary between two clusters counts for them."""
        return ordered(a, b) in self.verdicts.boundaries

    def between(self, a: int, b: int) -> BoundaryVerdict:
        """Give the verdict on a boundary from the side of `a`. The two clusters need not be neighbours."""
        if not self.are_neighbors(a, b):
            return judge_alone(self.boundaries, self.groups[a], self.groups[b])
        judged = self.verdicts.boundaries[ordered(a, b)]
        return judged if a < b else judged.swapped()

    def closest_across(self, code: int, is_wanted: Callable[[Boundary], bool]) -> int | None:
        """Find the closest sound neighbour, among those across some kind of boundary."""
        wanted = [
            other
            for other, judged in self.verdicts.clusters[code].neighbors.items()
            if other in self.verdicts.sound and is_wanted(judged.boundary)
        ]
        if len(wanted) < 2:
            return wanted[0] if wanted else None
        centroids = self.evidence.geometry.centroids([self.groups[other] for other in (code, *wanted)])
        return wanted[np.linalg.norm(centroids[1:] - centroids[0], axis=1).argmin()]

    def condition_partner(self, code: int) -> int | None:
        """Find what takes a cluster's place under the conditions that lack it."""
        if self.evidence.conditions is None:
            return None
        return self.closest_across(code, lambda boundary: self.groups[code] in boundary.confined)

    def may_be_batch(self, boundary: Boundary) -> bool:
        """Tell whether samples may draw a boundary, unless we would advise that very split by sample."""
        if not boundary.may_be_batch or self.is_confounded:
            return boundary.may_be_batch
        union = joined(boundary.sides)
        types = [self.groups[code] for code in large_enough(self.boundaries, self.groups)]
        # A batch effect shows as such only in types that hold both batches, so join those that it may divide.
        neighbors = (judged.boundary for judged in self.verdicts.boundaries.values())
        types += [
            joined(other.sides) for other in neighbors if other.may_be_batch and not other.are_two_types
        ]
        others = [group for group in types if set(group).isdisjoint(union)]
        return find_fusion(self.boundaries, union, others) is None

    @cached_property
    def is_confounded(self) -> bool:
        """Whether there are gaps, but no sample spans any: as when each sample holds one type."""
        gaps = [judged for judged in self.verdicts.boundaries.values() if judged.verdict == "distinct"]
        return bool(gaps) and all(gap.boundary.may_be_batch for gap in gaps)

    @cached_property
    def alternatives(self) -> list["Audit"]:
        """The audit with every boundary a little weaker, and a little stronger."""
        audits = []
        for n_errors in (-self.rules.close_errors, self.rules.close_errors):
            shifted = Boundaries(self.evidence, self.rules, n_errors)
            shifted.has_wrong_coordinates = self.boundaries.has_wrong_coordinates
            sound = sorted(self.verdicts.sound)
            verdicts = judge_clustering(shifted, self.groups, sound, self.verdicts.boundaries)
            audits.append(replace(self, boundaries=shifted, verdicts=verdicts))
        return audits

    @cached_property
    def pruned(self) -> Merger:
        """The merges that prune a clustering which is too fine. They go on from those of noise."""
        groups, verdicts = self.groups, self.verdicts
        merged = {tuple(sorted(leaf for code in codes for leaf in groups[code])) for codes in verdicts.merged}
        unsound = [group for code, group in enumerate(groups) if code not in verdicts.sound]
        edgeless = Merger(self.boundaries, sorted(merged.difference(unsound)), verdicts.edgeless)
        edgeless.merge_unless_fusing(
            lambda boundary: boundary.has_no_edge and not boundary.markers_differ(self.rules.markers.shared)
        )
        alike = Merger(self.boundaries, edgeless.groups)
        alike.merge_alike(unsound)
        return alike

    @cached_property
    def coarse(self) -> list[list[int]]:
        """Each cluster, and all that pruning joins it with."""
        together = {code: codes for codes in map(self.codes_within, self.pruned.groups) for code in codes}
        return [together.get(code, [code]) for code in range(len(self.groups))]

    def joined_labels(self, together: Sequence[list[int]]) -> Labels:
        """Label each cluster with all that it joins, such as "0+4". One that joins none keeps its name."""
        new_codes = np.empty(len(self.groups), int)
        names: list[str] = []
        for codes in sorted({tuple(codes) for codes in together}):
            name = "+".join(self.names[code] for code in codes)
            while len(codes) > 1 and (name in self.names or name in names):
                name += "+"
            new_codes[list(codes)] = len(names)
            names.append(name)
        return Labels(new_codes, np.array(names, dtype=object))


class Doubts(NamedTuple):
    scores: np.ndarray  # for each cell, how few of its neighbours share its label
    suggested: np.ndarray  # the code of a better label, or -1
    confusions: list[Row]  # the cells of one cluster that lie among those of another, from the most down


def audit_labels(evidence: Evidence, labels: Labels, rules: Rules) -> Audit:
    """Audit the user's clusters. Code -1 is in none."""
    by_leaf, groups = evidence_of_clusters(evidence, labels.codes)
    boundaries = Boundaries(by_leaf, rules)
    by_leaf.measure([part for group in groups for part in _divide_at_gaps(boundaries, group)])
    return audit_groups(boundaries, groups, list(labels.names))


def audit_groups(boundaries: Boundaries, groups: list[Group], names: Sequence[str]) -> Audit:
    """Judge the clusters, and look inside each that is sound or differs by sample."""
    audit = audit_between(boundaries, groups, names)
    for code in audit.verdicts.sound.union(audit.faults.fusions):
        audit.populations[code] = _find_populations(boundaries, groups, code)
    return audit


def audit_between(boundaries: Boundaries, groups: list[Group], names: Sequence[str]) -> Audit:
    """Look for faults first, then weigh the boundaries between the sound clusters."""
    if len(groups) == 1:
        return Audit(boundaries, groups, names, Verdicts({}))
    faults = find_faults(boundaries, groups, large_enough(boundaries, groups))
    sound = large_enough(boundaries, groups, without=faults.clusters)
    counterparts = _find_counterparts(boundaries, groups, sound)
    further = pairs_across_the_design(boundaries, groups, sound)
    further |= {ordered(code, counterpart.cluster) for code, counterpart in counterparts.items()}
    verdicts = judge_clustering(boundaries, groups, sound, further)
    return Audit(boundaries, groups, names, verdicts, faults, counterparts)


def find_doubts(
    adjacency: sparse.csr_matrix, labels: Labels, catch_alls: Collection[int], rules: Rules
) -> Doubts:
    """Suggest the label that leads among a cell's neighbours, if that is unusual for its cluster.

    In a cluster that overlaps another, even the core has mixed neighbours, so few of its cells are doubted.
    A label such as "Unassigned" is no kind of cell: it gets no votes, and none of its cells is at home in it.
    """
    codes, names = labels
    is_kind = ~np.isin(np.arange(len(names)), list(catch_alls))
    support, rival_support, rivals = count_votes(adjacency, codes, is_kind)
    in_core = pd.Series(support).groupby(codes).quantile(rules.doubt.core_quantile).reindex(range(len(names)))
    is_unusual = ~is_kind[codes] | (support <= in_core.to_numpy()[codes] - rules.doubt.shortfall)
    is_outvoted = rival_support - support >= rules.doubt.lead

    outvoted = pd.DataFrame({"code": codes, "rival": rivals, "is_doubted": is_unusual})[is_outvoted]
    pairs = outvoted.groupby(["code", "rival"])["is_doubted"].agg(["size", "sum"]).reset_index()
    least_mingled = np.maximum(rules.doubt.overlap_share * np.bincount(codes[codes >= 0]), MIN_CELLS)
    confusions = [
        {
            "cluster": names[code],
            "other": names[rival],
            "n_cells": n_cells,
            "n_doubted": n_doubted,  # the others lie where the two clusters mingle
            "overlap": n_cells - n_doubted >= least_mingled[code],
        }
        for code, rival, n_cells, n_doubted in pairs.to_numpy().tolist()
    ]
    confusions.sort(key=lambda row: -row["n_cells"])
    return Doubts((1 - support).clip(0, 1), np.where(is_outvoted & is_unusual, rivals, -1), confusions)


def _divide_at_gaps(boundaries: Boundaries, group: Group) -> list[Group]:
    """Merge a cluster's leaves wherever there is no strong gap. This needs no genes."""
    if group not in boundaries.divisions:
        merger = Merger(boundaries, [(leaf,) for leaf in group])
        merger.merge_all(_lacks_strong_gap)
        boundaries.divisions[group] = merger.groups
    return boundaries.divisions[group]


def _lacks_strong_gap(boundary: Boundary) -> bool:
    return not boundary.has_gap or boundary.strength < boundary.rules.populations.strength


def _may_be_one_type_in_two_samples(boundary: Boundary) -> bool:
    """Find a gap at which to split would only raise the question of a batch effect."""
    is_alike = boundary.marker_fold < boundary.rules.markers.apart
    return is_alike and boundary.may_be_batch and not boundary.condition


def _find_populations(boundaries: Boundaries, groups: list[Group], code: int) -> Populations:
    """Find the groups within a cluster that a gap divides, and neither batches nor markers join."""
    rules, size = boundaries.rules, boundaries.geometry.size
    merger = Merger(boundaries, _divide_at_gaps(boundaries, groups[code]))
    others = [*groups[:code], *groups[code + 1 :]]
    while merger.merge_counterparts(of_one_label=True) or merger.merge_alike(others):
        merger.merge_all(_lacks_strong_gap)
    merger.merge_all(_may_be_one_type_in_two_samples)
    least = np.clip(rules.populations.share * size(groups[code]), rules.least_cells, rules.populations.cells)
    alike = [merge for merge in merger.merges if merge.is_by_markers and merge.boundary.n_cells >= least]
    if sum(size(group) >= least for group in merger.groups) < 2:
        return Populations([groups[code]], [size(groups[code])], alike)
    # Smaller groups count now too, or they would stand out in the parts, and call for another split.
    merger.merge_all(lambda boundary: boundary.n_cells < rules.least_cells)
    kinds = sorted(merger.groups, key=size, reverse=True)
    return Populations(kinds, list(map(size, kinds)), alike)


def _find_counterparts(
    boundaries: Boundaries, groups: list[Group], sound: Sequence[int]
) -> dict[int, Counterpart]:
    """Pair the clusters across batches as they are, and again after joining the pieces of each type."""
    batches, rules = boundaries.evidence.batches, boundaries.rules
    if batches is None:
        return {}
    centroids = boundaries.geometry.centroids(groups)
    counterparts: dict[int, Counterpart] = {}
    for piece_strength in (-np.inf, rules.populations.strength):
        for merge in _batch_merges(boundaries, [groups[code] for code in sound], piece_strength):
            sides = [[code for code in sound if groups[code][0] in side] for side in merge.boundary.sides]
            for codes, others in (sides, sides[::-1]):
                for code in set(codes) - counterparts.keys():
                    foreign = [
                        other for other in others if are_disjoint(batches, groups[code], groups[other], rules)
                    ]
                    if foreign:
                        nearest = foreign[cdist(centroids[[code]], centroids[foreign]).argmin()]
                        counterparts[code] = Counterpart(nearest, merge.is_repeated)
    return counterparts


def _batch_merges(boundaries: Boundaries, groups: list[Group], piece_strength: float) -> list[Merge]:
    merger = Merger(boundaries, groups)
    merger.merge_all(lambda boundary: boundary.strength < piece_strength)
    while merger.merge_counterparts():
        pass
    return [merge for merge in merger.merges if merge.is_batch]
