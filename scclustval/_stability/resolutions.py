"""Find the resolution at which a graph gives a number of clusters, or about the clusters of a column."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.checks import listing
from .._core.contingencies import contingency
from .._core.messages import warn
from .ensemble import Ensemble
from .subsamples import STABLE_JACCARD, UNSTABLE_JACCARD

_PROBE_SEEDS = 3

# The search for a number of clusters.
_LOWEST, _HIGHEST = 1e-6, 1e6  # in units of the objective's natural resolution
_EDGE_PRECISION = 1.1  # as a ratio of resolutions, for a k that has been seen
_SEARCH_PRECISION = 1.005  # and for one that has not

# The search for a column's clusters.
_OCTAVES = np.arange(-8.0, 5.0)  # around the objective's natural resolution
_MIN_GAIN = 0.01
_MIN_CELLS = 5


class Match(NamedTuple):
    """A resolution, and the clusters that come back only far from it."""

    resolution: float
    is_recorded: bool
    elsewhere: list[int]


class _Likeness(NamedTuple):
    """How close one run comes to a column of labels."""

    agreement: float  # the mean of the cells' ECS and the clusters' Jaccard indices
    jaccard: np.ndarray
    n_clusters: int


def sweep_targets(
    ensemble: Ensemble, targets: Sequence[int], seeds: Sequence[int], unit: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Run all seeds at a resolution for each target. Return the runs, and which targets they reached."""
    chosen = _choose_for_targets(ensemble, targets, seeds, unit)
    probed = ensemble.runs
    closest = probed["resolution"][(probed["k"] - targets[0]).abs().idxmin()]
    runs = ensemble.run(sorted(set(chosen.values())) or [closest], seeds)
    search = pd.DataFrame({"k": targets, "resolution": [chosen.get(target, np.nan) for target in targets]})
    search["reached"] = search["k"].isin(runs["k"])
    search["resolution"] = search["resolution"].where(search["reached"])
    if missed := search.loc[~search["reached"], "k"].tolist():
        warn(
            f"`n_clusters`: k = {listing(missed, 30)} cannot be reached. The resolutions tried gave "
            f"{probed['k'].min()} to {probed['k'].max()} clusters. A clustering has at least as many as the "
            "graph has components, and k can jump."
        )
    return runs, search


def match_resolution(
    ensemble: Ensemble, codes: np.ndarray, recorded: float | None, unit: float, first_seed: int
) -> Match:
    """Believe the record if it gives as many clusters, or nothing does clearly better. -1 is no label."""
    seeds = range(first_seed, first_seed + _PROBE_SEEDS)
    labelled = codes >= 0
    codes = codes[labelled]
    probed: dict[float, list[_Likeness]] = {}

    def probe(resolutions: Sequence[float], seeds: Sequence[int]) -> None:
        ensemble.run(resolutions, seeds)
        for resolution in resolutions:
            runs = (ensemble.labels(resolution, seed)[labelled] for seed in seeds)
            probed[resolution] = [_likeness(codes, labels) for labels in runs]

    if recorded is not None:
        probe([recorded], seeds)
        n_clusters = np.count_nonzero(np.bincount(codes) >= _MIN_CELLS)
        if any(run.n_clusters == n_clusters and run.agreement > 0.5 for run in probed[recorded]):
            return Match(recorded, True, [])

    probe([octave for octave in _rounded(unit * 2**_OCTAVES) if octave not in probed], seeds[:1])
    probe(_rounded(_closest(probed) * 2 ** (np.arange(-2, 3) / 3)), seeds)
    chosen = _closest(probed)
    probe([chosen], seeds)
    if recorded is not None:
        gain = min(run.agreement for run in probed[chosen]) - max(run.agreement for run in probed[recorded])
        chosen = chosen if gain > _MIN_GAIN else recorded

    jaccard = {
        resolution: np.max([run.jaccard for run in runs], axis=0) for resolution, runs in probed.items()
    }
    nearby = [jaccard[resolution] for resolution in jaccard if chosen / 2 <= resolution <= chosen * 2]
    is_lost_nearby = np.max(nearby, axis=0) < UNSTABLE_JACCARD
    is_stable_somewhere = np.max(list(jaccard.values()), axis=0) >= STABLE_JACCARD
    return Match(chosen, chosen == recorded, np.flatnonzero(is_lost_nearby & is_stable_somewhere).tolist())


def _choose_for_targets(
    ensemble: Ensemble, targets: Sequence[int], seeds: Sequence[int], unit: float
) -> dict[int, float]:
    """Choose a resolution for each target: the middle of the range that gives it most often.

    A target that no probe gave gets the resolution where k jumps over it, as more seeds may find it
    there. One outside the range of k gets none.
    """
    probes = [0.1 * unit, unit]
    while probes:
        ensemble.run(probes, seeds[:_PROBE_SEEDS])
        probes = _next_probes(ensemble.runs, targets, unit)
    runs = ensemble.runs
    mean_k = runs.groupby("resolution")["k"].mean()
    chosen = {}
    for target in targets:
        hits = runs.loc[runs["k"] == target, "resolution"].value_counts().sort_index()
        if len(hits):
            best = hits.index[hits == hits.max()].to_numpy()
            log_middle = np.log(best[0] * best[-1]) / 2
            chosen[target] = float(best[np.abs(np.log(best) - log_middle).argmin()])
        elif mean_k.min() < target < mean_k.max():
            chosen[target] = float(mean_k.index[np.argmax(mean_k > target)])
    return chosen


def _next_probes(runs: pd.DataFrame, targets: Sequence[int], unit: float) -> list[float]:
    """Widen the range until it spans the targets, and halve the gaps at the edges of each target."""
    mean_k = runs.groupby("resolution")["k"].mean()
    seen = set(runs["k"])
    lowest, highest = mean_k.index[0], mean_k.index[-1]
    probes = set()
    if mean_k[lowest] > targets[0] and lowest > _LOWEST * unit:
        probes.add(lowest / 10)
    if mean_k[highest] < targets[-1] and highest < _HIGHEST * unit:
        probes.add(highest * 3)
    for target in targets:
        precision = _EDGE_PRECISION if target in seen else _SEARCH_PRECISION
        for edge in (target - 0.5, target + 0.5):
            gaps = ((low, high) for low, high in pairwise(mean_k.index) if mean_k[low] <= edge < mean_k[high])
            low, high = next(gaps, (1, 1))
            if high / low > precision:
                probes.add(np.sqrt(low * high))
    return sorted({float(f"{probe:.4g}") for probe in probes} - set(mean_k.index))


def _closest(probed: dict[float, list[_Likeness]]) -> float:
    """Take the middle one of the resolutions that tie for the highest mean agreement."""
    means = {resolution: np.mean([run.agreement for run in runs]) for resolution, runs in probed.items()}
    tied = sorted(resolution for resolution, mean in means.items() if mean >= max(means.values()) - 1e-9)
    return tied[len(tied) // 2]


def _likeness(codes: np.ndarray, labels: np.ndarray) -> _Likeness:
    table = contingency(codes, labels)
    jaccard = table.jaccard[table.best_per_row(table.jaccard)]
    agreement = (table.ecs @ table.counts / len(codes) + jaccard.mean()) / 2
    return _Likeness(float(agreement), jaccard, int(np.count_nonzero(table.column_sizes >= _MIN_CELLS)))


def _rounded(resolutions: np.ndarray) -> list[float]:
    return [float(f"{resolution:.3g}") for resolution in resolutions]
