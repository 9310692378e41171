"""Merge groups of leaves one pair at a time, weighing the new boundaries after each merge."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from .._evidence.geometry import Geometry, Group, Pair, pair
from .._evidence.samples import BatchCounts
from .boundaries import Boundaries, Boundary
from .faults import find_faults, find_fusion, large_enough
from .rules import Rules

Order: TypeAlias = Callable[[list[Boundary]], Iterable[Boundary]]


class Merge(NamedTuple):
    """The boundary that a merge went across."""

    boundary: Boundary
    is_batch: bool = False
    is_repeated: bool = False  # whether the same shift between batches shows elsewhere
    is_by_markers: bool = False


class Shift(NamedTuple):
    """Two groups that are each other's nearest from other batches."""

    sides: Pair
    is_repeated: bool  # a similar shift sets another such pair apart
    is_close: bool  # they are closer than the types within a batch are
    is_nearest: bool  # one of them has no nearer group at all

    @property
    def is_batch_effect(self) -> bool:
        """Whether the two look like one kind of cell."""
        return self.is_repeated or (self.is_close and self.is_nearest)


def joined(sides: Pair) -> Group:
    return tuple(sorted(sides[0] + sides[1]))


def main_gap(merges: Sequence[Merge], group: Group) -> Merge | None:
    """Find the merge inside a group that spans a gap, with the most cells on its smaller side."""
    inside = [merge for merge in merges if merge.boundary.sides[0][0] in group]
    gaps = [merge for merge in inside if merge.is_batch or merge.boundary.is_separated]
    return max(gaps, key=lambda merge: merge.boundary.n_cells, default=None)


def by_strength(boundaries: list[Boundary]) -> Iterator[Boundary]:
    """Go from the weakest up. A valley is measured only once its boundary could be the next."""
    waiting = [(boundary.least_strength, False, place) for place, boundary in enumerate(boundaries)]
    heapq.heapify(waiting)
    while waiting:
        _, is_measured, place = heapq.heappop(waiting)
        if is_measured:
            yield boundaries[place]
        else:
            heapq.heappush(waiting, (boundaries[place].strength, True, place))


def by_markers(boundaries: list[Boundary]) -> Iterable[Boundary]:
    """Go from the lowest marker fold up, or without folds by strength."""
    if all(boundary.markers for boundary in boundaries):
        return sorted(boundaries, key=lambda boundary: boundary.marker_fold)
    return by_strength(boundaries)


class Merger:
    """Groups, and the merges that led to them.

    Adjacent groups can merge; or, if there are `links`, those that hold the two sides of one.
    """

    def __init__(
        self, boundaries: Boundaries, groups: list[Group], links: Iterable[Pair] | None = None
    ) -> None:
        self._boundaries = boundaries
        self.groups = groups
        self._links = None if links is None else list(links)
        self.merges: list[Merge] = []

    def merge_all(
        self, is_weak: Callable[[Boundary], bool], order: Order = by_strength, *, leave: int = 1
    ) -> int:
        """Merge across weak boundaries, in some order, and count the groups that remain."""
        while len(self.groups) > leave:
            weakest = next(filter(is_weak, order(self._candidates())), None)
            if weakest is None:
                break
            self._merge(Merge(weakest))
        return len(self.groups)

    def merge_unless_fusing(
        self, is_weak: Callable[[Boundary], bool], order: Order = by_strength, *, leave: int = 1
    ) -> int:
        """Merge across weak boundaries, unless the union would then be flagged for differing by sample."""
        return self.merge_all(
            lambda boundary: is_weak(boundary) and not self._would_fuse(boundary, self.groups),
            order,
            leave=leave,
        )

    def merge_alike(self, beside: Sequence[Group] = ()) -> bool:
        """Merge the groups that share their markers, and tell whether there were any.

        Doublets and damaged cells have the markers of others, and stay apart. `beside` are other clusters.
        """
        n_before = len(self.merges)
        while len(self.groups) > 1 and self._merge_alike_once(beside):
            pass
        self.merges[n_before:] = [
            Merge(boundary, is_batch=boundary.may_be_batch, is_by_markers=True)
            for boundary, *_ in self.merges[n_before:]
        ]
        return len(self.merges) > n_before

    def merge_counterparts(self, *, of_one_label: bool = False) -> bool:
        """Merge the groups that only batches set apart, and tell whether there were any.

        Those of one condition go first, so that what repeats across its samples shows as one difference.
        """
        evidence, rules = self._boundaries.evidence, self._boundaries.rules
        if evidence.batches is None or len(self.groups) < 2:
            return False
        are_apart = share_no_batches(evidence.batches, self.groups, rules)
        layout = BatchLayout(evidence.batches, evidence.geometry, self.groups, are_apart, rules)
        merges = []
        if evidence.conditions:
            holding = np.array([evidence.conditions.holding(group) for group in self.groups])
            merges = self._batch_merges(layout.shifts(holding @ holding.T, of_one_label=of_one_label))
        merges = merges or self._batch_merges(layout.shifts(of_one_label=of_one_label))
        for merge in merges:
            self._merge(merge)
        return bool(merges)

    def _merge_alike_once(self, beside: Sequence[Group]) -> bool:
        """Merge among the groups that share their markers with another now, and that have no fault."""
        alike = {side for boundary in self._candidates() if boundary.is_one_type for side in boundary.sides}
        if not alike:
            return False
        groups = [*self.groups, *beside]
        judged = large_enough(self._boundaries, groups)
        among = [code for code in judged if groups[code] in alike]
        alike -= {groups[code] for code in find_faults(self._boundaries, groups, judged, among).clusters}
        barred = set(self.groups) - alike
        n_before = len(self.groups)
        n_after = self.merge_unless_fusing(
            lambda boundary: boundary.is_one_type and barred.isdisjoint(boundary.sides), by_markers
        )
        return n_after < n_before

    def _would_fuse(self, boundary: Boundary, groups: Sequence[Group]) -> bool:
        """Tell whether a merge would make a group that differs by sample, out of one that does not."""
        union = joined(boundary.sides)
        others = [group for group in groups if group[0] not in union]
        if not find_fusion(self._boundaries, union, others):
            return False
        return not all(find_fusion(self._boundaries, side, others) for side in boundary.sides)

    def _batch_merges(self, shifts: list[Shift]) -> list[Merge]:
        merges = [
            Merge(self._boundaries.between(*shift.sides), is_batch=True, is_repeated=shift.is_repeated)
            for shift in shifts
            if shift.is_batch_effect
        ]
        merges = [merge for merge in merges if not (merge.boundary.condition or merge.boundary.are_two_types)]
        # A batch effect shows as such only in types that hold both batches, so take all the pairs as joined.
        paired = {side for merge in merges for side in merge.boundary.sides}
        types = [*(joined(merge.boundary.sides) for merge in merges), *set(self.groups) - paired]
        return [merge for merge in merges if not self._would_fuse(merge.boundary, types)]

    def _candidates(self) -> list[Boundary]:
        if self._links is None:
            return [
                self._boundaries.between(*sides) for sides in self._boundaries.geometry.adjacent(self.groups)
            ]
        group_of = {leaf: group for group in self.groups for leaf in group}
        linked = {pair(group_of[first[0]], group_of[second[0]]) for first, second in self._links}
        return [
            self._boundaries.between(first, second) for first, second in sorted(linked) if first != second
        ]

    def _merge(self, merge: Merge) -> None:
        first, second = merge.boundary.sides
        self.groups = [group for group in self.groups if group not in (first, second)]
        self.groups.append(joined(merge.boundary.sides))
        self.merges.append(merge)


class BatchLayout:
    """How far apart some groups lie, and which of them come from different batches.

    `are_apart` marks the pairs that seem to, which must also be beyond chance.
    """

    def __init__(
        self,
        batches: BatchCounts,
        geometry: Geometry,
        groups: Sequence[Group],
        are_apart: np.ndarray,
        rules: Rules,
    ) -> None:
        self._batches = batches
        self._groups = groups
        self._rules = rules
        self._centroids = geometry.centroids(groups)
        self.distances = cdist(self._centroids, self._centroids)
        self.is_foreign = np.zeros(self.distances.shape, bool)
        for a, b in np.argwhere(np.triu(are_apart, 1)):
            is_beyond_chance = batches.p_value(groups[a], groups[b]) < rules.batches.p_value
            self.is_foreign[a, b] = self.is_foreign[b, a] = is_beyond_chance
        sizes = np.array([geometry.size(group) for group in groups], float)
        self.n_pairs = np.outer(sizes, sizes) * (1 - np.eye(len(groups)))  # of cells

    @property
    def mean_distance(self) -> float:
        return float(np.average(self.distances, weights=self.n_pairs))

    @property
    def between_types(self) -> float:
        """The mean distance between groups that share batches. If none do, nothing shows what a type is."""
        weights = self.n_pairs * ~self.is_foreign
        return float(np.average(self.distances, weights=weights)) if weights.any() else 0.0

    def share_far_off(self, group: Group) -> float:
        """Find how much of a group's main batch lies further from it than groups do on average."""
        position = self._groups.index(group)
        counts = np.array([self._batches.counts(other) for other in self._groups])
        in_main = counts[:, counts[position].argmax()]
        return float(np.average(self.distances[position] > self.mean_distance, weights=in_main))

    def shifts(self, allowed: np.ndarray | bool = True, *, of_one_label: bool = False) -> list[Shift]:
        """Pair the groups across batches, among the `allowed` pairs, the closest first.

        Without types to compare with, two groups are close only if the user has given them one label.
        """
        candidates = _mutual_nearest(np.where(self.is_foreign & allowed, self.distances, np.inf))
        if not candidates:
            return []
        shares = np.array([self._batches.shares(group) for group in self._groups])
        first, second = np.transpose(candidates)
        alignment = _cosines(self._centroids[first] - self._centroids[second])
        alignment *= _cosines(shares[first] - shares[second])
        np.fill_diagonal(alignment, 0)
        nearest = np.where(self.n_pairs > 0, self.distances, np.inf).argmin(axis=1)
        longest = self._rules.batches.shift_length * self.between_types or (np.inf if of_one_label else 0)
        return [
            Shift(
                sides=pair(self._groups[a], self._groups[b]),
                is_repeated=bool(best >= self._rules.batches.shift_alignment),
                is_close=bool(self.distances[a, b] < longest),
                is_nearest=bool(nearest[a] == b or nearest[b] == a),
            )
            for (a, b), best in zip(candidates, alignment.max(axis=1), strict=True)
        ]


def share_no_batches(batches: BatchCounts, groups: Sequence[Group], rules: Rules) -> np.ndarray:
    """Mark each two groups that no batch holds both of, or whose batches hardly overlap."""
    return batches.unspanned(groups) | (batches.overlaps(groups) < rules.batches.overlap)


def are_disjoint(batches: BatchCounts, first: Group, second: Group, rules: Rules) -> bool:
    """Tell whether two groups come from different batches, beyond chance."""
    is_apart = share_no_batches(batches, [first, second], rules)[0, 1]
    return bool(is_apart) and batches.p_value(first, second) < rules.batches.p_value


def _mutual_nearest(distances: np.ndarray) -> list[tuple[int, int]]:
    nearest = distances.argmin(axis=1)
    pairs = [
        (a, int(b)) for a, b in enumerate(nearest) if a < b and nearest[b] == a and distances[a, b] < np.inf
    ]
    return sorted(pairs, key=lambda ends: distances[ends])


def _cosines(vectors: np.ndarray) -> np.ndarray:
    directions = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
    return directions @ directions.T
