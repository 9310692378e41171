"""Find the resolution at which a graph gives about the clusters that a column has."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core import contingency
from .ensemble import Ensemble
from .subsamples import STABLE_JACCARD, UNSTABLE_JACCARD

_N_SEEDS = 3
_OCTAVES = np.arange(-8.0, 5.0)  # around the objective's natural resolution
_MIN_GAIN = 0.01
_MIN_CELLS = 5


class Match(NamedTuple):
    """A resolution, and the clusters that come back only far from it."""

    resolution: float
    is_recorded: bool
    elsewhere: list[int]


class _Score(NamedTuple):
    agreement: float  # the mean of the cells' ECS and the clusters' Jaccard indices
    jaccard: np.ndarray
    n_clusters: int


def match_resolution(
    ensemble: Ensemble, codes: np.ndarray, recorded: float | None, unit: float, first_seed: int
) -> Match:
    """Believe the record if it gives as many clusters, or nothing does clearly better. -1 is no label."""
    seeds, labelled = range(first_seed, first_seed + _N_SEEDS), codes >= 0
    known: dict[float, list[_Score]] = {}

    def score(resolutions: Sequence[float], seeds: Sequence[int]) -> None:
        ensemble.run(resolutions, seeds)
        for at in resolutions:
            known[at] = [_score(codes[labelled], ensemble.labels(at, seed)[labelled]) for seed in seeds]

    def best() -> float:
        means = {at: np.mean([run.agreement for run in known[at]]) for at in sorted(known)}
        tied = [at for at, mean in means.items() if mean >= max(means.values()) - 1e-9]
        return tied[len(tied) // 2]

    if recorded is not None:
        score([recorded], seeds)
        wanted = np.count_nonzero(np.bincount(codes[labelled]) >= _MIN_CELLS)
        if any(run.n_clusters == wanted and run.agreement > 0.5 for run in known[recorded]):
            return Match(recorded, True, [])
    score([at for at in _rounded(unit * 2**_OCTAVES) if at not in known], seeds[:1])
    score(_rounded(best() * 2 ** (np.arange(-2, 3) / 3)), seeds)
    chosen = best()
    score([chosen], seeds)
    if recorded is not None:
        gain = min(run.agreement for run in known[chosen]) - max(run.agreement for run in known[recorded])
        chosen = chosen if gain > _MIN_GAIN else recorded
    near = np.max(
        [run.jaccard for at in known if chosen / 2 <= at <= chosen * 2 for run in known[at]], axis=0
    )
    anywhere = np.max([run.jaccard for runs in known.values() for run in runs], axis=0)
    elsewhere = np.flatnonzero((near < UNSTABLE_JACCARD) & (anywhere >= STABLE_JACCARD))
    return Match(chosen, chosen == recorded, elsewhere.tolist())


def _score(codes: np.ndarray, labels: np.ndarray) -> _Score:
    table = contingency(codes, labels)
    jaccard = table.jaccard[table.best_per_row(table.jaccard)]
    agreement = (table.ecs @ table.counts / len(codes) + jaccard.mean()) / 2
    return _Score(float(agreement), jaccard, int(np.count_nonzero(table.column_sizes >= _MIN_CELLS)))


def _rounded(resolutions: np.ndarray) -> list[float]:
    return [float(f"{resolution:.3g}") for resolution in resolutions]
