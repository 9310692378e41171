"""Group identical and nearly identical partitions."""

from typing import Any, NamedTuple

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from .._core import (
    Threads,
    align,
    checks,
    digest,
    encode_together,
    name_partitions,
    number_by_size,
    shared_docs,
)
from ._pairwise import pairwise


class MergedPartitions(NamedTuple):
    """What :func:`merge_partitions` returns."""

    partitions: list[np.ndarray]
    """One partition for each group, with the labels it was given with; the most frequent first."""
    weights: np.ndarray
    """The number of input partitions in each group."""


class Distinct:
    """A growing set of partitions that holds each one once."""

    def __init__(self) -> None:
        self.partitions: list[np.ndarray] = []
        self._positions: dict[str, int] = {}

    def add(self, numbered: np.ndarray) -> int:
        """Return the position of a partition from `number_by_size`, keeping it if it is new."""
        position = self._positions.setdefault(digest(numbered), len(self.partitions))
        if position == len(self.partitions):
            self.partitions.append(numbered)
        return position


def merge_similar(
    similarity: np.ndarray, weights: np.ndarray, ecs_threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Group distinct partitions, and return each group's representative and weight, heaviest first.

    Ties in frequency go to the partition with the highest mean ECS to all runs.
    """
    groups = np.arange(len(weights))
    if ecs_threshold < 1 and len(weights) > 1:
        tree = hierarchy.linkage(squareform(1 - similarity, checks=False), "complete")
        groups = hierarchy.fcluster(tree, 1 - ecs_threshold + 1e-12, "distance") - 1
    centrality = np.round(similarity @ weights / weights.sum(), 12)  # so that rounding breaks no tie
    ranked = np.lexsort((-centrality, -weights))
    representatives = ranked[np.unique(groups[ranked], return_index=True)[1]]
    totals = np.bincount(groups, weights).astype(np.int64)
    order = np.lexsort((representatives, -centrality[representatives], -totals))
    return representatives[order], totals[order]


@shared_docs
def merge_partitions(
    partitions: Any, *, ecs_threshold: float = 1.0, n_jobs: int | None = None, progress: bool = True
) -> MergedPartitions:
    """Count how often each partition occurs, whatever its clusters are called.

    Parameters
    ----------
    partitions
        A sequence of label vectors, or a DataFrame with one in each column.
    ecs_threshold
        Below 1, groups also merge while every pair across them has at least this mean ECS.
        A group is represented by its most frequent member. Ties go to the highest mean ECS with the
        other partitions, except at 1, where no pairs are compared and the earliest comes first.
    {threads}

    Examples
    --------
    >>> merge_partitions([[0, 1, 1], ["a", "a", "b"], [5, 5, 2]]).weights
    array([2, 1])
    """
    checks.proportion("ecs_threshold", ecs_threshold)
    threads = Threads(n_jobs, progress)
    given = align(name_partitions(partitions))
    distinct = Distinct()
    positions = [distinct.add(number_by_size(labels.codes)) for labels in encode_together(given)[0]]
    _, first_seen, weights = np.unique(positions, return_index=True, return_counts=True)
    if ecs_threshold == 1:
        chosen = np.argsort(-weights, kind="stable")
        weights = weights[chosen]
    else:
        similarity = pairwise(distinct.partitions, weights, threads).similarity
        chosen, weights = merge_similar(similarity, weights, ecs_threshold)
    originals = list(given.values())
    return MergedPartitions([np.array(originals[position]) for position in first_seen[chosen]], weights)
