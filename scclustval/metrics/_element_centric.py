"""Element-centric similarity (ECS) and consistency (ECC)."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from .._core import (
    Threads,
    align,
    check_lengths,
    checks,
    contingency,
    encode,
    encode_together,
    expand,
    name_partitions,
    number_by_size,
    report_missing,
    shared_docs,
)
from .._errors import InputValueError
from ._affinity import (
    Affinity,
    FlatAffinity,
    MembershipAffinity,
    check_memberships,
    weighted_similarity,
)
from ._hierarchy import Hierarchy, HierarchyAffinity, prune
from ._merge import Distinct
from ._pairwise import pairwise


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
    inputs = {"`reference`": reference} | name_partitions(partitions)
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
    threads, inputs = Threads(n_jobs, progress), name_partitions(partitions)
    counts = _check_weights(weights, len(inputs))
    _check_alpha(alpha)
    if all(map(_is_flat, inputs.values())):
        distinct, positions, labelled = _distinct(inputs)
        return expand(pairwise(distinct, np.bincount(positions, counts), threads).ecc, labelled)
    affinities, labelled = _affinities(inputs, alpha, scale_rows)
    pairs = [(i, j, counts[i] * counts[j]) for i, j in combinations(range(len(counts)), 2)]
    total = (
        weighted_similarity(affinities, pairs, labelled.sum(), threads) + (counts * (counts - 1) / 2).sum()
    )
    return expand(np.clip(total / (counts.sum() * (counts.sum() - 1) / 2 or np.nan), 0, 1), labelled)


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
    distinct, positions, _ = _distinct(name_partitions(partitions))
    return pairwise(distinct, np.ones(len(distinct)), threads).similarity[np.ix_(positions, positions)]


def _mean_similarity(
    inputs: Mapping[str, Any], alpha: float, scale_rows: bool, threads: Threads
) -> np.ndarray:
    """Average the ECS between the first clustering and each other one."""
    _check_alpha(alpha)
    n_others = len(inputs) - 1
    if all(map(_is_flat, inputs.values())):
        (first, *others), labelled = encode_together(inputs)
        tables = (contingency(first.codes, other.codes) for other in others)
        total = np.asarray(sum(table.ecs[table.entry_of_cell] for table in tables))
    else:
        affinities, labelled = _affinities(inputs, alpha, scale_rows)
        pairs = [(0, other + 1, 1.0) for other in range(n_others)]
        total = weighted_similarity(affinities, pairs, labelled.sum(), threads)
    return expand(np.clip(total / n_others, 0, 1), labelled)


def _is_flat(clustering: Any) -> bool:
    return not isinstance(clustering, Hierarchy) and np.ndim(clustering) != 2


def _distinct(inputs: Mapping[str, Any]) -> tuple[list[np.ndarray], list[int], np.ndarray]:
    encoded, labelled = encode_together(inputs)
    distinct = Distinct()
    positions = [distinct.add(number_by_size(labels.codes)) for labels in encoded]
    return distinct.partitions, positions, labelled


def _affinities(
    inputs: Mapping[str, Any], alpha: float, scale_rows: bool
) -> tuple[list[Affinity], np.ndarray]:
    """Set up clusterings of any form over the cells that all of them cover."""
    checked: dict[str, Any] = {}
    covered: dict[str, np.ndarray] = {}
    for name, clustering in align(inputs).items():
        if isinstance(clustering, Hierarchy):
            checked[name], covered[name] = clustering, np.ones(len(clustering), dtype=bool)
        elif _is_flat(clustering):
            checked[name] = encode(clustering, name).codes
            covered[name] = checked[name] >= 0
        else:
            checked[name], covered[name] = check_memberships(clustering, name)
    check_lengths({name: len(mask) for name, mask in covered.items()})
    labelled = np.logical_and.reduce(list(covered.values()))
    report_missing(labelled)

    def affinity(clustering: Any) -> Affinity:
        if isinstance(clustering, Hierarchy):
            return HierarchyAffinity(prune(clustering, labelled), alpha)
        if clustering.ndim == 1:
            return FlatAffinity(clustering[labelled])
        return MembershipAffinity(clustering[labelled], alpha, scale_rows=scale_rows)

    return [affinity(clustering) for clustering in checked.values()], labelled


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
