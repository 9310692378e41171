"""Judge each of the analyst's own clusters. `docs/tree.md` describes the checks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core import members, one_blas_thread, timed
from .._evidence import DoubletFit, Evidence, Geometry, Group, Measurements, Pair, most_similar, of_clusters
from .batches import are_disjoint
from .boundaries import Boundaries, Boundary, ClusterVerdict, cluster_verdicts
from .faults import Deficit, find_deficit, find_doublets
from .merging import Merger, Split, by_strength
from .rules import RULES, Rules

MAX_CLUSTERS = 1000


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

    weighed: Boundaries
    groups: list[Group]
    boundaries: dict[tuple[int, int], Boundary]
    merged: list[list[int]]  # the clusters that belong together, alone or not
    verdicts: dict[int, ClusterVerdict]
    nearest: dict[int, int]
    mixtures: dict[int, Mixture]
    counterparts: dict[int, Counterpart]
    doublets: dict[int, DoubletFit]
    deficits: dict[int, Deficit]


def audit_resolutions(n_clusters: int) -> tuple[float, ...]:
    """Space resolutions as the tree does, and go on upwards if the clusters are very many."""
    highest = max(6, int(np.ceil(3 * np.log2(n_clusters / 6))))
    return tuple(float(f"{2 ** (step / 3):.2g}") for step in range(-14, highest + 1))


@timed("boundaries")
def audit_clusters(
    evidence: Evidence, codes: np.ndarray, measurements: Measurements, rules: Rules = RULES
) -> Audit:
    """Weigh every boundary, and run every check that the data allows. Code -1 is in no cluster."""
    with one_blas_thread():
        by_leaf, groups = of_clusters(evidence, codes, measurements.batch_codes)
        pairs = _adjacent_pairs(by_leaf.geometry, groups, rules)
        weighed = Boundaries(by_leaf, rules, rules.audit_p_value / len(pairs))
        return _judge_clusters(weighed, groups, pairs, codes, measurements)


def _adjacent_pairs(geometry: Geometry, groups: list[Group], rules: Rules) -> list[Pair]:
    """List the pairs to test. A tiny cluster gets its neighbours, but takes the place of no other's."""
    testable = [group for group in groups if geometry.size(group) >= rules.cells_to_judge]
    pairs = geometry.adjacent(testable) if len(testable) > 1 else []
    lacking = set(groups) - {side for sides in pairs for side in sides}
    return sorted({*pairs, *(sides for sides in geometry.adjacent(groups, 1) if lacking.intersection(sides))})


def _judge_clusters(
    weighed: Boundaries,
    groups: list[Group],
    pairs: list[Pair],
    codes: np.ndarray,
    measurements: Measurements,
) -> Audit:
    code_of = {leaf: code for code, group in enumerate(groups) for leaf in group}
    boundaries = {(code_of[a[0]], code_of[b[0]]): weighed.between((a, b)) for a, b in pairs}
    testable = [
        code
        for code, group in enumerate(groups)
        if weighed.geometry.size(group) >= weighed.rules.cells_to_judge
    ]

    merger = Merger(weighed, [groups[code] for code in testable])
    merger.merge_all(lambda boundary: boundary.verdict == "arbitrary", by_strength)
    merged = [sorted({code_of[leaf] for leaf in group}) for group in merger.groups]
    merged += [[code] for code in range(len(groups)) if code not in testable]
    judged = _verdicts(weighed, groups, pairs, merger)
    nearest = {
        code: _closest(code, {code_of[leaf] for leaf in judged[code].nearest}, groups, weighed)
        for code in judged
    }

    mixtures = {code: found for code in testable if (found := _find_mixture(weighed, groups[code]))}
    counterparts = _find_counterparts(weighed, groups, testable) if weighed.evidence.batches else {}
    doublets, deficits = _check_expression(measurements, codes, testable, nearest, weighed.rules)
    return Audit(
        weighed,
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


def _verdicts(
    weighed: Boundaries, groups: list[Group], pairs: list[Pair], merger: Merger
) -> dict[int, ClusterVerdict]:
    """Judge a merged cluster by its first merge, and any other against its neighbours as they then are."""
    before = cluster_verdicts({sides: weighed.between(sides) for sides in pairs})
    found = {group: standing._replace(verdict="too small") for group, standing in before.items()}
    if len(merger.groups) > 1:
        found |= cluster_verdicts(weighed.among(merger.groups))
    for split in merger.merges:
        for own, other in (split.sides, split.sides[::-1]):
            found[own] = ClusterVerdict("arbitrary", other, split.boundary)
    return {code: found[group] for code, group in enumerate(groups)}


def _closest(code: int, candidates: set[int], groups: list[Group], weighed: Boundaries) -> int:
    """Pick, among the clusters of a merged neighbour, the one with the nearest centroid."""
    ordered = sorted(candidates)
    own, *others = weighed.geometry.centroids([groups[at] for at in (code, *ordered)])
    return ordered[int(np.linalg.norm(np.array(others) - own, axis=1).argmin())]


def _find_mixture(weighed: Boundaries, group: Group) -> Mixture | None:
    """Merge a cluster's leaves wherever the tree would or there is no gap, and see what is left."""
    merger = Merger(weighed, [(leaf,) for leaf in group])

    def is_weak(boundary: Boundary) -> bool:
        return not boundary.has_gap or boundary.strength < weighed.rules.mixed_strength

    merger.merge_all(is_weak, by_strength)
    while merger.merge_counterparts():
        merger.merge_all(is_weak, by_strength)
    least = min(
        max(weighed.rules.population_share * weighed.geometry.size(group), weighed.rules.cells_to_judge),
        weighed.rules.population_cells,
    )
    populations = [part for part in merger.groups if weighed.geometry.size(part) >= least]
    if len(populations) < 2:
        return None
    sizes = sorted(map(weighed.geometry.size, populations), reverse=True)
    return Mixture(sizes, min(weighed.among(populations).values(), key=by_strength))


def _find_counterparts(
    weighed: Boundaries, groups: list[Group], testable: list[int]
) -> dict[int, Counterpart]:
    """Pair the clusters as they are, and again after joining the pieces of each type."""
    batches = weighed.evidence.batches
    assert batches is not None
    splits: list[Split] = []
    for threshold in (-np.inf, weighed.rules.batch_piece_strength):
        merger = Merger(weighed, [groups[code] for code in testable])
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
                    other
                    for other in others
                    if are_disjoint(batches, groups[code], groups[other], weighed.rules)
                }:
                    found[code] = Counterpart(_closest(code, foreign, groups, weighed), split.is_repeated)
    return found


def _check_expression(
    measurements: Measurements,
    codes: np.ndarray,
    testable: Sequence[int],
    nearest: dict[int, int],
    rules: Rules,
) -> tuple[dict[int, DoubletFit], dict[int, Deficit]]:
    _, profiles, quality = measurements
    doublets = find_doublets(profiles, list(testable), rules) if profiles else {}
    singlets = [code for code in testable if code not in doublets]
    if profiles and profiles.shares is not None:
        references = most_similar(profiles, singlets)
    else:
        references = {code: [nearest[code]] for code in singlets}
    cells = members(codes + 1)[1:]
    deficits = {
        code: find_deficit(code, references[code], cells, quality, profiles, rules) for code in singlets
    }
    return doublets, {code: deficit for code, deficit in deficits.items() if deficit}
