"""Element-centric similarity (ECS) and consistency (ECC)."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from .._core import checks
from .._core.contingencies import contingency
from .._core.digests import digest
from .._core.docs import shared_docs
from .._core.labels import align, encode_together, expand, number_by_size
from .._errors import InputValueError
from .._runs.threads import Threads
from ._affinity import is_flat, to_affinities, weighted_similarity
from ._pairwise import mean_over_pairs, pairwise


class MergedPartitions(NamedTuple):
    """What :func:`merge_partitions` returns."""

    partitions: list[np.ndarray]
    """One partition for each group, with the labels it was given with; the most frequent first."""
    weights: np.ndarray
    """The number of input partitions in each group."""


class DistinctPartitions:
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


@shared_docs
def ecs(
    a: Any,
    b: Any,
    *,
    alpha: float = 0.9,
    scale_rows: bool = True,
    n_jobs: int | None = None,
    progress: bool = True,
) -> np.ndarray:
    r"""Score, for each cell, how similarly two clusterings treat it (Gates et al. 2019).

    For flat labels the score is :math:`|A \cap B| / \max(|A|, |B|)`, where A and B are the cell's two
    clusters. Otherwise it compares the cell's personalised PageRank in the two clusterings, which takes
    time quadratic in the number of cells, but only linear memory.

    Parameters
    ----------
    a, b
        Each is a vector of labels, a cell × cluster matrix of memberships, or a :class:`Hierarchy`.
        pandas objects are aligned by their index.
    alpha
        The probability that the PageRank walk goes on. It has no effect on flat labels.
    scale_rows
        Whether each cell's memberships are scaled to sum to 1, as in ClustAssess. CluSim does not scale.
    {threads}

    Returns
    -------
    A score from 0 to 1 for each cell; NaN for a cell with a missing label or no membership.

    Examples
    --------
    >>> ecs(["T", "T", "T", "T", "B"], [0, 0, 0, 1, 2])
    array([0.75, 0.75, 0.75, 0.25, 1.  ])
    """
    return _mean_similarity({"`a`": a, "`b`": b}, alpha, scale_rows, Threads(n_jobs, progress))


@shared_docs
def agreement(
    reference: Any,
    partitions: Any,
    *,
    alpha: float = 0.9,
    scale_rows: bool = True,
    n_jobs: int | None = None,
    progress: bool = True,
) -> np.ndarray:
    """Average each cell's ECS between a reference and several other clusterings.

    Parameters
    ----------
    reference
        A clustering, in any form that :func:`ecs` takes.
    partitions
        A sequence of clusterings, or a DataFrame with labels in each column.
    alpha, scale_rows
        As in :func:`ecs`.
    {threads}

    Returns
    -------
    A score for each cell; NaN for a cell that any clustering leaves out.
    """
    inputs = {"`reference`": reference} | _name_partitions(partitions)
    return _mean_similarity(inputs, alpha, scale_rows, Threads(n_jobs, progress))


@shared_docs
def ecc(
    partitions: Any,
    *,
    weights: Any = None,
    alpha: float = 0.9,
    scale_rows: bool = True,
    n_jobs: int | None = None,
    progress: bool = True,
) -> np.ndarray:
    """Average each cell's ECS over all pairs of clusterings: its element-centric consistency.

    Parameters
    ----------
    partitions
        A sequence of clusterings in any forms that :func:`ecs` takes, or a DataFrame with labels in each
        column.
    weights
        How many times each clustering occurred. The result equals that of the expanded list.
    alpha, scale_rows
        As in :func:`ecs`.
    {threads}

    Returns
    -------
    A score for each cell; NaN for a cell that any clustering leaves out. A single run forms no pair,
    so all of its scores are NaN.

    Examples
    --------
    >>> ecc([[0, 0, 1], [0, 1, 2]], weights=[3, 1])
    array([0.75, 0.75, 1.  ])
    """
    threads = Threads(n_jobs, progress)
    inputs = _name_partitions(partitions)
    counts = _check_weights(weights, len(inputs))
    _check_alpha(alpha)
    if all(map(is_flat, inputs.values())):
        distinct, positions, labelled = _distinct(inputs)
        return expand(pairwise(distinct, np.bincount(positions, counts), threads).ecc, labelled)
    affinities, labelled = to_affinities(inputs, alpha, scale_rows=scale_rows)
    pairs = [(i, j, counts[i] * counts[j]) for i, j in combinations(range(len(counts)), 2)]
    total = weighted_similarity(affinities, pairs, labelled.sum(), threads)
    return expand(mean_over_pairs(total, counts), labelled)


@shared_docs
def ecs_matrix(partitions: Any, *, n_jobs: int | None = None, progress: bool = True) -> np.ndarray:
    """Compute the mean ECS of each pair of flat partitions.

    Parameters
    ----------
    partitions
        A sequence of label vectors, or a DataFrame with one in each column.
    {threads}

    Returns
    -------
    A symmetric matrix with ones on its diagonal.
    """
    threads = Threads(n_jobs, progress)
    distinct, positions, _ = _distinct(_name_partitions(partitions))
    return pairwise(distinct, np.ones(len(distinct)), threads).similarity[np.ix_(positions, positions)]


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
    given = align(_name_partitions(partitions))
    distinct, positions, _ = _distinct(given)
    _, first_seen, weights = np.unique(positions, return_index=True, return_counts=True)
    if ecs_threshold == 1:
        chosen = np.argsort(-weights, kind="stable")
        weights = weights[chosen]
    else:
        similarity = pairwise(distinct, weights, threads).similarity
        chosen, weights = merge_similar(similarity, weights, ecs_threshold)
    originals = list(given.values())
    return MergedPartitions([np.array(originals[position]) for position in first_seen[chosen]], weights)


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


def _mean_similarity(
    inputs: Mapping[str, Any], alpha: float, scale_rows: bool, threads: Threads
) -> np.ndarray:
    """Average the ECS between the first clustering and each other one."""
    _check_alpha(alpha)
    n_others = len(inputs) - 1
    if all(map(is_flat, inputs.values())):
        (first, *others), labelled = encode_together(inputs)
        tables = (contingency(first.codes, other.codes) for other in others)
        total = np.asarray(sum(table.ecs[table.entry_of_cell] for table in tables))
    else:
        affinities, labelled = to_affinities(inputs, alpha, scale_rows=scale_rows)
        pairs = [(0, other + 1, 1.0) for other in range(n_others)]
        total = weighted_similarity(affinities, pairs, labelled.sum(), threads)
    return expand(np.clip(total / n_others, 0, 1), labelled)


def _name_partitions(partitions: Any) -> dict[str, Any]:
    """Name each partition, for messages. A DataFrame holds one per column, an array one per row."""
    if isinstance(partitions, pd.DataFrame | Mapping):
        partitions = [partition for _, partition in partitions.items()]
    named = {f"`partitions[{position}]`": partition for position, partition in enumerate(partitions)}
    if not named:
        raise InputValueError("`partitions` is empty. Give a sequence of label vectors.")
    return named


def _distinct(inputs: Mapping[str, Any]) -> tuple[list[np.ndarray], list[int], np.ndarray]:
    """Return the distinct partitions, each input's position among them, and the mask of labelled cells."""
    encoded, labelled = encode_together(inputs)
    distinct = DistinctPartitions()
    positions = [distinct.add(number_by_size(labels.codes)) for labels in encoded]
    return distinct.partitions, positions, labelled


def _check_alpha(alpha: float) -> None:
    if checks.number("alpha", alpha, maximum=1) == 1:
        raise InputValueError("`alpha` must be below 1, or the walk never returns to its cell.")


def _check_weights(weights: Any, n_partitions: int) -> np.ndarray:
    counts = np.ones(n_partitions) if weights is None else np.asarray(weights, dtype=np.float64)
    if counts.shape != (n_partitions,):
        raise InputValueError(f"`weights` has shape {counts.shape}, but there are {n_partitions} partitions.")
    if not (np.isfinite(counts).all() and (counts >= 0).all() and (counts % 1 == 0).all() and counts.any()):
        raise InputValueError(
            "`weights` must count how often each partition occurred (whole numbers, not all 0), but it holds "
            f"{checks.listing(counts.tolist())}."
        )
    return counts
