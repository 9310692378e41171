"""All resolutions of one subsample, held as pieces that no run cuts."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._runs import Runner, grid
from .subsamples import SubsampleJob


class NestedRuns(NamedTuple):
    """Each cell's piece, and each piece's cluster at each resolution."""

    pieces: np.ndarray  # the number of pieces stands for a cell that was left out
    labels: np.ndarray  # resolution × piece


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
                done[task.seed] = _nest([runs[at] for at in resolutions], job.cells(task.seed), job.n_cells)
    return [done[seed] for seed in seeds]


def _nest(partitions: list[np.ndarray], cells: np.ndarray, n_cells: int) -> NestedRuns:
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
