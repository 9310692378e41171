"""Which pairs of clusters have a boundary to judge, by their codes."""

from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from .._evidence import Geometry, Group
from .boundaries import Boundaries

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
