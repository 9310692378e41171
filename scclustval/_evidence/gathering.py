"""The costly part of all advice: one fine clustering, and runs on subsamples. It needs no labels.

The clusters of the fine clustering are the leaves. Every group of cells that is judged consists of leaves.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._clustering.community import Method
from .._core import checks
from .._core.labels import Labels, edges_by_cluster, members, number_by_size, one_hot
from .._core.messages import timed, warn
from .._expression.gene_sets import GeneCatalog
from .._expression.profiles import GENES_DETECTED, Profiles, cluster_profiles
from .._expression.values import Expression
from .._graphs.search import dense_coordinates
from .._graphs.space import PointsAndGraph, Resampler
from .._runs.runner import Runner
from .._runs.threads import blocks, one_blas_thread
from .._stability.ensemble import Ensemble, choose_resolutions, open_ensemble
from .._stability.subsamples import NestedRuns, SubsampleJob, check_fraction, sweep_subsamples
from .genes import find_originals

RESOLUTIONS = tuple(float(f"{2 ** (step / 3):.2g}") for step in range(-14, 7))  # 0.039 to 4
MIN_CELLS = 5  # two outliers that are each other's neighbours are a perfectly reproducible cluster
LARGE_DATA = 50_000  # cells; with more, fewer runs are enough and each is dearer

_MOST_RUNS = ((500_000, 4), (LARGE_DATA, 6))  # above so many cells
_FURTHEST_RESOLUTION = 5  # as a ratio to a default one that it stands for
_EXACT_NEIGHBORS = 10_000  # cells; with more, subsamples deepen a stored graph and do not search
_MAX_LEAVES = 300
_VOTING_ROUNDS = 5


class KnownGenes(NamedTuple):
    expression: Expression
    catalog: GeneCatalog


@dataclass(frozen=True)
class StudyData:
    """The coordinates and the graph, the genes, and the columns of `obs` that matter."""

    space: PointsAndGraph
    genes: KnownGenes | None
    batches: Labels | None
    conditions: Labels | None
    quality: pd.DataFrame  # the user's own measures
    is_of_spots: bool  # each row holds several cells, as on a Visium slide
    possible_samples: Mapping[str, Labels]  # no argument names these, so they can only earn a hint
    is_integrated: bool = False  # as far as names and records show

    @property
    def n_cells(self) -> int:
        return len(self.quality)

    def measure(self, labellings: Sequence[np.ndarray]) -> tuple[list[Profiles], pd.DataFrame]:
        """Sum the genes over the clusters of each labelling, and add the usual measures of quality."""
        if self.genes is None:
            return [], self.quality
        samples = None
        for design in (self.batches, self.conditions):
            if design and len(design.names) > 1:
                samples = np.where(design.codes < 0, len(design.names), design.codes)
                break
        profiles, quality = cluster_profiles(*self.genes, labellings, samples)
        if not profiles[0].logs.squares.any():  # a placeholder for X, which would make all clusters alike
            return [], self.quality
        is_empty = quality.get(GENES_DETECTED, np.nan) == 0
        n_empty = np.count_nonzero(is_empty & (labellings[0] >= 0))
        if n_empty >= MIN_CELLS:
            warn(
                f"{n_empty:,} of {self.n_cells:,} cells have no counts at all in "
                f"{self.genes.expression.rows.name}, and can pass for a cell type. Remove them with "
                "sc.pp.filter_cells(adata, min_genes=1)."
            )
        return profiles, quality.join(self.quality)


@dataclass(frozen=True)
class RunPlan:
    """Which runs to do. The resolutions ascend, and `None` stands for the default ones."""

    random_state: int
    n_subsamples: int = 20
    fraction: float = 0.8
    resolutions: Sequence[float] | None = None
    method: Method = field(default_factory=Method)

    def check(self, n_cells: int) -> None:
        checks.seeds(self.random_state, self.n_subsamples, "n_subsamples")
        check_fraction(self.fraction, n_cells)

    def params(self, n_cells: int) -> dict[str, Any]:
        """Give the subsamples that so many cells get, as parameters to store."""
        return {
            "n_subsamples": len(affordable_seeds(0, self.n_subsamples, n_cells)),
            "fraction": float(self.fraction),
            "random_state": self.random_state,
        }


@dataclass(frozen=True)
class Evidence:
    """One set of cells, and the runs on them."""

    study: StudyData
    positions: np.ndarray  # the points, dense and Euclidean
    originals: np.ndarray | None  # the cell that each is a copy of, if there are copies
    adjacency: sparse.csr_matrix
    resampler: Resampler
    resolutions: Sequence[float]
    weights: np.ndarray  # how many of the default resolutions each stands for
    leaves: np.ndarray  # each cell's cluster in the fine clustering
    sweeps: list[NestedRuns]
    whole_runs: Ensemble  # on all cells; it can do more until `gather_evidence` exits

    @property
    def n_copies(self) -> int:
        return 0 if self.originals is None else len(self.originals) - len(np.unique(self.originals))


@contextmanager
def gather_evidence(study: StudyData, plan: RunPlan, runner: Runner) -> Iterator[Evidence]:
    """Find the leaves, and cluster each subsample at every resolution."""
    seed = plan.random_state
    space = study.space
    assert space.points is not None
    resampler = space.resampler(plan.fraction, seed, runner.threads, exact_up_to=_EXACT_NEIGHBORS)
    adjacency = resampler.whole() if space.adjacency is None else space.adjacency
    resolutions = choose_resolutions(plan.resolutions, plan.method, adjacency, RESOLUTIONS)
    weights = _weigh_resolutions(resolutions, choose_resolutions(None, plan.method, adjacency, RESOLUTIONS))
    with open_ensemble(adjacency, plan.method, runner, description="Seeds") as whole_runs:
        with timed("leaves"):
            whole_runs.run(resolutions[-1:], [seed])
            with one_blas_thread():
                positions = dense_coordinates(space.points, space.metric)
            leaves = settle_leaves(whole_runs.labels(resolutions[-1], seed), positions, adjacency)
        job = SubsampleJob(resampler, float(plan.fraction), plan.method, finest=2 * resolutions[-1])
        seeds = affordable_seeds(seed, plan.n_subsamples, job.n_cells)
        yield Evidence(
            study=study,
            adjacency=adjacency,
            resampler=resampler,
            resolutions=resolutions,
            weights=weights,
            leaves=leaves,
            sweeps=_cluster_subsamples(job, leaves, resolutions, seeds, runner),
            whole_runs=whole_runs,
            positions=positions,
            originals=find_originals(positions),
        )


def affordable_seeds(first: int, n_wanted: int, n_cells: int) -> range:
    """List the seeds of some runs, fewer on large data."""
    most = next((count for limit, count in _MOST_RUNS if n_cells > limit), n_wanted)
    return range(first, first + min(n_wanted, most))


def settle_leaves(labels: np.ndarray, points: np.ndarray, adjacency: sparse.csr_matrix) -> np.ndarray:
    """Smooth the borders of one fine clustering, so that they depend less on its seed."""
    sizes = np.bincount(labels)
    n_clusters = np.count_nonzero(sizes >= MIN_CELLS)
    if n_clusters > _MAX_LEAVES:
        advice = "To see them all, take one lineage at a time, with `restrict_to`."
        if np.median(sizes) < 3 * np.median(np.diff(adjacency.indptr)):
            advice = (
                "Most are hardly larger than one cell's neighbourhood. If the cells are near-duplicates, "
                "their gaps mean nothing: remove them, or raise `n_neighbors`."
            )
        warn(
            f"The finest run has {n_clusters:,} clusters, which are joined into at most {_MAX_LEAVES}. "
            f"{advice}"
        )
    leaves = absorb_strays(labels, points, adjacency)
    for _ in range(_VOTING_ROUNDS):  # each cell moves to the leaf that holds most of its edge weight
        votes = edges_by_cluster(adjacency, leaves)
        winners = [votes[cells].toarray().argmax(axis=1) for cells in blocks(len(leaves), 2048)]
        leaves = np.where(np.diff(votes.indptr) > 0, np.concatenate(winners), leaves).astype(leaves.dtype)
    return absorb_strays(leaves, points, adjacency)


def absorb_strays(labels: np.ndarray, points: np.ndarray, adjacency: sparse.csr_matrix) -> np.ndarray:
    """Join each tiny cluster to the one that it shares most edge weight with, or else to the nearest."""
    while True:
        labels = number_by_size(labels)
        sizes = np.bincount(labels)
        n_kept = min(int(np.count_nonzero(sizes >= MIN_CELLS)), _MAX_LEAVES)
        if n_kept == len(sizes) or len(sizes) == 1:
            return labels
        strays = np.arange(n_kept, len(sizes))
        membership = one_hot(labels)
        links = (membership.T.tocsr()[n_kept:] @ adjacency @ membership).tocsr()
        links.setdiag(0, n_kept)
        targets = np.ravel(links.argmax(axis=1))
        is_isolated = np.ravel(links.sum(axis=1)) == 0
        if is_isolated.any():
            centroids = membership.T @ points / sizes[:, None]
            _, nearest = KDTree(centroids[: max(n_kept, 1)]).query(centroids[strays[is_isolated]])
            targets[is_isolated] = nearest
        if (targets == strays).all():
            return labels
        joins = sparse.csr_matrix((np.ones(len(strays)), (strays, targets)), shape=(len(sizes), len(sizes)))
        labels = connected_components(joins, directed=False)[1][labels]


def leaves_within(codes: np.ndarray, fine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Cut each cluster by a fine clustering. A sliver joins the nearest piece of its own cluster.

    The pieces go in the order of `fine`, so clusters that are made of whole leaves get those back.
    """
    joined = np.full(len(codes), int(fine.max()) + 1)  # the cells without a label stay together, and last
    for cells in members(codes + 1)[1:]:
        pieces, fine_clusters = pd.factorize(fine[cells], sort=True)
        sizes = np.bincount(pieces)
        centroids = one_hot(pieces).T @ points[cells] / sizes[:, None]
        kept = np.flatnonzero(sizes >= min(MIN_CELLS, int(sizes.max())))
        piece_of = kept[KDTree(centroids[kept]).query(centroids)[1]]
        piece_of[kept] = kept
        joined[cells] = fine_clusters[piece_of[pieces]]
    return pd.factorize(joined * (int(codes.max()) + 2) + codes + 1, sort=True)[0]


def _weigh_resolutions(resolutions: Sequence[float], defaults: Sequence[float]) -> np.ndarray:
    """Interpolate the default resolutions, for which the rules are made, from those that are run."""
    given, wanted = np.log(resolutions), np.log(defaults)
    if np.abs(wanted[:, None] - given).min(axis=1).max() > np.log(_FURTHEST_RESOLUTION):
        warn(
            f"The verdicts and levels are made for resolutions that cover {defaults[0]:.2g} to "
            f"{defaults[-1]:.2g}, and `resolutions` leaves much of that range out. You may get too many or "
            "too few clusters. Add resolutions, or leave the argument out."
        )
    return np.array([np.interp(wanted, given, indicator).sum() for indicator in np.eye(len(given))])


@timed("subsamples")
def _cluster_subsamples(
    job: SubsampleJob, leaves: np.ndarray, resolutions: Sequence[float], seeds: range, runner: Runner
) -> list[NestedRuns]:
    if job.n_cells <= LARGE_DATA:
        return sweep_subsamples(job, resolutions, seeds, runner)
    order = np.argsort(leaves, kind="stable")  # going leaf by leaf keeps the graphs in cache
    job = replace(job, resampler=job.resampler.reordered(order))
    sweeps = sweep_subsamples(job, resolutions, seeds, runner)
    position = np.argsort(order)
    return [sweep._replace(pieces=sweep.pieces.take(position)) for sweep in sweeps]
