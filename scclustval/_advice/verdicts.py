"""The verdicts on a whole clustering: its boundaries, what merges across them, and each cluster.

A boundary proposes a verdict by itself, and `_Merges.judge` makes that agree with the merges around it.
Nothing changes it afterwards: a cluster, or a fork of the tree, only picks its weakest boundary.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple, TypeAlias, get_args

import numpy as np
from scipy.spatial.distance import cdist

from .._evidence.gathering import MIN_CELLS
from .._evidence.genes import GeneDifference, HigherGene
from .._evidence.geometry import Geometry, Group, Pair
from .boundaries import Boundaries, Boundary
from .faults import find_faults, large_enough
from .findings import Verdict
from .merging import Merger

CodePair: TypeAlias = tuple[int, int]


class BoundaryVerdict(NamedTuple):
    """The verdict on the boundary between two clusters, from the first one's side."""

    verdict: Verdict
    boundary: Boundary
    compared: Pair  # the groups whose genes speak for it
    part_of: Boundary | None = None  # the boundary that is natural, where this one alone is not
    differing: CodePair | None = None  # the clusters that a merge would join, and that differ

    def swapped(self) -> "BoundaryVerdict":
        differing = self.differing[::-1] if self.differing else None
        return self._replace(compared=self.compared[::-1], differing=differing)

    @property
    def genes(self) -> GeneDifference | None:
        """The genes that are higher on each side, which are compared only when asked for."""
        genes = self.boundary.by_leaf.genes
        return genes.difference(*self.compared) if genes else None

    @property
    def named_genes(self) -> list[list[HigherGene]]:
        """The genes of each side that are worth naming."""
        if self.genes is None or self.verdict == "arbitrary":
            return [[], []]
        least = self.boundary.rules.genes.named_effect
        return [[gene for gene in side if gene.effect >= least] for side in self.genes.higher]

    @property
    def weakness(self) -> tuple[int, float]:
        """Sorts the weakest boundary first."""
        return get_args(Verdict).index(self.verdict), self.boundary.strength

    @property
    def reproducibility(self) -> float:
        """How well runs draw it again, alone or as part of a longer boundary."""
        return (self.part_of or self.boundary).evidence.reproducibility


class ClusterVerdict(NamedTuple):
    """A cluster's verdict, and its boundaries from its own side, by neighbour. The deciding one is first."""

    verdict: Verdict
    neighbors: dict[int, BoundaryVerdict]

    @property
    def deciding(self) -> int:
        return next(iter(self.neighbors))


@dataclass
class Verdicts:
    """All verdicts, by the code of each cluster."""

    boundaries: dict[CodePair, BoundaryVerdict]  # between neighbours, from the side of the lower code
    sound: set[int] = field(default_factory=set)  # the clusters that are large enough, and have no fault
    clusters: list[ClusterVerdict] = field(default_factory=list)
    merged: list[list[int]] = field(default_factory=list)  # each cluster, and all that it joins
    edgeless: list[Pair] = field(default_factory=list)  # adjacent sound clusters without a natural boundary


def ordered(a: int, b: int) -> CodePair:
    return (a, b) if a < b else (b, a)


def judge_alone(boundaries: Boundaries, first: Group, second: Group) -> BoundaryVerdict:
    """Judge a boundary as if there were no other clusters."""
    boundary = boundaries.between(first, second)
    return BoundaryVerdict(boundary.verdict, boundary, (first, second))


def judge_clustering(
    boundaries: Boundaries, groups: list[Group], sound: list[int], further: Collection[CodePair]
) -> Verdicts:
    """Judge the boundaries of adjacent clusters and some further ones. Only the `sound` clusters merge."""
    merges = _Merges(boundaries, groups, sound)
    judged = {codes: merges.judge(*codes) for codes in sorted({*merges.adjacent, *further})}
    neighbors: dict[int, dict[int, BoundaryVerdict]] = defaultdict(dict)
    for (a, b), verdict in judged.items():
        neighbors[a][b] = verdict
        neighbors[b][a] = verdict.swapped()
    clusters = [
        _judge_cluster(boundaries.geometry.size(group), neighbors[code], merges.sound)
        for code, group in enumerate(groups)
    ]
    merged = [merges.codes(group) for group in merges.without_noise]
    return Verdicts(judged, merges.sound, clusters, merged, merges.edgeless)


def pairs_across_the_design(
    boundaries: Boundaries, groups: list[Group], sound: Sequence[int]
) -> set[CodePair]:
    """Pair each cluster with its like in the samples and conditions that lack it, however far off that is.

    A strong batch effect or treatment moves a cell type further than its neighbours lie.
    """
    if len(sound) < 2:
        return set()
    groups = [groups[code] for code in sound]
    centroids = boundaries.geometry.centroids(groups)
    distances = cdist(centroids, centroids)
    pairs = []
    if batches := boundaries.evidence.batches:
        unspanned = batches.unspanned(groups)
        for a, b in _closest(distances, unspanned):
            if distances[b, a] == distances[b, ~unspanned[a]].min():  # no group of a's samples is closer to b
                pairs.append((a, b))
    if conditions := boundaries.evidence.conditions:
        holding = np.array([conditions.holding(group) for group in groups])
        for a, b in _closest(distances, ~holding @ holding.T):
            if boundaries.between(groups[a], groups[b]).condition:
                pairs.append((a, b))
    return {ordered(sound[a], sound[b]) for a, b in pairs}


class _Merges:
    """The group that each cluster belongs to: after merging noise, and within natural edges."""

    def __init__(self, boundaries: Boundaries, groups: list[Group], sound: list[int]) -> None:
        self._boundaries = boundaries
        self._groups = groups
        self._code_of = {leaf: code for code, group in enumerate(groups) for leaf in group}
        self.sound = set(sound)
        self.adjacent = sorted(_adjacent_pairs(boundaries.geometry, groups, sound))
        self._links = [(groups[a], groups[b]) for a, b in self.adjacent if self.sound.issuperset((a, b))]

        noise = Merger(boundaries, groups, self._links)
        noise.merge_all(
            lambda boundary: boundary.verdict == "arbitrary" and not self._differing(*boundary.sides)
        )
        self._merged_groups = noise.groups
        self.without_noise = self._containing(noise.groups)

    def judge(self, a: int, b: int) -> BoundaryVerdict:
        alone = judge_alone(self._boundaries, self._groups[a], self._groups[b])
        if self.without_noise[a] == self.without_noise[b]:
            return alone._replace(verdict="arbitrary")
        if alone.boundary.is_natural or not self.sound.issuperset((a, b)):
            return alone
        if self._within_edges[a] != self._within_edges[b]:
            whole = self._boundaries.between(self._within_edges[a], self._within_edges[b])
            if whole.is_natural:
                verdict: Verdict = "too small" if whole.verdict == "too small" else "continuous"
                return alone._replace(verdict=verdict, part_of=whole)
        if alone.verdict != "arbitrary":
            return alone
        compared = self.without_noise[a], self.without_noise[b]
        if differing := self._differing(*compared):
            compared = self._groups[differing[0]], self._groups[differing[1]]
        return alone._replace(verdict="graded", compared=compared, differing=differing)

    def codes(self, group: Group) -> list[int]:
        """List the clusters in a group."""
        return sorted({self._code_of[leaf] for leaf in group})

    @cached_property
    def edgeless(self) -> list[Pair]:
        return [sides for sides in self._links if not self._boundaries.between(*sides).is_natural]

    @cached_property
    def _within_edges(self) -> list[Group]:
        """Go on to merge whatever has no natural edge. Each new boundary is weighed anew."""
        merger = Merger(self._boundaries, self._merged_groups, self.edgeless)
        merger.merge_all(lambda boundary: boundary.has_no_edge)
        return self._containing(merger.groups)

    def _differing(self, first: Group, second: Group) -> CodePair | None:
        """Find a cluster in each group such that the two must not share a label."""
        for a, b in product(self.codes(first), self.codes(second)):
            if self._boundaries.may_differ(self._groups[a], self._groups[b]):
                return a, b
            if (merged := self._merged_without_design) and merged[a] != merged[b]:
                return a, b
        return None

    @cached_property
    def _merged_without_design(self) -> list[Group] | None:
        """Merge as if no samples and no conditions were named. Naming them must never add a merge."""
        if (pooled := self._boundaries.without_design) is None:
            return None
        faults = find_faults(pooled, self._groups, large_enough(pooled, self._groups))
        sound = large_enough(pooled, self._groups, without=faults.clusters)
        return _Merges(pooled, self._groups, sound).without_noise

    def _containing(self, joined: list[Group]) -> list[Group]:
        """Give each cluster the one of these groups that holds it."""
        group_of = {leaf: group for group in joined for leaf in group}
        return [group_of[group[0]] for group in self._groups]


def _adjacent_pairs(geometry: Geometry, groups: list[Group], sound: Sequence[int]) -> set[CodePair]:
    """Pair the sound clusters among themselves, and each other with the closest of those, if there is one."""
    sound_groups = [groups[code] for code in sound]
    pairs = geometry.adjacent(sound_groups) if len(sound) > 1 else []
    for group in set(groups) - {side for sides in pairs for side in sides}:
        candidates = sound_groups if set(sound_groups) - {group} else groups
        pairs.append((group, geometry.closest(group, candidates)))
    code_of = {group: code for code, group in enumerate(groups)}
    return {ordered(code_of[first], code_of[second]) for first, second in pairs}


def _closest(distances: np.ndarray, is_candidate: np.ndarray) -> list[CodePair]:
    """Give each row that has candidates the closest of them."""
    closest = np.where(is_candidate, distances, np.inf).argmin(axis=1)
    return [(row, int(column)) for row, column in enumerate(closest) if is_candidate[row, column]]


def _judge_cluster(n_cells: int, neighbors: dict[int, BoundaryVerdict], sound: set[int]) -> ClusterVerdict:
    """Take the weakest boundary. A faulty or too small neighbour counts only if there is no other."""

    def rank(other: int) -> tuple[bool, bool, tuple[int, float]]:
        judged = neighbors[other]
        deciding = judged.part_of or judged.boundary
        is_untested = judged.verdict == "too small" and n_cells >= deciding.cells_needed
        return other not in sound, is_untested, judged.weakness

    ranked = sorted(neighbors, key=rank)
    verdict = neighbors[ranked[0]].verdict if n_cells >= MIN_CELLS else "too small"
    return ClusterVerdict(verdict, {other: neighbors[other] for other in ranked})
