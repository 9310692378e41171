"""The verdicts on a whole clustering: its boundaries, what merges across them, and each cluster."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from .._evidence.gathering import MIN_CELLS
from .._evidence.genes import GeneDifference, HigherGene
from .._evidence.geometry import Geometry, Group, Pair
from .._text.vocabulary import VERDICTS, Verdict
from .boundaries import Boundaries, Boundary
from .faults import find_faults, large_enough
from .merging import Merger

CodePair: TypeAlias = tuple[int, int]


def ordered(a: int, b: int) -> CodePair:
    """Put the lower code first."""
    return (a, b) if a < b else (b, a)


def adjacent_pairs(geometry: Geometry, groups: list[Group], sound: Sequence[int]) -> set[CodePair]:
    """Pair the sound clusters among themselves, and each other with the closest of those, if there is one."""
    sound_groups = [groups[code] for code in sound]
    pairs = geometry.adjacent(sound_groups) if len(sound) > 1 else []
    for group in set(groups) - {side for sides in pairs for side in sides}:
        candidates = sound_groups if set(sound_groups) - {group} else groups
        pairs.append((group, geometry.closest(group, candidates)))
    code_of = {group: code for code, group in enumerate(groups)}
    return {ordered(code_of[first], code_of[second]) for first, second in pairs}


def pairs_across_the_design(
    boundaries: Boundaries, groups: list[Group], sound: Sequence[int]
) -> set[CodePair]:
    """Pair each cluster with its like in the samples and conditions that lack it, however far off that is.

    A strong batch effect or treatment moves a cell type further than its neighbours lie.
    """
    own = [groups[code] for code in sound]
    if len(own) < 2:
        return set()
    centroids = boundaries.geometry.centroids(own)
    distances = cdist(centroids, centroids)
    found = [*_across_samples(boundaries, own, distances), *_across_conditions(boundaries, own, distances)]
    return {ordered(sound[a], sound[b]) for a, b in found}


def _across_samples(boundaries: Boundaries, groups: list[Group], distances: np.ndarray) -> Iterator[CodePair]:
    """Find a group's closest in other samples, unless another group of its own samples is closer to that."""
    if (batches := boundaries.evidence.batches) is None:
        return
    unspanned = batches.unspanned(groups)
    for own, other in _closest(distances, unspanned):
        if distances[other, own] == distances[other, ~unspanned[own]].min():
            yield own, other


def _across_conditions(
    boundaries: Boundaries, groups: list[Group], distances: np.ndarray
) -> Iterator[CodePair]:
    if (conditions := boundaries.evidence.conditions) is None:
        return
    holding = np.array([conditions.holding(group) for group in groups])
    for own, other in _closest(distances, ~holding @ holding.T):
        if boundaries.between(groups[own], groups[other]).condition:
            yield own, other


def _closest(distances: np.ndarray, is_candidate: np.ndarray) -> list[CodePair]:
    """Give each row that has candidates the closest of them."""
    closest = np.where(is_candidate, distances, np.inf).argmin(axis=1)
    return [(own, int(other)) for own, other in enumerate(closest) if is_candidate[own, other]]


class BoundaryVerdict(NamedTuple):
    """The verdict on the boundary between two clusters, which the merges around it can change."""

    verdict: Verdict
    boundary: Boundary
    compared: Pair  # the groups whose genes speak for it, from the first cluster's side
    part_of: Boundary | None = None  # the boundary that is natural, where this one alone is not
    differing: CodePair | None = None  # the clusters that a merge would join, and that differ

    def swapped(self) -> "BoundaryVerdict":
        """Give the same from the second cluster's side."""
        differing = self.differing[::-1] if self.differing else None
        return self._replace(compared=self.compared[::-1], differing=differing)

    @property
    def genes(self) -> GeneDifference | None:
        """The genes that are higher on each side. Most boundaries of a tree's cuts are never asked."""
        genes = self.boundary.by_leaf.genes
        return genes.difference(*self.compared) if genes else None

    @property
    def named_genes(self) -> list[list[HigherGene]]:
        """Those of each side that are worth naming."""
        if self.genes is None or self.verdict == "arbitrary":
            return [[], []]
        least = self.boundary.rules.genes.named_effect
        return [[gene for gene in side if gene.effect >= least] for side in self.genes.higher]

    @property
    def weakness(self) -> tuple[int, float]:
        """Sorts the weakest boundary first."""
        return list(VERDICTS).index(self.verdict), self.boundary.strength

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
        """The neighbour across the boundary that decides the verdict."""
        return next(iter(self.neighbors))


@dataclass
class Verdicts:
    """All verdicts, by the code of each cluster. `merged` lists all that each one joins."""

    sound: set[int]
    boundaries: dict[CodePair, BoundaryVerdict]
    clusters: list[ClusterVerdict]
    merged: list[list[int]]
    edgeless: list[Pair]  # the adjacent sound clusters without a natural boundary


def judge_clustering(
    boundaries: Boundaries,
    groups: list[Group],
    sound: list[int],
    further: Collection[CodePair] = (),
    *,
    merge: bool = True,
) -> Verdicts:
    """Judge the boundaries of adjacent clusters and some further ones. Only the `sound` clusters merge."""
    geometry, clustering = boundaries.geometry, _Clustering(boundaries, groups, sound)
    adjacent = adjacent_pairs(geometry, groups, sound)
    if merge:
        clustering.merge(sorted(adjacent))
    judged = {codes: clustering.judge(*codes, after_merging=merge) for codes in sorted({*adjacent, *further})}
    by_cluster: dict[int, dict[int, BoundaryVerdict]] = defaultdict(dict)
    for (a, b), found in judged.items():
        by_cluster[a][b], by_cluster[b][a] = found, found.swapped()
    clusters = [
        _judge_cluster(geometry.size(group), by_cluster[code], set(sound))
        for code, group in enumerate(groups)
    ]
    merged = [clustering.codes(group) for group in clustering.merged]
    return Verdicts(set(sound), judged, clusters, merged, clustering.edgeless)


def has_no_edge(boundary: Boundary) -> bool:
    """Tell whether neither the cells' positions nor the condition draw a boundary."""
    return not boundary.is_natural and boundary.condition is None


class _Clustering:
    """Clusters, and the group that each belongs to: after merging noise, and within natural edges."""

    def __init__(self, boundaries: Boundaries, groups: list[Group], sound: list[int]) -> None:
        self._boundaries, self._groups, self._sound = boundaries, groups, set(sound)
        self._code_of = {leaf: code for code, group in enumerate(groups) for leaf in group}
        self.merged = self._within_edges = groups
        self.edgeless: list[Pair] = []

    def codes(self, group: Group) -> list[int]:
        """List the clusters in a group."""
        return sorted({self._code_of[leaf] for leaf in group})

    def merge(self, adjacent: list[CodePair]) -> None:
        """Merge noise, and then whatever has no natural edge. Each new boundary is weighed anew."""
        merged = self._merge_noise(adjacent)
        self.edgeless = [link.sides for link in self._links(adjacent) if not link.is_natural]
        merger = Merger(self._boundaries, merged, self.edgeless)
        merger.merge_all(has_no_edge)
        self._within_edges = self._containing(merger.groups)

    def _merge_noise(self, adjacent: list[CodePair]) -> list[Group]:
        merger = Merger(self._boundaries, self._groups, (link.sides for link in self._links(adjacent)))
        merger.merge_all(lambda found: found.verdict == "arbitrary" and not self._differing(*found.sides))
        self.merged = self._containing(merger.groups)
        return merger.groups

    def _links(self, adjacent: list[CodePair]) -> list[Boundary]:
        return [self._between(*codes) for codes in adjacent if self._sound.issuperset(codes)]

    def judge(self, a: int, b: int, *, after_merging: bool) -> BoundaryVerdict:
        """Make a boundary's verdict agree with the merges."""
        own = self._between(a, b)
        found = BoundaryVerdict(own.verdict, own, (self._groups[a], self._groups[b]))
        if self.merged[a] == self.merged[b]:
            return found._replace(verdict="arbitrary")
        if own.is_natural or not after_merging or not self._sound.issuperset((a, b)):
            return found
        first, second = self._within_edges[a], self._within_edges[b]
        if first != second and (whole := self._boundaries.between(first, second)).is_natural:
            return found._replace(
                verdict="too small" if whole.verdict == "too small" else "continuous", part_of=whole
            )
        if own.verdict != "arbitrary":
            return found
        compared = self.merged[a], self.merged[b]
        if differing := self._differing(*compared):
            compared = self._groups[differing[0]], self._groups[differing[1]]
        return found._replace(verdict="graded", compared=compared, differing=differing)

    def _between(self, a: int, b: int) -> Boundary:
        return self._boundaries.between(self._groups[a], self._groups[b])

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
        clustering = _Clustering(pooled, self._groups, sound)
        clustering._merge_noise(sorted(adjacent_pairs(pooled.geometry, self._groups, sound)))
        return clustering.merged

    def _containing(self, joined: list[Group]) -> list[Group]:
        group_of = {leaf: group for group in joined for leaf in group}
        return [group_of[group[0]] for group in self._groups]


def _judge_cluster(n_cells: int, neighbors: dict[int, BoundaryVerdict], sound: set[int]) -> ClusterVerdict:
    """Take the weakest boundary. A faulty or too small neighbour counts only if there is no other."""

    def rank(other: int) -> tuple[bool, bool, tuple[int, float]]:
        found = neighbors[other]
        is_untested = (
            found.verdict == "too small" and n_cells >= (found.part_of or found.boundary).cells_needed
        )
        return other not in sound, is_untested, found.weakness

    ranked = sorted(neighbors, key=rank)
    verdict = neighbors[ranked[0]].verdict if n_cells >= MIN_CELLS else "too small"
    return ClusterVerdict(verdict, {other: neighbors[other] for other in ranked})
