"""Runs on the graphs of subsamples, and how well they recover a clustering."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._clustering.community import Clusterer, Method
from .._core import checks
from .._core.contingencies import contingency
from .._core.digests import digest
from .._core.labels import describe_scores
from .._errors import InputValueError
from .._graphs.space import Resampler, draw_cells
from .._runs.runner import Job, Run, Runner, Session, Task, grid

STABLE_JACCARD, UNSTABLE_JACCARD = 0.85, 0.6  # scclusteval's reading


class NestedRuns(NamedTuple):
    """Each cell's piece, and each piece's cluster at each resolution."""

    pieces: np.ndarray  # the number of pieces stands for a cell that was left out
    labels: np.ndarray  # resolution × piece


@dataclass
class SubsampleJob(Job):
    """A task's seed picks its cells. All resolutions of one seed share one graph."""

    resampler: Resampler
    fraction: float
    method: Method
    finest: float | None = None  # if given, one run at this resolution serves all others

    def __post_init__(self) -> None:
        self.n_cells = self.resampler.n_cells
        self.n_labels = round(self.fraction * self.n_cells)

    def cells(self, seed: int) -> np.ndarray:
        """List the cells that the runs of a seed label."""
        return draw_cells(self.n_cells, self.fraction, seed)

    def fingerprint(self) -> str:
        """Hash what the graphs are made from, and all settings."""
        recipe, arrays = self.resampler.identity()
        pieces = "" if self.finest is None else f" pieces at {self.finest!r}"
        return digest("subsamples", self.method.identity, f"{recipe} {self.fraction}{pieces}", *arrays)

    def batches(self, tasks: Sequence[Task]) -> list[list[Task]]:
        seed = attrgetter("seed")
        return [list(batch) for _, batch in groupby(sorted(tasks, key=seed), seed)]

    def __call__(self, batch: Sequence[Task]) -> list[Run]:
        """Build one subsample's graph and cluster it at each resolution."""
        clusterer = Clusterer(self.resampler.graph(self.cells(batch[0].seed)), self.method)
        if self.finest is None:
            return [clusterer(*task) for task in batch]
        return clusterer.sweep([task.resolution for task in batch], batch[0].seed, self.finest)


class Recovery:
    """How well the runs on subsamples recover one clustering. Cells with the code -1 are ignored."""

    def __init__(self, codes: np.ndarray) -> None:
        self._codes = codes
        self.sizes = np.bincount(codes[codes >= 0])
        self._by_seed: dict[int, np.ndarray] = {}
        # Integer sums do not depend on the order in which runs arrive.
        self._totals = np.zeros(len(codes), np.int64)
        self._times_drawn = np.zeros(len(codes), np.int32)

    def add(self, seed: int, cells: np.ndarray, labels: np.ndarray) -> None:
        """Match each cluster, as far as it was sampled, to its best counterpart in one run."""
        labelled = self._codes[cells] >= 0
        self._by_seed[seed] = np.full(len(self.sizes), np.nan)
        if labelled.any():
            cells = cells[labelled]
            table = contingency(self._codes[cells], labels[labelled])
            best = table.best_per_row(table.jaccard)
            self._by_seed[seed][table.rows[best]] = table.jaccard[best]
            self._totals[cells] += np.rint(table.jaccard * 2**32).astype(np.int64)[table.entry_of_cell]
            self._times_drawn[cells] += 1

    @property
    def jaccard(self) -> pd.DataFrame:
        """The best Jaccard index of each cluster (column) in each subsample, NaN if it was not drawn."""
        return pd.DataFrame.from_dict(self._by_seed, orient="index").sort_index()

    @property
    def cell_scores(self) -> np.ndarray:
        """The mean Jaccard index of each cell's cluster and the one it landed in."""
        return self._totals / 2**32 / np.where(self._times_drawn > 0, self._times_drawn, np.nan)

    def table(self, names: Iterable[str]) -> pd.DataFrame:
        """Describe each cluster, with a verdict on its median Jaccard index."""
        spread = pd.DataFrame(
            describe_scores(column.dropna().to_numpy(), "jaccard") for _, column in self.jaccard.items()
        )
        median = spread["jaccard_median"]
        cases = [median >= STABLE_JACCARD, median >= UNSTABLE_JACCARD, median.notna()]
        verdict = np.select(cases, ["stable", "doubtful", "unstable"], "never sampled")
        table = pd.DataFrame(
            {"cluster": list(names), "n_cells": self.sizes, "jaccard": median, "verdict": verdict}
        )
        return table.join(spread)


def check_fraction(fraction: float, n_cells: int) -> float:
    """Return the share of the cells in a subsample, if it leaves enough to cluster."""
    if round(checks.number("fraction", fraction, maximum=1) * n_cells) < 3:
        raise InputValueError(f"`fraction`={fraction} of {n_cells} cells leaves fewer than three to cluster.")
    return float(fraction)


def recover(
    job: SubsampleJob, session: Session, targets: Sequence[tuple[float, Recovery]], seeds: Sequence[int]
) -> None:
    """Run the seeds at each target's resolution, and add the runs to its recovery."""
    cells = lru_cache(1)(job.cells)
    for task, run in session(grid(sorted({resolution for resolution, _ in targets}), seeds)):
        for resolution, recovery in targets:
            if resolution == task.resolution:
                recovery.add(task.seed, cells(task.seed), run.labels)


def sweep_subsamples(
    job: SubsampleJob, resolutions: Sequence[float], seeds: Sequence[int], runner: Runner
) -> list[NestedRuns]:
    """Cluster each seed's subsample at ascending resolutions."""
    pending: dict[int, dict[float, np.ndarray]] = defaultdict(dict)
    done = {}
    with runner.open(job, "Subsamples") as session:
        for task, run in session(grid(resolutions, seeds)):
            pending[task.seed][task.resolution] = run.labels
            if len(pending[task.seed]) == len(resolutions):
                runs = pending.pop(task.seed)
                partitions = [runs[resolution] for resolution in resolutions]
                done[task.seed] = _nest(partitions, job.cells(task.seed), job.n_cells)
    return [done[seed] for seed in seeds]


def _nest(partitions: list[np.ndarray], cells: np.ndarray, n_cells: int) -> NestedRuns:
    """Make a piece of the cells that share their cluster in every partition."""
    weights = np.random.default_rng(0).integers(2**63, size=len(partitions), dtype=np.uint64)
    signatures = np.zeros(len(cells), np.uint64)  # a 64-bit hash of each cell's labels
    for labels, weight in zip(partitions, weights, strict=True):
        signatures += labels * weight
    codes, distinct = pd.factorize(signatures)
    member = np.empty(len(distinct), np.intp)
    member[codes] = np.arange(len(codes))
    pieces = np.full(n_cells, len(distinct), np.min_scalar_type(len(distinct)))
    pieces[cells] = codes
    return NestedRuns(pieces, np.array([labels[member] for labels in partitions]))
