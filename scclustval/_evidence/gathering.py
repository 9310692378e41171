"""The costly part of all advice: one fine clustering, and runs on subsamples. It needs no labels."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._clustering import Method
from .._core import checks, one_blas_thread, timed, warn
from .._graphs import Resampler, dense_coordinates
from .._runs import Runner
from .._stability import (
    Ensemble,
    NestedRuns,
    SubsampleJob,
    check_fraction,
    choose_resolutions,
    open_ensemble,
    sweep_subsamples,
)
from .accidents import find_originals
from .leaves import settle_leaves
from .study import Study

RESOLUTIONS = tuple(float(f"{2 ** (step / 3):.2g}") for step in range(-14, 7))  # 0.039 to 4
LARGE_DATA = 50_000  # cells; with more, fewer runs are enough and each is dearer

_MOST_RUNS = ((500_000, 4), (LARGE_DATA, 6))  # above so many cells
_FURTHEST_RESOLUTION = 5  # as a ratio to a default one that it stands for
_EXACT_NEIGHBORS = 10_000  # cells; with more, subsamples deepen a stored graph and do not search


@dataclass(frozen=True)
class RunPlan:
    """Which runs to do. The resolutions ascend, and `None` stands for the default ones."""

    random_state: int
    n_subsamples: int = 20
    fraction: float = 0.8
    resolutions: Sequence[float] | None = None
    method: Method = field(default_factory=Method)

    def check(self, n_cells: int) -> None:
        """Refuse arguments that give no runs on this many cells."""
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

    study: Study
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
        """The cells that repeat another."""
        return 0 if self.originals is None else len(self.originals) - len(np.unique(self.originals))


def affordable_seeds(first: int, n_wanted: int, n_cells: int) -> range:
    """List the seeds of some runs, fewer on large data."""
    most = next((count for limit, count in _MOST_RUNS if n_cells > limit), n_wanted)
    return range(first, first + min(n_wanted, most))


@contextmanager
def gather_evidence(study: Study, plan: RunPlan, runner: Runner) -> Iterator[Evidence]:
    """Find the leaves, and cluster each subsample at every resolution."""
    seed, space = plan.random_state, study.space
    assert space.points is not None
    resampler = space.resampler(plan.fraction, seed, runner.threads, exact_up_to=_EXACT_NEIGHBORS)
    adjacency = resampler.whole() if space.adjacency is None else space.adjacency
    resolutions = choose_resolutions(plan.resolutions, plan.method, adjacency, RESOLUTIONS)
    weights = _weigh(resolutions, choose_resolutions(None, plan.method, adjacency, RESOLUTIONS))
    with open_ensemble(adjacency, plan.method, runner, description="Seeds") as whole_runs:
        with timed("leaves"):
            whole_runs.run(resolutions[-1:], [seed])
            with one_blas_thread():
                positions = dense_coordinates(space.points, space.metric)
            leaves = settle_leaves(whole_runs.labels(resolutions[-1], seed), positions, adjacency)
        job = SubsampleJob(resampler, float(plan.fraction), plan.method, finest=2 * resolutions[-1])
        seeds = affordable_seeds(seed, plan.n_subsamples, job.n_cells)
        sweeps = _sweep(job, leaves, resolutions, seeds, runner)
        originals = find_originals(positions)
        yield Evidence(
            study,
            positions,
            originals,
            adjacency,
            resampler,
            resolutions,
            weights,
            leaves,
            sweeps,
            whole_runs,
        )


def _weigh(resolutions: Sequence[float], defaults: Sequence[float]) -> np.ndarray:
    """Interpolate the default resolutions, for which the rules are made, from those that are run."""
    given, wanted = np.log(resolutions), np.log(defaults)
    if np.abs(wanted[:, None] - given).min(axis=1).max() > np.log(_FURTHEST_RESOLUTION):
        warn(
            f"The verdicts and levels are made for resolutions that cover {defaults[0]:.2g} to "
            f"{defaults[-1]:.2g}, and `resolutions` leaves much of that range out. You may get too many or "
            "too few clusters. Add resolutions, or leave the argument out."
        )
    return np.array([np.interp(wanted, given, one).sum() for one in np.eye(len(given))])


@timed("subsamples")
def _sweep(
    job: SubsampleJob, leaves: np.ndarray, resolutions: Sequence[float], seeds: range, runner: Runner
) -> list[NestedRuns]:
    """Cluster the subsamples. On large data the cells go leaf by leaf, which keeps their graphs in cache."""
    if job.n_cells <= LARGE_DATA:
        return sweep_subsamples(job, resolutions, seeds, runner)
    order = np.argsort(leaves, kind="stable")
    job, position = replace(job, resampler=job.resampler.reordered(order)), np.argsort(order)
    sweeps = sweep_subsamples(job, resolutions, seeds, runner)
    return [sweep._replace(pieces=sweep.pieces.take(position)) for sweep in sweeps]
