"""From a graph to a tree of clusters, and the scores of each of its cuts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse

from .._core import Distances, Labels, Matrix, Threads, distances_between, one_blas_thread, timed
from .._graphs import dense_coordinates
from .._runs import Runner
from .._stability import Ensemble, NestedRuns, SubsampleJob, open_ensemble, sweep_subsamples
from ..metrics import N_REFERENCE, Settings, hplus_of, is_scorable, score_cells
from .batches import Batches
from .boundaries import Judge
from .geometry import Geometry, Group
from .leaves import settle_leaves
from .nested_hplus import NodeScores, hplus_by_k
from .tally import Tally
from .tree import Tree, grow_tree

TREE_RESOLUTIONS = tuple(float(f"{2 ** (step / 3):.2g}") for step in range(-14, 7))  # 0.039 to 4
EXACT_NEIGHBORS = 10_000  # cells; with more, the tree's subsamples deepen a stored graph and do not search
LARGE_DATA = 50_000  # cells; with more, fewer runs are enough and each is dearer

_MOST_RUNS = ((500_000, 4), (LARGE_DATA, 6))  # above so many cells
_MORE_SEEDS = 8
_BEYOND_DOUBT = 0.98
_EXACT_HPLUS_CELLS = 3_000


@dataclass(frozen=True)
class Plan:
    """Which runs to do. The resolutions ascend."""

    resolutions: Sequence[float]
    seeds: Sequence[int]
    subsample_seeds: Sequence[int]

    def scaled_to(self, n_cells: int) -> "Plan":
        """Cut the runs down for large data."""
        most = next((count for limit, count in _MOST_RUNS if n_cells > limit), None)
        return Plan(self.resolutions, self.seeds[:most], self.subsample_seeds[:most])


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


@dataclass
class Assessment:
    """The tree, its cuts with two clusters or more, and the evidence behind them."""

    tree: Tree
    cuts: dict[int, Cut]
    judge: Judge
    batches: Batches | None
    runs: pd.DataFrame
    n_subsamples: int


def assess(
    adjacency: sparse.csr_matrix,
    points: Matrix,
    metric: str,
    batch_codes: np.ndarray | None,
    job: SubsampleJob,
    plan: Plan,
    runner: Runner,
) -> Assessment:
    """Grow the tree from runs on subsamples, and score its cuts."""
    plan, threads = plan.scaled_to(job.n_cells), runner.threads
    with open_ensemble(adjacency, job.method, runner, description="Seeds") as ensemble:
        with timed("leaves"):
            positions, leaves = find_leaves(ensemble, adjacency, points, metric, plan)
        sweeps = sweep_plan(job, leaves, plan, runner)
        with timed("tree"), one_blas_thread():
            judge = Judge(Geometry(positions, adjacency, leaves), Tally(sweeps, leaves))
            batches = None if batch_codes is None else Batches(leaves, batch_codes)
            tree = grow_tree(judge, batches)
            cuts = _cut(tree, leaves, judge, plan.resolutions)
        with timed("seeds"):
            _measure_ecc(cuts, tree, ensemble, plan.seeds, is_large=job.n_cells > LARGE_DATA)
    if cuts:
        with timed("H+"), one_blas_thread():
            _measure_hplus(cuts, tree, leaves, distances_between(points, metric), plan.seeds[0], threads)
    return Assessment(tree, cuts, judge, batches, ensemble.runs, len(sweeps))


def find_leaves(
    ensemble: Ensemble, adjacency: sparse.csr_matrix, points: Matrix, metric: str, plan: Plan
) -> tuple[np.ndarray, np.ndarray]:
    """Return dense coordinates, and the settled clusters of a run at the highest resolution."""
    ensemble.run(plan.resolutions[-1:], plan.seeds[:1])
    with one_blas_thread():
        positions = dense_coordinates(points, metric)
    return positions, settle_leaves(
        ensemble.labels(plan.resolutions[-1], plan.seeds[0]), positions, adjacency
    )


@timed("subsamples")
def sweep_plan(job: SubsampleJob, leaves: np.ndarray, plan: Plan, runner: Runner) -> list[NestedRuns]:
    """Cluster the subsamples. On large data the cells go leaf by leaf, which keeps their graphs in cache."""
    job = replace(job, finest=2 * plan.resolutions[-1])
    if job.n_cells <= LARGE_DATA:
        return sweep_subsamples(job, plan.resolutions, plan.subsample_seeds, runner)
    order = np.argsort(leaves, kind="stable")
    job, position = replace(job, resampler=job.resampler.reordered(order)), np.argsort(order)
    sweeps = sweep_subsamples(job, plan.resolutions, plan.subsample_seeds, runner)
    return [sweep._replace(pieces=sweep.pieces.take(position)) for sweep in sweeps]


def _cut(tree: Tree, leaves: np.ndarray, judge: Judge, resolutions: Sequence[float]) -> dict[int, Cut]:
    """Label the cells at each k, and match the clusters with the runs on subsamples."""
    first_cells, recovered = np.unique(leaves, return_index=True)[1], cache(judge.tally.recovered)
    unmeasured, cuts = np.full(len(leaves), np.nan, np.float32), {}
    for k in range(2, len(tree.cuts) + 1):
        groups = sorted(tree.cuts[k], key=lambda g: (-judge.geometry.size(g), first_cells[list(g)].min()))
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
    cuts: dict[int, Cut], tree: Tree, ensemble: Ensemble, seeds: Sequence[int], *, is_large: bool
) -> None:
    """Do whole runs: a few for each cut (on large data, each level), and more for the recommended."""
    ks = [k for k in cuts if k in tree.levels or not is_large]
    few = 2 if is_large else 3
    n_seeds = dict.fromkeys(sorted({cuts[k].resolution for k in ks}), few)
    if best := cuts.get(tree.levels.recommended):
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


def _measure_hplus(
    cuts: dict[int, Cut], tree: Tree, leaves: np.ndarray, distances: Distances, seed: int, threads: Threads
) -> None:
    """Score all cuts on small samples, and the cells of the recommended one as `tl.hplus` does."""
    overall = hplus_by_k(tree, leaves, distances, seed, threads)
    nodes = NodeScores(tree, leaves, distances, seed, threads)
    for k, cut in cuts.items():
        cut.hplus, cut.cell_hplus, cut.rivals = overall[k], nodes.cells(cut.groups), nodes.rivals(cut.groups)
    if (best := cuts.get(tree.levels.recommended)) and is_scorable(best.labels):
        if len(leaves) <= _EXACT_HPLUS_CELLS:
            best.hplus = hplus_of(distances, [best.labels], Settings("exact"), threads)[0].value
        scores = score_cells(
            distances, Labels(best.labels, np.arange(len(best.groups))), N_REFERENCE, seed, threads
        )
        best.cell_hplus, best.rivals = (
            scores.scores.astype(np.float32),
            list(scores.clusters["confused_with"]),
        )
