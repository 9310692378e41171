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
from .._evidence.gathering import MIN_CELLS
from .._evidence.geometry import Group, count_votes
from .._text.vocabulary import cluster_names
from .boundaries import Boundaries, Boundary
from .faults import Faults, find_faults, large_enough
from .merging import Merger, Split, are_disjoint
from .rules import Rules
from .verdicts import (
    BoundaryVerdict,
    Verdicts,
    has_no_edge,
    judge_clustering,
    ordered,
    pairs_across_the_design,
)


class Counterpart(NamedTuple):
    """The cluster that is the same kind of cell in other batches."""

    cluster: int
    is_repeated: bool  # whether a similar shift sets other clusters apart too


class Populations(NamedTuple):
    """What gaps divide a cluster into."""

    sizes: list[int]  # of the kinds of cells, the largest first
    alike: list[Split]  # the gaps between groups that share their markers


def divide_at_gaps(boundaries: Boundaries, group: Group) -> list[Group]:
    """Merge a cluster's leaves wherever there is no strong gap. This needs no genes."""
    if group not in boundaries.divisions:
        merger = Merger(boundaries, [(leaf,) for leaf in group])
        merger.merge_all(_lacks_strong_gap)
        boundaries.divisions[group] = merger.groups
    return boundaries.divisions[group]


def _lacks_strong_gap(boundary: Boundary) -> bool:
    return not boundary.has_gap or boundary.strength < boundary.rules.populations.strength


def find_populations(boundaries: Boundaries, groups: list[Group], code: int) -> Populations:
    """Find the groups within a cluster that a gap divides, and neither batches nor markers join."""
    rules, size = boundaries.rules, boundaries.geometry.size
    merger = Merger(boundaries, divide_at_gaps(boundaries, groups[code]))
    others = [*groups[:code], *groups[code + 1 :]]
    while merger.merge_counterparts(of_one_label=True) or merger.merge_alike(others):
        merger.merge_all(_lacks_strong_gap)
    least = np.clip(rules.populations.share * size(groups[code]), rules.least_cells, rules.populations.cells)
    return Populations(
        sorted((n_cells for n_cells in map(size, merger.groups) if n_cells >= least), reverse=True),
        [split for split in merger.merges if split.is_by_markers and split.boundary.n_cells >= least],
    )


def find_batch_counterparts(
    boundaries: Boundaries, groups: list[Group], judged: Sequence[int]
) -> dict[int, Counterpart]:
    """Pair the clusters as they are, and again after joining the pieces of each type."""
    batches, rules = boundaries.evidence.batches, boundaries.rules
    if batches is None:
        return {}
    own_groups, centroids = [groups[code] for code in judged], boundaries.geometry.centroids(groups)
    found: dict[int, Counterpart] = {}
    for limit in (-np.inf, rules.populations.strength):
        for split in _batch_splits(boundaries, own_groups, limit):
            sides = [[code for code in judged if groups[code][0] in side] for side in split.boundary.sides]
            for own, others in (sides, sides[::-1]):
                for code in set(own) - found.keys():
                    foreign = [at for at in others if are_disjoint(batches, groups[code], groups[at], rules)]
                    if foreign:
                        nearest = foreign[cdist(centroids[[code]], centroids[foreign]).argmin()]
                        found[code] = Counterpart(nearest, split.is_repeated)
    return found


def _batch_splits(boundaries: Boundaries, groups: list[Group], piece_strength: float) -> list[Split]:
    merger = Merger(boundaries, groups)
    merger.merge_all(lambda boundary: boundary.strength < piece_strength)
    while merger.merge_counterparts():
        pass
    return [split for split in merger.merges if split.is_batch]


class Confusion(NamedTuple):
    """The cells of one cluster that lie among those of another."""

    cluster: str
    other: str
    n_cells: int
    n_doubted: int  # the others lie where the two clusters mingle
    overlap: bool


@dataclass(frozen=True)
class Doubts:
    """For each cell, how few of its neighbours share its label, and the code of a better one, or -1."""

    scores: np.ndarray
    suggested: np.ndarray
    confusions: list[Confusion]  # from the most cells down


def find_doubts(
    adjacency: sparse.csr_matrix, labels: Labels, catch_alls: Collection[int], rules: Rules
) -> Doubts:
    """Suggest the label that leads among a cell's neighbours, if that is unusual for its cluster.

    In a cluster that overlaps another, even the core has mixed neighbours, so few of its cells are doubted.
    A label such as "Unassigned" is no kind of cell: it gets no votes, and none of its cells is at home in it.
    """
    codes, names = labels
    is_kind = ~np.isin(np.arange(len(names)), list(catch_alls))
    votes = count_votes(adjacency, codes, is_kind)
    in_core = (
        pd.Series(votes.own).groupby(codes).quantile(rules.doubt.core_quantile).reindex(range(len(names)))
    )
    is_unusual = ~is_kind[codes] | (votes.own <= in_core.to_numpy()[codes] - rules.doubt.shortfall)
    is_outvoted = votes.rival - votes.own >= rules.doubt.lead

    outvoted = pd.DataFrame({"own": codes, "other": votes.rival_codes, "is_doubted": is_unusual})[is_outvoted]
    pairs = outvoted.groupby(["own", "other"])["is_doubted"].agg(["size", "sum"]).reset_index()
    least_mingled = np.maximum(rules.doubt.overlap_share * np.bincount(codes[codes >= 0]), MIN_CELLS)
    confusions = [
        Confusion(names[own], names[other], n_cells, n_doubted, n_cells - n_doubted >= least_mingled[own])
        for own, other, n_cells, n_doubted in pairs.to_numpy().tolist()
    ]
    return Doubts(
        (1 - votes.own).clip(0, 1),
        np.where(is_outvoted & is_unusual, votes.rival_codes, -1),
        sorted(confusions, key=lambda pair: -pair.n_cells),
    )


MAX_CLUSTERS = 1000


@dataclass
class Audit:
    """What the checks found, by the code of each cluster. Unless it `is_checked`, it has only verdicts."""

    boundaries: Boundaries
    groups: list[Group]
    names: Sequence[str]
    verdicts: Verdicts
    is_checked: bool = False
    faults: Faults = field(default_factory=Faults)
    populations: dict[int, Populations] = field(default_factory=dict)  # of the sound clusters
    counterparts: dict[int, Counterpart] = field(default_factory=dict)

    @property
    def rules(self) -> Rules:
        """The rules in use."""
        return self.boundaries.rules

    def named(self, codes: Sequence[int], limit: int = 8) -> str:
        """Name some clusters in a sentence."""
        return cluster_names([self.names[code] for code in codes], limit)

    @cached_property
    def is_confounded(self) -> bool:
        """Whether there are gaps, but no sample spans any: as when each sample holds one type."""
        gaps = [found.boundary for found in self.verdicts.boundaries.values() if found.verdict == "distinct"]
        return bool(gaps) and all(gap.may_be_batch for gap in gaps)

    @cached_property
    def pruned(self) -> Merger:
        """The merges that prune a clustering which is too fine. They go on from those of noise."""
        boundaries, groups, verdicts = self.boundaries, self.groups, self.verdicts
        merged = {tuple(sorted(leaf for at in codes for leaf in groups[at])) for codes in verdicts.merged}
        unsound = [group for code, group in enumerate(groups) if code not in verdicts.sound]
        sound = sorted(merged.difference(unsound))
        edgeless = Merger(boundaries, sound, verdicts.edgeless)
        edgeless.merge_unless_fusing(
            lambda found: has_no_edge(found) and not found.markers_differ(self.rules.markers.shared)
        )
        alike = Merger(boundaries, edgeless.groups)
        alike.merge_alike(unsound)
        return alike

    @cached_property
    def coarse(self) -> list[list[int]]:
        """For each cluster, all that pruning joins it with."""
        code_of = {group[0]: code for code, group in enumerate(self.groups)}
        joined = [sorted(code_of[leaf] for leaf in group if leaf in code_of) for group in self.pruned.groups]
        codes_of = {code: codes for codes in joined for code in codes}
        return [codes_of.get(code, [code]) for code in range(len(self.groups))]

    @cached_property
    def alternatives(self) -> list["Audit"]:
        """The same audit with every boundary a little weaker, and a little stronger."""
        found, sound = [], sorted(self.verdicts.sound)
        for n_errors in (-self.rules.close_errors, self.rules.close_errors):
            shifted = Boundaries(self.boundaries.evidence, self.rules, n_errors)
            verdicts = judge_clustering(shifted, self.groups, sound, self.verdicts.boundaries)
            found.append(replace(self, boundaries=shifted, verdicts=verdicts))
        return found

    def split_by_sample(self) -> Labels | None:
        """Label the cells anew if any cluster differs by sample: the parts of "3" become "3,0" and "3,1"."""
        if not self.faults.fusions:
            return None
        evidence = self.boundaries.evidence
        names: list[str] = []
        codes = np.full(len(evidence.sample_codes), -1)
        for code, (group, name) in enumerate(zip(self.groups, self.names, strict=False)):
            cells, parts = evidence.cells(group), self.faults.fusions.get(code)
            codes[cells] = len(names) + (~parts.is_first[evidence.sample_codes[cells]] if parts else 0)
            names += [self._unused(f"{name},{part}") for part in (0, 1)] if parts else [name]
        return Labels(codes, np.array(names, dtype=object))

    def _unused(self, name: str) -> str:
        return self._unused(f"{name}'") if name in self.names else name

    def are_neighbors(self, a: int, b: int) -> bool:
        """Tell whether the boundary between two clusters counts for them."""
        return b in self.verdicts.clusters[a].neighbors

    def between(self, own: int, other: int) -> BoundaryVerdict:
        """Give the verdict on a boundary from one side. The two clusters need not be neighbours."""
        if self.are_neighbors(own, other):
            return self.verdicts.clusters[own].neighbors[other]
        sides = self.groups[own], self.groups[other]
        boundary = self.boundaries.between(*sides)
        return BoundaryVerdict(boundary.verdict, boundary, sides)

    def closest_across(self, code: int, is_wanted: Callable[[Boundary], bool]) -> int | None:
        """Find the closest sound neighbour, among those across some kind of boundary."""
        neighbors = self.verdicts.clusters[code].neighbors
        wanted = [at for at in neighbors if at in self.verdicts.sound and is_wanted(neighbors[at].boundary)]
        if len(wanted) < 2:
            return wanted[0] if wanted else None
        own, *others = self.boundaries.geometry.centroids([self.groups[at] for at in (code, *wanted)])
        return wanted[np.linalg.norm(others - own, axis=1).argmin()]

    def condition_partner(self, code: int) -> int | None:
        """Find what takes a cluster's place under the conditions that lack it."""
        if self.boundaries.evidence.conditions is None:
            return None
        return self.closest_across(code, lambda boundary: self.groups[code] in boundary.confined)


def audit_groups(boundaries: Boundaries, groups: list[Group], names: Sequence[str]) -> Audit:
    """Judge the clusters, and look inside each sound one."""
    audit = audit_between(boundaries, groups, names)
    audit.populations = {code: find_populations(boundaries, groups, code) for code in audit.verdicts.sound}
    return audit


def audit_between(boundaries: Boundaries, groups: list[Group], names: Sequence[str]) -> Audit:
    """Look for faults first, then weigh the boundaries between the sound clusters."""
    if len(groups) == 1:
        return Audit(boundaries, groups, names, Verdicts(set(), {}, [], [[0]], []))
    faults = find_faults(boundaries, groups, large_enough(boundaries, groups))
    sound = large_enough(boundaries, groups, without=faults.clusters)
    counterparts = find_batch_counterparts(boundaries, groups, sound)
    further = pairs_across_the_design(boundaries, groups, sound)
    further |= {ordered(code, counterpart.cluster) for code, counterpart in counterparts.items()}
    verdicts = judge_clustering(boundaries, groups, sound, further)
    return Audit(
        boundaries, groups, names, verdicts, is_checked=True, faults=faults, counterparts=counterparts
    )
