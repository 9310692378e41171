"""Judge each of the analyst's own clusters. `docs/tree.md` describes the checks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from .._core import Matrix, members, one_blas_thread, one_hot, timed
from .._expression import Profiles
from .._runs import Runner
from .._stability import SubsampleJob, open_ensemble
from .assessment import Plan, find_leaves, sweep_plan
from .batches import Batches
from .boundaries import Boundary, Judge, Standing, standings
from .doublets import Parents, find_doublets
from .gaps import MAX_P_VALUE
from .geometry import Geometry, Group, Pair
from .leaves import MIN_CELLS
from .merging import Merger, Split, by_strength
from .quality import Deficit, find_deficit, likest
from .tally import Tally
from .tree import THRESHOLDS

MIN_AUDITED_CELLS = 10
MAX_CLUSTERS = 1000
FAMILY_ERROR = 0.05

_MIN_MINORITY_SHARE, _LARGE_MINORITY = 0.05, 200


class Counterpart(NamedTuple):
    """The cluster that is the same kind of cell in other batches."""

    cluster: int
    is_repeated: bool  # whether a like shift sets other clusters apart too


class Mixture(NamedTuple):
    """The cells of each population in a cluster, and the weakest gap between them."""

    sizes: list[int]
    boundary: Boundary


@dataclass
class Audit:
    """The findings, by the code of each cluster."""

    judge: Judge
    batches: Batches | None
    groups: list[Group]
    boundaries: dict[tuple[int, int], Boundary]
    merged: list[list[int]]  # the clusters that belong together, alone or not
    standings: dict[int, Standing]
    nearest: dict[int, int]
    mixtures: dict[int, Mixture]
    counterparts: dict[int, Counterpart]
    doublets: dict[int, Parents]
    deficits: dict[int, Deficit]


class Measurements(NamedTuple):
    """What the data offers besides coordinates. `quality` has a row for each cell, and maybe no column."""

    batch_codes: np.ndarray | None
    profiles: Profiles | None
    quality: pd.DataFrame


def audit_resolutions(n_clusters: int) -> tuple[float, ...]:
    """Space resolutions as the tree does, and go on upwards if the clusters are very many."""
    highest = max(6, int(np.ceil(3 * np.log2(n_clusters / 6))))
    return tuple(float(f"{2 ** (step / 3):.2g}") for step in range(-14, highest + 1))


def audit_clusters(
    adjacency: sparse.csr_matrix,
    points: Matrix,
    metric: str,
    codes: np.ndarray,
    measurements: Measurements,
    job: SubsampleJob,
    plan: Plan,
    runner: Runner,
) -> Audit:
    """Weigh every boundary, and run every check that the data allows. Code -1 is in no cluster."""
    plan = plan.scaled_to(job.n_cells)
    with open_ensemble(adjacency, job.method, runner, description="Leaves") as ensemble:
        positions, fine = find_leaves(ensemble, adjacency, points, metric, plan)
    sweeps = sweep_plan(job, fine, plan, runner)
    with timed("boundaries"), one_blas_thread():
        leaves, groups = _leaves_within(codes, fine, positions)
        geometry = Geometry(positions, adjacency, leaves)
        pairs = _adjacent_pairs(geometry, groups)
        judge = Judge(geometry, Tally(sweeps, leaves), min(MAX_P_VALUE, FAMILY_ERROR / len(pairs)))
        batches = None if measurements.batch_codes is None else Batches(leaves, measurements.batch_codes)
        return _judge_clusters(judge, batches, groups, pairs, codes, measurements)


def _leaves_within(codes: np.ndarray, fine: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, list[Group]]:
    """Cut each cluster by a fine clustering. A sliver joins the nearest piece of its own cluster."""
    leaves, groups, n_leaves = np.empty(len(codes), np.int32), [], 0
    unlabelled, *clusters = members(codes + 1)
    for cells in clusters:
        pieces = pd.factorize(fine[cells], sort=True)[0]
        sizes = np.bincount(pieces)
        centroids = one_hot(pieces).T @ points[cells] / sizes[:, None]
        kept = np.flatnonzero(sizes >= min(MIN_CELLS, sizes.max()))
        piece_of = KDTree(centroids[kept]).query(centroids)[1]
        piece_of[kept] = np.arange(len(kept))
        leaves[cells] = n_leaves + piece_of[pieces]
        groups.append(tuple(range(n_leaves, n_leaves := n_leaves + len(kept))))
    leaves[unlabelled] = n_leaves
    return leaves, groups


def _adjacent_pairs(geometry: Geometry, groups: list[Group]) -> list[Pair]:
    """List the pairs to test. A tiny cluster gets its neighbours, but takes the place of no other's."""
    testable = [group for group in groups if geometry.size(group) >= MIN_AUDITED_CELLS]
    pairs = geometry.adjacent(testable) if len(testable) > 1 else []
    lacking = set(groups) - {side for sides in pairs for side in sides}
    return sorted({*pairs, *(sides for sides in geometry.adjacent(groups, 1) if lacking.intersection(sides))})


def _judge_clusters(
    judge: Judge,
    batches: Batches | None,
    groups: list[Group],
    pairs: list[Pair],
    codes: np.ndarray,
    measurements: Measurements,
) -> Audit:
    code_of = {leaf: code for code, group in enumerate(groups) for leaf in group}
    boundaries = {(code_of[a[0]], code_of[b[0]]): judge((a, b)) for a, b in pairs}
    testable = [code for code, group in enumerate(groups) if judge.geometry.size(group) >= MIN_AUDITED_CELLS]

    merger = Merger(judge, batches, [groups[code] for code in testable])
    merger.merge_all(lambda boundary: boundary.verdict == "arbitrary", by_strength)
    merged = [sorted({code_of[leaf] for leaf in group}) for group in merger.groups]
    merged += [[code] for code in range(len(groups)) if code not in testable]
    judged = _standings(judge, groups, pairs, merger)
    nearest = {
        code: _closest(code, {code_of[leaf] for leaf in judged[code].nearest}, groups, judge)
        for code in judged
    }

    mixtures = {code: found for code in testable if (found := _find_mixture(judge, batches, groups[code]))}
    counterparts = _find_counterparts(judge, batches, groups, testable) if batches else {}
    doublets, deficits = _check_expression(measurements, codes, testable, nearest)
    return Audit(
        judge,
        batches,
        groups,
        boundaries,
        merged,
        judged,
        nearest,
        mixtures,
        counterparts,
        doublets,
        deficits,
    )


def _standings(judge: Judge, groups: list[Group], pairs: list[Pair], merger: Merger) -> dict[int, Standing]:
    """Judge a merged cluster by its first merge, and any other against its neighbours as they then are."""
    before = standings({sides: judge(sides) for sides in pairs})
    found = {group: standing._replace(verdict="too small") for group, standing in before.items()}
    if len(merger.groups) > 1:
        found |= standings(judge.adjacent(merger.groups))
    for split in merger.merges:
        for own, other in (split.sides, split.sides[::-1]):
            found[own] = Standing("arbitrary", other, split.boundary)
    return {code: found[group] for code, group in enumerate(groups)}


def _closest(code: int, candidates: set[int], groups: list[Group], judge: Judge) -> int:
    """Pick, among the clusters of a merged neighbour, the one with the nearest centroid."""
    ordered = sorted(candidates)
    own, *others = judge.geometry.centroids([groups[at] for at in (code, *ordered)])
    return ordered[int(np.linalg.norm(np.array(others) - own, axis=1).argmin())]


def _find_mixture(judge: Judge, batches: Batches | None, group: Group) -> Mixture | None:
    """Merge a cluster's leaves wherever the tree would or there is no gap, and see what is left."""
    merger = Merger(judge, batches, [(leaf,) for leaf in group])

    def is_weak(boundary: Boundary) -> bool:
        return not boundary.has_gap or boundary.strength < THRESHOLDS.recommended

    merger.merge_all(is_weak, by_strength)
    while merger.merge_counterparts():
        merger.merge_all(is_weak, by_strength)
    least = min(max(_MIN_MINORITY_SHARE * judge.geometry.size(group), MIN_AUDITED_CELLS), _LARGE_MINORITY)
    populations = [part for part in merger.groups if judge.geometry.size(part) >= least]
    if len(populations) < 2:
        return None
    sizes = sorted(map(judge.geometry.size, populations), reverse=True)
    return Mixture(sizes, min(judge.adjacent(populations).values(), key=by_strength))


def _find_counterparts(
    judge: Judge, batches: Batches, groups: list[Group], testable: list[int]
) -> dict[int, Counterpart]:
    """Pair the clusters as they are, and again after joining the pieces of each type."""
    splits: list[Split] = []
    for threshold in (-np.inf, THRESHOLDS.recommended):
        merger = Merger(judge, batches, [groups[code] for code in testable])
        merger.merge_all(lambda boundary, limit=threshold: boundary.strength < limit, by_strength)  # type: ignore[misc]
        while merger.merge_counterparts():
            pass
        splits += [split for split in merger.merges if split.is_batch]
    found: dict[int, Counterpart] = {}
    for split in splits:
        sides = [{code for code in testable if groups[code][0] in side} for side in split.sides]
        for own, others in (sides, sides[::-1]):
            for code in own - found.keys():
                if foreign := {
                    other for other in others if batches.are_disjoint(groups[code], groups[other])
                }:
                    found[code] = Counterpart(_closest(code, foreign, groups, judge), split.is_repeated)
    return found


def _check_expression(
    measurements: Measurements, codes: np.ndarray, testable: Sequence[int], nearest: dict[int, int]
) -> tuple[dict[int, Parents], dict[int, Deficit]]:
    _, profiles, quality = measurements
    doublets = find_doublets(profiles, list(testable)) if profiles else {}
    singlets = [code for code in testable if code not in doublets]
    if profiles and profiles.shares is not None:
        references = likest(profiles, singlets)
    else:
        references = {code: [nearest[code]] for code in singlets}
    cells = members(codes + 1)[1:]
    deficits = {code: find_deficit(code, references[code], cells, quality, profiles) for code in singlets}
    return doublets, {code: deficit for code, deficit in deficits.items() if deficit}
