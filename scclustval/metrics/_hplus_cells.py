"""H+ for each cell and each cluster: P(d(i, a cell of its cluster) > d(i, a cell of another))."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.distances import Distances
from .._core.jit import kernel, uint64
from .._core.labels import Labels, describe_scores, members, number_by_size
from .._runs.threads import Threads, blocks
from ._hplus_estimators import sample_pairs

N_REFERENCE = 1_000
_ROWS_PER_TASK, _VALUES_PER_TILE = 4096, 2**18
_HISTOGRAM_PAIRS, _HISTOGRAM_BINS = 100_000, 60


class CellScores(NamedTuple):
    """A score for each cell, NaN for a singleton, and a table of clusters."""

    scores: np.ndarray
    clusters: pd.DataFrame


class GroupScores(NamedTuple):
    """The scores of the cells of some clusters, taken as one, and how they lie to each other cluster."""

    cells: np.ndarray
    scores: np.ndarray
    confusion: np.ndarray  # their mean score against that cluster alone
    distance: np.ndarray  # their mean distance to its cells


def score_cells(
    distances: Distances, labels: Labels, n_reference: int, seed: int, threads: Threads
) -> CellScores:
    """Score every cell against all others, or on large data against about `n_reference` of them."""
    sizes = np.bincount(labels.codes)
    scores = np.full(len(labels.codes), np.nan)
    confusion = np.full(len(sizes), np.nan)
    rivals = np.full(len(sizes), "", dtype=object)
    scorable = np.flatnonzero(sizes > 1).tolist()
    alone = [[cluster] for cluster in scorable]
    groups = score_groups(distances, labels.codes, alone, n_reference, seed, threads)
    for cluster, group in zip(scorable, groups, strict=True):
        rival = find_rival(cluster, group.confusion, group.distance)
        scores[group.cells] = group.scores
        rivals[cluster], confusion[cluster] = labels.names[rival], group.confusion[rival]
    table = pd.DataFrame(
        {"cluster": labels.names, "n_cells": sizes, "confused_with": rivals, "confusion": confusion}
    )
    spread = pd.DataFrame(describe_scores(scores[cells], "hplus") for cells in members(labels.codes))
    return CellScores(scores, table.join(spread))


def score_groups(
    distances: Distances,
    codes: np.ndarray,
    groups: Sequence[Sequence[int]],
    n_reference: int,
    seed: int,
    threads: Threads,
) -> Iterator[GroupScores]:
    """Score the cells of each group of clusters against the cells outside it. The groups may overlap.

    A cell is measured against its group's *peers*, and against the *reference* cells of the other clusters.
    On small data those are all cells, and otherwise the first in one random order.
    """
    clusters = members(codes)
    cells_of_groups = [np.concatenate([clusters[cluster] for cluster in group]) for group in groups]
    if len(codes) <= 5 * n_reference:
        reference, peers_of_groups = np.arange(len(codes)), cells_of_groups
    else:
        distances = distances.rounded()
        turns = np.argsort(np.random.default_rng(seed).permutation(len(codes)))
        reference = _draw_reference(clusters, turns, n_reference)
        peers_of_groups = [_first_in_turn(cells, turns, n_reference // 2) for cells in cells_of_groups]
    tasks_of_groups = [
        [(group, peers, cells[part]) for part in blocks(len(cells), _ROWS_PER_TASK)]
        for group, peers, cells in zip(groups, peers_of_groups, cells_of_groups, strict=True)
    ]
    score = partial(_score_task, distances, np.bincount(codes), reference, codes[reference])
    outputs = threads.spread(score, list(chain.from_iterable(tasks_of_groups)), "H+ by cell")
    for cells, tasks in zip(cells_of_groups, tasks_of_groups, strict=True):
        scores, totals = zip(*islice(outputs, len(tasks)), strict=True)
        yield GroupScores(cells, np.concatenate(scores), *np.sum(totals, axis=0))


def find_rival(cluster: int, confusion: np.ndarray, distance: np.ndarray) -> int:
    """Pick the other cluster that `cluster` is most confused with, or the nearest if there is none."""
    return int(np.lexsort((distance, -confusion, np.arange(len(distance)) == cluster))[0])


def distance_histogram(distances: Distances, codes: np.ndarray, seed: int, threads: Threads) -> pd.DataFrame:
    """Estimate the share of within and of between distances in bins that leave out the extreme tail."""
    sample = sample_pairs(distances, number_by_size(codes), _HISTOGRAM_PAIRS, seed, threads)
    low, high = np.quantile(sample, [0, 0.999])
    edges = np.linspace(low, high if high > low * (1 + 1e-9) else 2 * low + 1, _HISTOGRAM_BINS + 1)
    shares = {name: np.histogram(side, edges)[0] / len(side) for name, side in sample._asdict().items()}
    return pd.DataFrame({"left": edges[:-1], "right": edges[1:], **shares})


def _draw_reference(clusters: Sequence[np.ndarray], turns: np.ndarray, n_reference: int) -> np.ndarray:
    """Sample all clusters in proportion, but so that even a rare one can be a rival."""
    at_least = np.clip(n_reference // len(clusters), 1, 30)
    drawn = [
        _first_in_turn(cells, turns, max(at_least, round(n_reference * len(cells) / len(turns))))
        for cells in clusters
    ]
    return np.sort(np.concatenate(drawn))


def _first_in_turn(cells: np.ndarray, turns: np.ndarray, count: int) -> np.ndarray:
    """List the `count` cells with the lowest turns, in that order."""
    turns = turns[cells]
    first = np.argpartition(turns, min(count, len(cells) - 1))[:count]
    return cells[first[np.argsort(turns[first])]]


def _score_task(
    distances: Distances,
    sizes: np.ndarray,
    reference: np.ndarray,
    reference_codes: np.ndarray,
    task: tuple[Sequence[int], np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Score some cells of a group, and give their share in its `confusion` and `distance`."""
    group, peers, cells = task
    group_size = sizes[list(group)].sum()
    n_drawn = np.bincount(reference_codes)
    is_outside = ~np.isin(reference_codes, group)
    outside_codes = reference_codes[is_outside]
    weights = (sizes / n_drawn)[outside_codes] / (sizes.sum() - group_size)
    to_peers, to_outside = distances.to(peers), distances.to(reference[is_outside])
    column_of_cell = pd.Index(peers).get_indexer(cells)

    scores = np.zeros(len(cells))
    totals = np.zeros((2, len(weights)))
    scratch = np.empty((2, len(weights)), np.uint64)
    for part in blocks(len(cells), max(_VALUES_PER_TILE // (len(peers) + len(weights)), 16)):
        within = to_peers(cells[part])
        is_peer = column_of_cell[part] >= 0
        within[is_peer, column_of_cell[part][is_peer]] = -1  # a cell's distance to itself exceeds nothing
        within.sort(axis=1)
        _rank(within, len(peers) - is_peer, to_outside(cells[part]), weights, scores[part], totals, *scratch)
    by_cluster = [np.bincount(outside_codes, total, len(sizes)) for total in totals]
    return scores, np.array(by_cluster) / (n_drawn * group_size)


@kernel
def _rank(
    within: np.ndarray,
    n_peers: np.ndarray,
    between: np.ndarray,
    weights: np.ndarray,
    scores: np.ndarray,
    totals: np.ndarray,
    near: np.ndarray,
    lows: np.ndarray,
) -> None:
    """For each between distance, find the share of its row's sorted within distances that exceed it.

    `totals` sums each column's shares, and then its distances. `near` and `lows` are room for the columns
    that any within distance exceeds, and for their places in the row.
    """
    for row in range(len(scores)):
        for column in range(uint64(len(weights))):
            totals[1, column] += between[row, column]
        furthest = within[row, -1]
        n_near = uint64(0)
        for column in range(uint64(len(weights))):
            near[n_near] = column
            n_near += uint64(between[row, column] < furthest)
        for search in range(n_near):
            lows[search] = 0
        span = uint64(within.shape[1])
        while span > 1:  # all bisections take each step together, so that none waits for its last
            half = span >> uint64(1)
            for search in range(n_near):
                middle = within[row, lows[search] + half - uint64(1)]
                lows[search] += half * uint64(middle <= between[row, near[search]])
            span -= half
        for search in range(n_near):
            share = (uint64(within.shape[1]) - lows[search]) / n_peers[row]
            scores[row] += weights[near[search]] * share
            totals[0, near[search]] += share
