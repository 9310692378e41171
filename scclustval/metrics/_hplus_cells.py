"""H+ for each cell and each cluster: P(d(i, a cell of its cluster) > d(i, a cell of another))."""

from collections.abc import Iterator, Sequence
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
    scores, confusion = np.full(len(labels.codes), np.nan), np.full(len(sizes), np.nan)
    rivals, scored = np.full(len(sizes), "", dtype=object), np.flatnonzero(sizes > 1)
    groups = score_groups(distances, labels.codes, scored[:, None].tolist(), n_reference, seed, threads)
    for cluster, group in zip(scored.tolist(), groups, strict=True):
        rival = find_rival(cluster, group.confusion, group.distance)
        scores[group.cells] = group.scores
        rivals[cluster], confusion[cluster] = labels.names[rival], group.confusion[rival]
    table = pd.DataFrame(
        {"cluster": labels.names, "n_cells": sizes, "confused_with": rivals, "confusion": confusion}
    )
    spread = pd.DataFrame(describe_scores(scores[cells], "hplus") for cells in members(labels.codes))
    return CellScores(scores, table.join(spread))


def find_rival(cluster: int, confusion: np.ndarray, distance: np.ndarray) -> int:
    """Pick the other cluster that it is most confused with, or the nearest if there is none."""
    return int(np.lexsort((distance, -confusion, np.arange(len(distance)) == cluster))[0])


def score_groups(
    distances: Distances,
    codes: np.ndarray,
    groups: Sequence[Sequence[int]],
    n_reference: int,
    seed: int,
    threads: Threads,
) -> Iterator[GroupScores]:
    """Score the cells of each group of clusters against the cells outside it. The groups may overlap."""
    clusters, draw = members(codes), _Draw(codes, n_reference, seed)
    score = _Scorer(distances if draw.takes_all else distances.rounded(), codes, draw.reference())
    tasks = []
    for group in groups:
        cells = np.concatenate([clusters[cluster] for cluster in group])
        own = draw.peers(cells)
        tasks.append([_Task(group, own, cells[part]) for part in blocks(len(cells), _ROWS_PER_TASK)])
    done = iter(threads.spread(score, list(chain.from_iterable(tasks)), "H+ by cell"))
    for own_tasks in tasks:
        scores, totals = zip(*islice(done, len(own_tasks)), strict=True)
        cells = np.concatenate([task.cells for task in own_tasks])
        yield GroupScores(cells, np.concatenate(scores), *np.sum(totals, axis=0))


class _Task(NamedTuple):
    group: Sequence[int]
    peers: np.ndarray
    cells: np.ndarray


class _Scorer:
    """Scores cells against their peers, and against the reference cells outside their group."""

    def __init__(self, distances: Distances, codes: np.ndarray, reference: np.ndarray) -> None:
        self._distances, self._reference, self._codes = distances, reference, codes[reference]
        self._sizes, self._n_drawn = np.bincount(codes), np.bincount(self._codes)

    def __call__(self, task: _Task) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells' scores, and for each cluster their share in its confusion and distance."""
        (group, own, cells), sizes = task, self._sizes
        foreign, n_cells = ~np.isin(self._codes, group), sizes[list(group)].sum()
        to_own, to_foreign = self._distances.to(own), self._distances.to(self._reference[foreign])
        weights = (sizes / self._n_drawn)[self._codes[foreign]] / (sizes.sum() - n_cells)
        scores, totals = np.zeros(len(cells)), np.zeros((2, len(weights)))
        near, lows = np.empty((2, len(weights)), np.uint64)
        own_column = pd.Index(own).get_indexer(cells)
        for part in blocks(len(cells), max(_VALUES_PER_TILE // (len(own) + len(weights)), 16)):
            within, is_peer = to_own(cells[part]), own_column[part] >= 0
            within[is_peer, own_column[part][is_peer]] = -1  # a cell's distance to itself exceeds nothing
            within.sort(axis=1)
            _rank(
                within, len(own) - is_peer, to_foreign(cells[part]), weights, scores[part], totals, near, lows
            )
        by_cluster = [np.bincount(self._codes[foreign], total, len(sizes)) for total in totals]
        return scores, np.array(by_cluster) / (self._n_drawn * n_cells)


class _Draw:
    """The cells to measure against: all on small data, and otherwise the first in one random order."""

    def __init__(self, codes: np.ndarray, n_reference: int, seed: int) -> None:
        self._codes, self._n_reference = codes, n_reference
        self.takes_all = len(codes) <= 5 * n_reference
        self._turn = np.argsort(np.random.default_rng(seed).permutation(len(codes)))

    def peers(self, cells: np.ndarray) -> np.ndarray:
        """Sample a group, for its own cells to meet."""
        return cells if self.takes_all else self._first(cells, self._n_reference // 2)

    def reference(self) -> np.ndarray:
        """Sample all clusters in proportion, for the cells of the others to meet."""
        n_cells, clusters = len(self._codes), members(self._codes)
        if self.takes_all:
            return np.arange(n_cells)
        at_least = np.clip(self._n_reference // len(clusters), 1, 30)  # so that a rare one can be a rival
        counts = (max(at_least, round(self._n_reference * len(cells) / n_cells)) for cells in clusters)
        return np.sort(np.concatenate(list(map(self._first, clusters, counts))))

    def _first(self, cells: np.ndarray, count: int) -> np.ndarray:
        turns = self._turn[cells]
        first = np.argpartition(turns, min(count, len(cells) - 1))[:count]
        return cells[first[np.argsort(turns[first])]]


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

    `near` and `lows` are room for the columns that any exceeds, and for their places in the row.
    """
    for row in range(len(scores)):
        for column in range(uint64(len(weights))):
            totals[1, column] += between[row, column]
        n_near, furthest = uint64(0), within[row, -1]
        for column in range(uint64(len(weights))):
            near[n_near] = column
            n_near += uint64(between[row, column] < furthest)
        for at in range(n_near):
            lows[at] = 0
        span = uint64(within.shape[1])
        while span > 1:  # all bisections take each step together, so that none waits for its last
            half = span >> uint64(1)
            for at in range(n_near):
                lows[at] += half * uint64(within[row, lows[at] + half - uint64(1)] <= between[row, near[at]])
            span -= half
        for at in range(n_near):
            share = (uint64(within.shape[1]) - lows[at]) / n_peers[row]
            scores[row] += weights[near[at]] * share
            totals[0, near[at]] += share


def distance_histogram(distances: Distances, codes: np.ndarray, seed: int, threads: Threads) -> pd.DataFrame:
    """Estimate the share of within and of between distances in bins that leave out the extreme tail."""
    sample = sample_pairs(distances, number_by_size(codes), _HISTOGRAM_PAIRS, seed, threads)
    low, high = np.quantile(sample, [0, 0.999])
    edges = np.linspace(low, high if high > low * (1 + 1e-9) else 2 * low + 1, _HISTOGRAM_BINS + 1)
    shares = {name: np.histogram(side, edges)[0] / len(side) for name, side in sample._asdict().items()}
    return pd.DataFrame({"left": edges[:-1], "right": edges[1:], **shares})
