"""The scores of nested clusterings: how runs find them again, and how far apart their clusters lie."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._core import Distances, Labels, Threads, distances_between, one_blas_thread, timed
from .._stability import Ensemble
from ..metrics import N_REFERENCE, Settings, agreement, hplus_of, is_scorable, score_cells
from .gathering import LARGE_DATA, Evidence, affordable_seeds
from .geometry import Group, Pair
from .groups import GroupEvidence
from .nested_hplus import NodeScores, hplus_by_k

_MORE_SEEDS = 8
_BEYOND_DOUBT = 0.98
_EXACT_HPLUS_CELLS = 3_000


@dataclass
class Cut:
    """The tree's clustering with some number of clusters, and its scores. NaN means not measured."""

    groups: list[Group]  # in the order of their labels
    labels: np.ndarray
    resolution: float  # the one whose runs come closest
    jaccard: np.ndarray  # by cluster
    ecc: np.ndarray  # by cell, among independent runs at that resolution
    cell_hplus: np.ndarray
    n_runs: int = 0
    frequency: float = np.nan
    hplus: float = np.nan
    rivals: Sequence[int] = ()
    agreement: np.ndarray | None = None  # by cell, between the labels and those runs; of the recommended cut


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
            runs = [evidence.whole_runs.labels(best.resolution, seed) for seed in seeds[: best.n_runs]]
            best.agreement = agreement(best.labels, runs, n_jobs=threads.count, progress=False)
    if cuts:
        with timed("H+"), one_blas_thread():
            space = evidence.study.space
            distances = distances_between(space.points, space.metric)
            for k, value in hplus_by_k(splits, leaves, distances, seeds[0], threads).items():
                cuts[k].hplus = value
            _measure_cell_hplus(cuts, recommended, leaves, distances, seeds[0], threads)


def label_cuts(
    splits: Sequence[Pair], leaves: np.ndarray, by_leaf: GroupEvidence, resolutions: Sequence[float]
) -> dict[int, Cut]:
    """Label the cells at each k, and match the clusters with the runs on subsamples.

    `splits[k - 2]` holds the two groups that cut k adds.
    """
    first_cells, recovered = np.unique(leaves, return_index=True)[1], cache(by_leaf.runs.recovered)
    unmeasured, cuts = np.full(len(leaves), np.nan, np.float32), {}
    groups: list[Group] = []
    for k, sides in enumerate(splits, 2):
        groups = [*(group for group in groups if sides[0][0] not in group), *sides]
        groups.sort(key=lambda g: (-by_leaf.geometry.size(g), first_cells[list(g)].min()))
        label_of_leaf = np.empty(len(first_cells), np.min_scalar_type(k - 1))
        for label, group in enumerate(groups):
            label_of_leaf[list(group)] = label
        ecs = np.sum([recovered(group).ecs for group in groups], axis=0)
        closest = np.flatnonzero(ecs >= ecs.max() * (1 - 1e-9))
        jaccard = np.array([recovered(group).jaccard.max() for group in groups])
        resolution = resolutions[closest[len(closest) // 2]]
        cuts[k] = Cut(groups, label_of_leaf.take(leaves), resolution, jaccard, unmeasured, unmeasured)
    return cuts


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
                cut.ecc, cut.n_runs = ensemble.consensus(runs).ecc, len(runs)
                cut.frequency = float((runs["k"] == k).mean())


def _measure_cell_hplus(
    cuts: Mapping[int, Cut],
    recommended: int,
    leaves: np.ndarray,
    distances: Distances,
    seed: int,
    threads: Threads,
) -> None:
    """Score the cells of all cuts on small samples, and those of the recommended one as `tl.hplus` does."""
    groups = sorted({group for cut in cuts.values() for group in cut.groups})
    nodes = NodeScores(groups, leaves, distances, seed, threads)
    for cut in cuts.values():
        cut.cell_hplus, cut.rivals = nodes.cells(cut.groups), nodes.rivals(cut.groups)
    if (best := cuts.get(recommended)) and is_scorable(best.labels):
        if len(leaves) <= _EXACT_HPLUS_CELLS:
            best.hplus = hplus_of(distances, [best.labels], Settings("exact"), threads)[0].value
        scores = score_cells(
            distances, Labels(best.labels, np.arange(len(best.groups))), N_REFERENCE, seed, threads
        )
        best.cell_hplus, best.rivals = (
            scores.scores.astype(np.float32),
            list(scores.clusters["confused_with"]),
        )
