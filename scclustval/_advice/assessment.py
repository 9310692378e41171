"""From the evidence to a tree of clusters, with an audit of each level and the scores of every cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._core.messages import timed, warn
from .._errors import InputValueError
from .._evidence.cuts import Cut, label_cuts, score_cuts
from .._evidence.gathering import Evidence
from .._evidence.geometry import Group, Pair
from .._evidence.groups import GroupEvidence
from .._runs.threads import Threads, one_blas_thread
from .audit import Audit, audit_groups
from .boundaries import Boundaries
from .findings import Verdict
from .merging import Merge, joined
from .rules import RULES, Rules
from .tree import Tree, grow_tree
from .verdicts import BoundaryVerdict, CodePair, Verdicts, judge_alone, ordered


class Fork(NamedTuple):
    """Where a cut divides a cluster of the one before.

    Taken whole, a side of several cell types can hide a gap, or hide the one place where the sides touch. So
    a fork has the verdict of the weakest boundary that crosses it.
    """

    merge: Merge
    weakest: BoundaryVerdict
    cut: Audit  # unless that is a level, it has a verdict on this boundary only
    codes: CodePair  # of the two sides in that cut
    level: str  # the coarsest that keeps the sides apart, if any does

    @property
    def has_gap(self) -> bool:
        return self.weakest.verdict == "distinct"

    @property
    def sets_types_apart(self) -> bool:
        """Whether it has a gap that batches cannot explain."""
        return self.has_gap and not self.merge.is_batch and not self.merge.boundary.may_be_batch


@dataclass
class Assessment:
    """The tree. Its cuts, levels and forks go by their number of clusters, k, which is two or more."""

    evidence: Evidence
    boundaries: Boundaries
    tree: Tree
    names: list[str]  # of as many clusters as there are leaves; a cut takes the first
    cuts: dict[int, Cut]
    audits: dict[int, Audit]  # of the levels

    def groups(self, k: int) -> list[Group]:
        return self.cuts[k].groups if k > 1 else [tuple(range(len(self.names)))]

    @cached_property
    def crossings(self) -> dict[int, dict[int, CodePair]]:
        """For each level, the weakest boundary across each fork above it."""
        sides = {k: merge.boundary.sides for k, merge in enumerate(self.tree.merges, 2)}
        return {
            level: {k: _weakest_across(audit, sides[k]) for k in range(2, level + 1)}
            for level, audit in self.audits.items()
        }

    @cached_property
    def forks(self) -> dict[int, Fork]:
        """The fork that each cut adds, as the recommended level sees it, or else the fine level."""
        levels, forks = self.tree.levels, {}
        for k, merge in enumerate(self.tree.merges, 2):
            groups = self.groups(k)
            a, b = ordered(*map(groups.index, merge.boundary.sides))
            weakest = alone = judge_alone(self.boundaries, groups[a], groups[b])
            if k <= levels.fine:
                seen_at = levels.recommended if k <= levels.recommended else levels.fine
                weakest = self.audits[seen_at].between(*self.crossings[seen_at][k])
            cut = self.audits.get(k) or Audit(self.boundaries, groups, self.names, Verdicts({(a, b): alone}))
            level = next((name for name, count in levels._asdict().items() if k <= count), "")
            forks[k] = Fork(merge, weakest, cut, (a, b), level)
        return forks

    def forks_above(self, k: int) -> list[Fork]:
        """List the forks that make `k` clusters out of one."""
        return list(self.forks.values())[: k - 1]

    def is_stable(self, k: int) -> bool:
        """Tell whether a gap between types is among the forks of `k` clusters."""
        return any(fork.sets_types_apart for fork in self.forks_above(k))

    @property
    def is_confounded(self) -> bool:
        """Whether the recommended level has gaps, but no sample spans any of them."""
        k = self.tree.levels.recommended
        return any(fork.has_gap for fork in self.forks_above(k)) and not self.is_stable(k)

    def verdicts(self, k: int) -> set[Verdict]:
        """Give the verdicts on the clusters of a level, or on the forks of another cut."""
        if k in self.audits:
            return {cluster.verdict for cluster in self.audits[k].verdicts.clusters}
        return {fork.weakest.verdict for fork in self.forks_above(k)}

    def deepest_valley(self, k: int) -> float:
        """Find the shallowest valley around each cluster, and give the deepest of those.

        Around a cluster of a level lie its boundaries, and around any other the forks that lead to it.
        """
        if k not in self.audits:
            return max(0.0, *(self._shallowest_fork[group] for group in self.groups(k)))
        shallowest = np.ones(k)
        for codes, judged in self.audits[k].verdicts.boundaries.items():
            shallowest[list(codes)] = shallowest[list(codes)].clip(max=judged.boundary.evidence.valley.depth)
        return max(0.0, shallowest.max())

    @cached_property
    def _shallowest_fork(self) -> dict[Group, float]:
        depths = dict.fromkeys(self.groups(1), 1.0)
        for fork in self.forks.values():
            sides = fork.merge.boundary.sides
            depth = min(depths[joined(sides)], fork.weakest.boundary.evidence.valley.depth)
            depths |= dict.fromkeys(sides, depth)
        return depths


def assess_cells(
    evidence: Evidence, seeds: Sequence[int], prefix: str, threads: Threads, rules: Rules = RULES
) -> Assessment:
    """Grow the tree, score its cuts with whole runs of these seeds, and audit its levels."""
    boundaries = Boundaries(_measure_leaves(evidence), rules)
    with timed("tree"), one_blas_thread():
        tree = grow_tree(boundaries)
    splits = [merge.boundary.sides for merge in tree.merges]
    names = [f"{prefix}{label}" for label in range(len(splits) + 1)]

    @timed("verdicts")
    def audit_levels() -> dict[int, Audit]:
        return {k: audit_groups(boundaries, cuts[k].groups, names) for k in cuts if k in tree.levels}

    with one_blas_thread():
        cuts = label_cuts(splits, evidence.leaves, boundaries.evidence, evidence.resolutions)
        wait_for_audits = threads.beside(audit_levels)  # on one core
        score_cuts(evidence, cuts, splits, tree.levels, tree.levels.recommended, seeds, threads)
        return Assessment(evidence, boundaries, tree, names, cuts, wait_for_audits())


def _weakest_across(audit: Audit, sides: Pair) -> CodePair:
    """Find a cluster on each side of a fork, such that theirs is the weakest boundary that counts.

    Between two large sides, a boundary with too few cells to tell does not count.
    """
    geometry, enough_cells = audit.evidence.geometry, audit.rules.genes.cells
    first, second = (set(audit.codes_within(side)) for side in sides)
    first, second = (codes & audit.verdicts.sound or codes for codes in (first, second))
    crossing = [(a, b) for a in sorted(first) for b in audit.verdicts.clusters[a].neighbors if b in second]
    if min(map(geometry.size, sides)) >= enough_cells:
        crossing = [codes for codes in crossing if audit.between(*codes).verdict != "too small"]
        large = {code for code in first | second if geometry.size(audit.groups[code]) >= enough_cells}
        first, second = (codes & large or codes for codes in (first, second))
    if crossing:
        return min(crossing, key=lambda codes: audit.between(*codes).weakness)
    far = geometry.closest(sides[0], [audit.groups[code] for code in sorted(second)])
    near = geometry.closest(far, [audit.groups[code] for code in sorted(first)])
    return audit.groups.index(near), audit.groups.index(far)


def _measure_leaves(evidence: Evidence) -> GroupEvidence:
    with one_blas_thread():
        by_leaf = GroupEvidence(evidence, evidence.leaves)
    try:
        by_leaf.measure(by_leaf.geometry.leaves)
    except InputValueError as error:  # the tree can do without genes
        warn(f"The genes were not compared. {error}")
    return by_leaf
