"""The scores of nested clusterings: how runs find them again, and how far apart their clusters lie."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from .._core.contingencies import contingency
from .._core.distances import Distances, distances_between
from .._core.labels import Labels
from .._core.messages import timed
from .._runs.threads import Threads, one_blas_thread
from .._stability.ensemble import Ensemble
from .._stability.subsamples import NestedRuns
from ..metrics._hplus import HPlusSettings, hplus_of, is_scorable
from ..metrics._hplus_cells import N_REFERENCE, find_rival, score_cells, score_groups
from .gathering import LARGE_DATA, Evidence, affordable_seeds
from .geometry import Group, Pair
from .groups import GroupEvidence

_N_PAIRS = 500_000
_N_REFERENCE = 200
_MORE_SEEDS = 8
_BEYOND_DOUBT = 0.98
_EXACT_HPLUS_CELLS = 3_000


@dataclass
class Cut:
    """The tree's clustering with some number of clusters, and its scores. NaN means not measured."""

    groups: list[Group]  # in the order of their labels
    labels: np.ndarray
    resolution: float  # the one whose runs come closest
    closest_runs: np.ndarray  # by cluster, the position of the resolution that suits it best
    jaccard: np.ndarray  # by cluster
    ecc: np.ndarray  # by cell, among independent runs at `resolution`
    cell_hplus: np.ndarray
    n_runs: int = 0
    frequency: float = np.nan
    hplus: float = np.nan
    rivals: Sequence[int] = ()  # the cluster that each is most confused with; of the levels
    agreement: np.ndarray | None = None  # by cell, with the `closest_runs`; of the recommended cut


def label_cuts(
    splits: Sequence[Pair], leaves: np.ndarray, by_leaf: GroupEvidence, resolutions: Sequence[float]
) -> dict[int, Cut]:
    """Label the cells at each k, and match the clusters with the runs on subsamples.

    `splits[k - 2]` holds the two groups that cut k adds.
    """
    first_cells = np.unique(leaves, return_index=True)[1]
    recovered = cache(by_leaf.runs.recovered)
    largest_first = cache(lambda group: (-by_leaf.geometry.size(group), first_cells[list(group)].min()))
    unmeasured = np.full(len(leaves), np.nan, np.float32)
    cuts = {}
    groups: list[Group] = []
    for k, sides in enumerate(splits, 2):
        groups = [*(group for group in groups if sides[0][0] not in group), *sides]
        groups.sort(key=largest_first)
        label_of_leaf = np.empty(len(first_cells), np.min_scalar_type(k - 1))
        for label, group in enumerate(groups):
            label_of_leaf[list(group)] = label
        labels = label_of_leaf.take(leaves)
        ecs = np.array([recovered(group).ecs for group in groups])  # cluster × resolution
        total = ecs.sum(axis=0)
        closest = np.flatnonzero(total >= total.max() * (1 - 1e-9))
        jaccard = np.array([recovered(group).jaccard.max() for group in groups])
        resolution = resolutions[closest[len(closest) // 2]]
        cuts[k] = Cut(groups, labels, resolution, ecs.argmax(axis=1), jaccard, unmeasured, unmeasured)
    return cuts


def score_cuts(
    evidence: Evidence,
    cuts: Mapping[int, Cut],
    splits: Sequence[Pair],
    levels: Sequence[int],
    recommended: int,
    seeds: Sequence[int],
    threads: Threads,
) -> None:
    """Fill in the scores of the cuts that `label_cuts` made."""
    leaves = evidence.leaves
    with timed("seeds"):
        seeds = affordable_seeds(seeds[0], len(seeds), len(leaves))
        _measure_ecc(cuts, levels, recommended, evidence.whole_runs, seeds, is_large=len(leaves) > LARGE_DATA)
    if best := cuts.get(recommended):
        best.agreement = measure_agreement(best.labels, best.closest_runs, evidence.sweeps, leaves)
    if cuts:
        with timed("H+"), one_blas_thread():
            space = evidence.study.space
            distances = distances_between(space.points, space.metric)
            for k, value in _hplus_by_k(splits, leaves, distances, seeds[0], threads).items():
                cuts[k].hplus = value
            _measure_cell_hplus(cuts, levels, recommended, leaves, distances, seeds[0], threads)


def measure_agreement(
    labels: np.ndarray, closest_runs: np.ndarray, sweeps: Sequence[NestedRuns], leaves: np.ndarray
) -> np.ndarray:
    """Average each cell's ECS between the labels and the subsamples, at the resolution of its own cluster.

    A cell that no subsample drew gets the mean of its leaf.
    """
    totals, times_drawn = np.zeros((2, len(labels)))
    for sweep in sweeps:
        n_pieces = sweep.labels.shape[1]
        drawn = np.flatnonzero(sweep.pieces < n_pieces)
        clusters, pieces = labels[drawn], sweep.pieces[drawn]
        piece_sizes = np.bincount(pieces)
        sizes_by_run = np.array([np.bincount(run, piece_sizes, n_pieces) for run in sweep.labels])
        runs = closest_runs[clusters]
        landed_in = sweep.labels[runs, pieces]
        table = contingency(clusters, landed_in)
        larger_size = np.maximum(table.row_sizes[clusters], sizes_by_run[runs, landed_in])
        totals[drawn] += table.counts[table.entry_of_cell] / larger_size
        times_drawn[drawn] += 1
    scores = pd.Series(totals) / times_drawn
    return scores.fillna(scores.groupby(leaves).transform("mean")).to_numpy()


def _measure_ecc(
    cuts: Mapping[int, Cut],
    levels: Sequence[int],
    recommended: int,
    ensemble: Ensemble,
    seeds: Sequence[int],
    *,
    is_large: bool,
) -> None:
    """Do whole runs: a few for each cut (on large data, each level), and more for the recommended."""
    ks = [k for k in cuts if k in levels or not is_large]
    few = 2 if is_large else 3
    n_seeds = dict.fromkeys(sorted({cuts[k].resolution for k in ks}), few)
    if best := cuts.get(recommended):
        first_round = ensemble.consensus(ensemble.run([best.resolution], seeds[:_MORE_SEEDS]))
        is_clear = first_round.statistics["ecc_mean"] >= _BEYOND_DOUBT
        n_seeds[best.resolution] = _MORE_SEEDS if is_clear else len(seeds)
    ensemble.run(list(n_seeds), seeds[:few])
    for resolution, count in n_seeds.items():
        runs = ensemble.run([resolution], seeds[:count])
        for k, cut in cuts.items():
            if cut.resolution == resolution:
                cut.ecc = ensemble.consensus(runs).ecc
                cut.n_runs = len(runs)
                cut.frequency = float((runs["k"] == k).mean())


def _hplus_by_k(
    splits: Sequence[Pair], leaves: np.ndarray, distances: Distances, seed: int, threads: Threads
) -> dict[int, float]:
    """Score each cut on one set of pairs: all, or a sample if there are many. NaN if it has no H+."""
    n_cells = len(leaves)
    n_leaves = len(splits) + 1
    if n_cells * (n_cells - 1) // 2 <= _N_PAIRS:
        first, second = (np.ascontiguousarray(cells) for cells in np.triu_indices(n_cells, 1))
    else:
        rng = np.random.default_rng(seed)
        first = np.sort(rng.integers(n_cells, size=_N_PAIRS))
        second = (first + rng.integers(1, n_cells, size=_N_PAIRS)) % n_cells
    parted_at = np.full((n_leaves, n_leaves), n_leaves + 1, np.int16)
    for k, sides in enumerate(splits, 2):
        parted_at[np.ix_(*sides)] = parted_at[np.ix_(*sides[::-1])] = k
    parted = _by_distance(parted_at[leaves[first], leaves[second]], distances.paired(first, second))

    def score(k: int) -> float:
        ranks = np.flatnonzero(parted > k)
        n_within, n_between = len(ranks), len(parted) - len(ranks)
        n_discordant = int(ranks.sum()) - n_within * (n_within - 1) // 2
        return n_discordant / (n_within * n_between) if n_within and n_between else np.nan

    ks = range(2, n_leaves + 1)
    return dict(zip(ks, threads.map(score, ks, "H+ by k"), strict=True))


def _by_distance(parted: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Sort the cuts that part some pairs. Among equal distances the latest come first, so a tie counts as 0.

    Each cut replaces the last bits of its distance, since one plain sort is ten times as fast as `lexsort`.
    """
    mask = 2 ** int(parted.max()).bit_length() - 1
    keys = np.sort((distances.view(np.int64) | mask) - parted)
    return (mask - (keys & mask)).astype(parted.dtype)


def _measure_cell_hplus(
    cuts: Mapping[int, Cut],
    levels: Sequence[int],
    recommended: int,
    leaves: np.ndarray,
    distances: Distances,
    seed: int,
    threads: Threads,
) -> None:
    """Score the cells of all cuts on small samples, and those of the recommended one as `tl.hplus` does."""
    groups = sorted({group for cut in cuts.values() for group in cut.groups})
    scored = dict(
        zip(groups, score_groups(distances, leaves, groups, _N_REFERENCE, seed, threads), strict=True)
    )
    for k, cut in cuts.items():
        cut.cell_hplus = np.empty(len(leaves), np.float32)
        for group in cut.groups:
            cut.cell_hplus[scored[group].cells] = scored[group].scores
        if k in levels:
            shares = _leaf_shares(cut.groups, np.bincount(leaves))
            cut.rivals = [
                find_rival(code, scored[group].confusion @ shares, scored[group].distance @ shares)
                for code, group in enumerate(cut.groups)
            ]

    best = cuts.get(recommended)
    if best and is_scorable(best.labels):
        if len(leaves) <= _EXACT_HPLUS_CELLS:
            best.hplus = hplus_of(distances, [best.labels], HPlusSettings("exact"), threads)[0].value
        labels = Labels(best.labels, np.arange(len(best.groups)))
        scores = score_cells(distances, labels, N_REFERENCE, seed, threads)
        best.cell_hplus = scores.scores.astype(np.float32)
        best.rivals = list(scores.clusters["confused_with"])


def _leaf_shares(groups: Sequence[Group], leaf_sizes: np.ndarray) -> np.ndarray:
    """Give the share of each group's cells that each leaf holds, as a leaf × group table."""
    counts = np.zeros((len(leaf_sizes), len(groups)))
    for code, group in enumerate(groups):
        counts[list(group), code] = leaf_sizes[list(group)]
    return counts / counts.sum(axis=0)
