"""Find the candidate numbers of clusters, and test each until its verdict is clear.

The rule and the evidence for it are in `docs/methods.md`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from .._core import Matrix, Threads, distances_between, timed
from .._runs import Runner, Session
from ..metrics import Settings, hplus_of, is_scorable, valley_depths
from .ensemble import Consensus, Ensemble, open_ensemble
from .subsamples import STABLE_JACCARD, Recovery, SubsampleJob, recover

DEFAULT_RESOLUTIONS = tuple(float(f"{2 ** (step / 3):.2g}") for step in range(-14, 7))  # 0.039 to 4

MIN_ECC = 0.9
MAX_HPLUS = 0.4
MIN_VALLEY = 0.5
MIN_CLUSTER_CELLS = 5  # fewer are stray or isolated cells, which neither count as a cluster nor fail one
HPLUS_MARGIN = 0.005  # some five standard errors of the sampled estimate

_SCREENING_SEEDS, _SECOND_ROUND_SEEDS, _FIRST_ROUND_SUBSAMPLES = 3, 8, 6
_BEYOND_DOUBT = 0.98
_MAX_CLUSTERS = 300  # more than that are fragments
_HPLUS_PAIRS = 200_000


@dataclass
class Candidate:
    """A number of clusters, and the evidence gathered about it. NaN means not measured."""

    k: int
    resolution: float
    consensus: Consensus  # its labels have k clusters; its ECC covers all runs at the resolution
    frequency: float
    recovery: Recovery | None = None
    hplus: float = np.nan
    valley: float = np.nan
    in_continuum: bool = False

    @property
    def ecc(self) -> float:
        """The mean ECC."""
        return self.consensus.statistics["ecc_mean"]

    @property
    def n_sizeable(self) -> int:
        """The number of clusters that count. As labels go by size, they are the first."""
        return int(np.count_nonzero(np.bincount(self.consensus.labels) >= MIN_CLUSTER_CELLS))

    def weakest_jaccard(self, quantile: float = 0.5) -> float:
        """Take a quantile of each cluster's Jaccard indices in subsamples, and return the lowest."""
        return (
            self.recovery.jaccard.quantile(quantile).iloc[: self.n_sizeable].min()
            if self.recovery
            else np.nan
        )

    @property
    def faults(self) -> list[str]:
        """The reasons why it is not stable."""
        jaccard, reasons = self.weakest_jaccard(), []
        if self.ecc < MIN_ECC:
            reasons.append(f"changes with the seed (ECC {_down(self.ecc)} < {MIN_ECC})")
        if jaccard < STABLE_JACCARD:
            reasons.append(f"a cluster changes in subsamples (Jaccard {_down(jaccard)} < {STABLE_JACCARD})")
        if not self.hplus <= MAX_HPLUS:
            reasons.append(f"the distances do not bear it out (H+ {self.hplus:.3f} > {MAX_HPLUS})")
        if self.in_continuum:
            reasons.append(f"cuts a continuum (deepest valley {_down(self.valley)} < {MIN_VALLEY})")
        return reasons


def _down(value: float) -> str:
    """Round down, so that a value under a threshold never prints as equal to it."""
    return f"{np.floor(value * 100) / 100:.2f}"


def assess(
    adjacency: sparse.csr_matrix,
    points: Matrix,
    metric: str,
    job: SubsampleJob,
    resolutions: Sequence[float],
    seeds: Sequence[int],
    subsample_seeds: Sequence[int],
    runner: Runner,
) -> tuple[list[Candidate], pd.DataFrame]:
    """Return the candidates, by k, and the table of runs. The dearest test, subsampling, comes last."""
    with timed("seeds"), open_ensemble(adjacency, job.method, runner, description="Seeds") as ensemble:
        candidates = _find_candidates(ensemble, resolutions, seeds)
    with timed("separation"):
        _measure_separation(candidates, points, metric, seeds[0], runner.threads)
    with timed("subsamples"), runner.open(job, "Subsamples") as session:
        _subsample(candidates, job, session, subsample_seeds)
    # One valley is enough for all: in a fine clustering, every cluster may have a close sibling.
    reproducible = [candidate for candidate in candidates if not candidate.faults]
    if not any(candidate.valley >= MIN_VALLEY for candidate in reproducible):
        for candidate in reproducible:
            candidate.in_continuum = True
    return candidates, ensemble.runs


def recommend(candidates: Sequence[Candidate]) -> Candidate | None:
    """Take the finest stable candidate, or the one with a cluster fewer if that has a clearly lower H+."""
    stable = {
        c.n_sizeable: c for c in sorted(candidates, key=lambda c: -c.k) if not c.faults
    }  # fewest strays
    if not stable:
        return None
    finest, coarser = stable[max(stable)], stable.get(max(stable) - 1)
    return coarser if coarser and coarser.hplus < finest.hplus - HPLUS_MARGIN else finest


def _find_candidates(
    ensemble: Ensemble, resolutions: Sequence[float], seeds: Sequence[int]
) -> list[Candidate]:
    """Screen all resolutions with a few seeds, then give more seeds to the candidates still in doubt."""
    first, worth_screening = ensemble.run(resolutions, seeds[:1]), []
    for _, stretch in first["resolution"].groupby(first["k"].diff().ne(0).cumsum()):
        # Where many resolutions in a row give one k, the middle ones speak for all.
        worth_screening += list(stretch)[max(len(stretch) // 2 - 1, 0) :][:3]
    counts = (
        ensemble.run(worth_screening, seeds[:_SCREENING_SEEDS]).value_counts(["k", "resolution"]).sort_index()
    )
    repeated = counts[counts >= 2]

    def describe(k: int, resolution: float, n_seeds: int) -> Candidate:
        runs = ensemble.run([resolution], seeds[:n_seeds])
        with_k = runs[runs["k"] == k]
        consensus = ensemble.consensus(runs)._replace(labels=ensemble.consensus(with_k).labels)
        return Candidate(k, resolution, consensus, len(with_k) / len(runs))

    candidates = {}
    for k, hits in repeated.groupby(level="k"):
        if 1 < k <= _MAX_CLUSTERS:
            best = hits.index.get_level_values("resolution")[hits == hits.max()]
            candidates[k] = describe(k, best[len(best) // 2], _SCREENING_SEEDS)
    # ECC from a few runs is noisy, so only a clear failure drops out early.
    for n_seeds, low, high in (
        (_SECOND_ROUND_SEEDS, MIN_ECC - 0.15, np.inf),
        (len(seeds), MIN_ECC - 0.06, _BEYOND_DOUBT),
    ):
        if in_doubt := [candidate for candidate in candidates.values() if low <= candidate.ecc < high]:
            ensemble.run([candidate.resolution for candidate in in_doubt], seeds[:n_seeds])
            candidates |= {c.k: describe(c.k, c.resolution, n_seeds) for c in in_doubt}
    return [candidate for candidate in candidates.values() if candidate.n_sizeable > 1]


def _measure_separation(
    candidates: Sequence[Candidate], points: Matrix, metric: str, seed: int, threads: Threads
) -> None:
    """Give the candidates their H+ and their deepest valley."""
    if not (scorable := [candidate for candidate in candidates if is_scorable(candidate.consensus.labels)]):
        return
    distances = distances_between(points, metric)
    settings = Settings(n_pairs=_HPLUS_PAIRS, random_state=seed)
    results = hplus_of(distances, [candidate.consensus.labels for candidate in scorable], settings, threads)
    for candidate, result in zip(scorable, results, strict=True):
        candidate.hplus = result.value
        candidate.valley = valley_depths(points, candidate.consensus.labels).max()


def _subsample(
    candidates: Sequence[Candidate], job: SubsampleJob, session: Session, seeds: Sequence[int]
) -> None:
    """Test the candidates that have no fault yet, going on only with those still in doubt."""
    for candidate in candidates:
        if not candidate.faults:
            candidate.recovery = Recovery(candidate.consensus.labels)

    def run(chosen: Sequence[Candidate], seeds: Sequence[int]) -> None:
        recover(job, session, [(c.resolution, c.recovery) for c in chosen if c.recovery], seeds)

    def is_in_doubt(candidate: Candidate) -> bool:
        return (
            candidate.weakest_jaccard(0.8) >= STABLE_JACCARD
            and candidate.weakest_jaccard(0.2) < _BEYOND_DOUBT
        )

    run(candidates, seeds[:_FIRST_ROUND_SUBSAMPLES])
    run(list(filter(is_in_doubt, candidates)), seeds[_FIRST_ROUND_SUBSAMPLES:])


def rank(candidates: Sequence[Candidate]) -> pd.DataFrame:
    """List the recommended candidate, the other stable ones from fine to coarse, and the rest by ECC."""
    best = recommend(candidates)
    ranked = sorted(candidates, key=lambda c: (c is not best, len(c.faults), -c.ecc if c.faults else 0, -c.k))

    def reason(candidate: Candidate) -> str:
        passed = "holds across seeds and subsamples"
        if best and candidate.k > best.k and candidate.n_sizeable <= best.n_sizeable:
            passed += f", but adds only clusters of under {MIN_CLUSTER_CELLS} cells"
        elif best and candidate.k > best.k:
            passed += f", but its extra cluster raises H+ from {best.hplus:.3f} to {candidate.hplus:.3f}"
        return "; ".join(candidate.faults) or passed

    rows = [
        {
            "k": candidate.k,
            "rank": position,
            "stable": not candidate.faults,
            "recommended": candidate is best,
            "resolution": candidate.resolution,
            "ecc": candidate.ecc,
            "jaccard": candidate.weakest_jaccard(),
            "hplus": candidate.hplus,
            "valley": candidate.valley,
            "frequency": candidate.frequency,
            "n_runs": candidate.consensus.statistics["n_runs"],
            "n_subsamples": len(candidate.recovery.jaccard) if candidate.recovery else 0,
            "reason": reason(candidate),
        }
        for position, candidate in enumerate(ranked, 1)
    ]
    types: dict[str, type] = {"k": int, "rank": int, "stable": bool, "recommended": bool}
    types |= dict.fromkeys(["resolution", "ecc", "jaccard", "hplus", "valley", "frequency"], float)
    types |= {"n_runs": int, "n_subsamples": int, "reason": object}
    return pd.DataFrame(rows, columns=list(types)).astype(types)  # typed even if there is no candidate
