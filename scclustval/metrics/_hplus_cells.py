"""H+ for each cell and each cluster: P(d(i, a cell of its cluster) > d(i, a cell of another))."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import (
    Distances,
    Labels,
    Threads,
    blocks,
    describe_scores,
    kernel,
    members,
    number_by_size,
    uint64,
)
from ._pairs import sample_pairs

N_REFERENCE = 1_000
_ROWS_PER_TASK, _VALUES_PER_TILE = 4096, 2**17
_HISTOGRAM_PAIRS, _HISTOGRAM_BINS = 100_000, 60


class CellScores(NamedTuple):
    """A score for each cell, NaN for a singleton, and a table of clusters."""

    scores: np.ndarray
    clusters: pd.DataFrame


def score_cells(
    distances: Distances, labels: Labels, n_reference: int, seed: int, threads: Threads
) -> CellScores:
    """Score every cell against all others, or on large data against about `n_reference` of them."""
    codes, sizes = labels.codes, np.bincount(labels.codes)
    own_samples, reference = _choose_references(codes, n_reference, seed)
    n_drawn = np.bincount(codes[reference])
    stands_for = (sizes / n_drawn)[codes[reference]]

    def score(task: tuple[int, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells' scores, and for each reference cell its summed confusion and distance."""
        cluster, cells = task
        own, foreign = own_samples[cluster], codes[reference] != cluster
        to_own, to_foreign = distances.to(own), distances.to(reference[foreign])
        weights = stands_for[foreign] / (len(codes) - sizes[cluster])
        scores, totals = np.zeros(len(cells)), np.zeros((2, len(weights)))
        for part in blocks(len(cells), max(_VALUES_PER_TILE // (len(own) + len(weights)), 16)):
            within, is_self = to_own(cells[part]), cells[part, None] == own
            within[is_self] = -1  # exceeds nothing
            within.sort(axis=1)
            _rank(
                within, len(own) - is_self.sum(axis=1), to_foreign(cells[part]), weights, scores[part], totals
            )
        by_cluster = [np.bincount(codes[reference[foreign]], total, len(sizes)) for total in totals]
        return scores, np.array(by_cluster) / (n_drawn * sizes[cluster])

    groups = members(codes)
    tasks = [
        (cluster, cells[part])
        for cluster, cells in enumerate(groups)
        for part in blocks(len(cells), _ROWS_PER_TASK)
        if len(cells) > 1
    ]
    scores, confusion = np.full(len(codes), np.nan), np.full(len(sizes), np.nan)
    rivals, running = np.full(len(sizes), "", dtype=object), np.zeros((2, len(sizes)))
    for (cluster, cells), (values, totals) in zip(
        tasks, threads.map(score, tasks, "H+ by cell"), strict=True
    ):
        scores[cells] = values
        running += totals
        if cells[-1] == groups[cluster][-1]:
            running[0, cluster] = -1
            rival = np.lexsort((running[1], -running[0]))[0]  # the nearest, if none is confused with it
            rivals[cluster], confusion[cluster] = labels.names[rival], running[0, rival]
            running[:] = 0
    table = pd.DataFrame(
        {"cluster": labels.names, "n_cells": sizes, "confused_with": rivals, "confusion": confusion}
    )
    spread = pd.DataFrame(describe_scores(scores[cells], "hplus") for cells in groups)
    return CellScores(scores, table.join(spread))


def _choose_references(codes: np.ndarray, n_reference: int, seed: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Sample each cluster for its own cells to meet, and all clusters in proportion for the others."""
    if len(codes) <= 5 * n_reference:
        return list(members(codes)), np.arange(len(codes))
    shuffled = np.random.default_rng(seed).permutation(len(codes))
    groups = [shuffled[cells] for cells in members(codes[shuffled])]
    at_least = np.clip(n_reference // len(groups), 1, 30)  # so that a rare cluster can be named as a rival
    drawn = [cells[: max(at_least, round(n_reference * len(cells) / len(codes)))] for cells in groups]
    return [cells[: n_reference // 2] for cells in groups], np.sort(np.concatenate(drawn))


@kernel
def _rank(
    within: np.ndarray,
    n_peers: np.ndarray,
    between: np.ndarray,
    weights: np.ndarray,
    scores: np.ndarray,
    totals: np.ndarray,
) -> None:
    """For each between distance, find the share of its row's sorted within distances that exceed it."""
    n_within = uint64(within.shape[1])
    for row in range(len(scores)):
        for column in range(len(weights)):
            distance = between[row, column]
            totals[1, column] += distance
            if distance >= within[row, -1]:
                continue
            low, span = uint64(0), n_within
            while span > 1:  # a bisection without branches
                half = span >> uint64(1)
                low += half * uint64(within[row, low + half - uint64(1)] <= distance)
                span -= half
            share = (n_within - low) / n_peers[row]
            scores[row] += weights[column] * share
            totals[0, column] += share


def distance_histogram(distances: Distances, codes: np.ndarray, seed: int, threads: Threads) -> pd.DataFrame:
    """Estimate the share of within and of between distances in bins that leave out the extreme tail."""
    sample = sample_pairs(distances, number_by_size(codes), _HISTOGRAM_PAIRS, seed, threads)
    low, high = np.quantile(sample, [0, 0.999])
    edges = np.linspace(low, high if high > low * (1 + 1e-9) else 2 * low + 1, _HISTOGRAM_BINS + 1)
    shares = {name: np.histogram(side, edges)[0] / len(side) for name, side in sample._asdict().items()}
    return pd.DataFrame({"left": edges[:-1], "right": edges[1:], **shares})
