"""From the evidence to a tree of clusters with its levels, and the scores of its cuts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .._core.messages import timed, warn
from .._errors import InputValueError
from .._evidence.cuts import Cut, label_cuts, score_cuts
from .._evidence.gathering import Evidence
from .._evidence.geometry import Group, Pair
from .._evidence.groups import GroupEvidence
from .._runs.threads import Threads, one_blas_thread
from .audit import Audit, audit_groups
from .boundaries import Boundaries
from .faults import large_enough
from .merging import Split
from .rules import RULES, Rules
from .tree import Levels, Tree, grow_tree
from .verdicts import BoundaryVerdict, CodePair, judge_clustering

# The evidence for a fork of the tree.
#
# Taken whole, a side of several cell types can hide a gap, or hide the one place where the sides touch. So at
# each level, a fork has the verdict of the weakest boundary that crosses it.


class Fork(NamedTuple):
    """A merge of the tree, and the weakest boundary across it."""

    split: Split
    weakest: BoundaryVerdict

    @property
    def has_gap(self) -> bool:
        """Whether its sides are distinct wherever they meet."""
        return self.weakest.verdict == "distinct"

    @property
    def sets_types_apart(self) -> bool:
        """Whether it has a gap that batches cannot explain."""
        return self.has_gap and not self.split.is_batch and not self.split.boundary.may_be_batch


def weakest_across(level: Audit, sides: Pair) -> CodePair:
    """Find a cluster on each side, such that theirs is the weakest of the boundaries that count."""
    first, second = ({code for code, own in enumerate(level.groups) if own[0] in side} for side in sides)
    first, second = (codes & level.verdicts.sound or codes for codes in (first, second))
    crossing = [(a, b) for a in sorted(first) for b in level.verdicts.clusters[a].neighbors if b in second]
    if crossing:
        return min(crossing, key=lambda codes: level.between(*codes).weakness)
    geometry, groups = level.boundaries.geometry, level.groups
    far = geometry.closest(sides[0], [groups[code] for code in sorted(second)])
    near = geometry.closest(far, [groups[code] for code in sorted(first)])
    return groups.index(near), groups.index(far)


@dataclass
class Assessment:
    """The tree, and the scores and the audit of each cut with two clusters or more."""

    evidence: Evidence
    boundaries: Boundaries
    tree: Tree
    names: list[str]  # of as many clusters as there are leaves; a cut takes the first
    cuts: dict[int, Cut]
    audits: dict[int, Audit]

    @cached_property
    def crossings(self) -> dict[int, dict[int, CodePair]]:
        """For each level, the weakest boundary across each fork above it. Both go by their k."""
        splits = dict(enumerate(self.tree.splits, 2))
        return {
            level: {k: weakest_across(audit, splits[k].boundary.sides) for k in range(2, level + 1)}
            for level, audit in self.audits.items()
            if audit.is_checked
        }

    @cached_property
    def forks(self) -> dict[int, Fork]:
        """The fork that each cut adds, as the recommended level sees it, or else the fine level."""
        forks, (_, recommended, fine) = {}, self.tree.levels
        for k, split in enumerate(self.tree.splits, 2):
            cut = self.audits[recommended if k <= recommended else max(k, fine)]
            forks[k] = Fork(split, cut.between(*weakest_across(cut, split.boundary.sides)))
        return forks

    @property
    def recommended(self) -> list[Group]:
        """The groups of the recommended level."""
        k = self.tree.levels.recommended
        return self.cuts[k].groups if k > 1 else [tuple(range(len(self.names)))]

    def has_gap(self, k: int) -> bool:
        """Tell whether a gap between types is among the forks of `k` clusters."""
        return any(self.forks[own].sets_types_apart for own in range(2, k + 1))

    @property
    def is_confounded(self) -> bool:
        """Whether the recommended level has gaps, but no sample spans any of them."""
        k = self.tree.levels.recommended
        return any(self.forks[own].has_gap for own in range(2, k + 1)) and not self.has_gap(k)


def assess_cells(
    evidence: Evidence, seeds: Sequence[int], prefix: str, threads: Threads, rules: Rules = RULES
) -> Assessment:
    """Grow the tree, score its cuts with whole runs of these seeds, and judge their clusters."""
    boundaries = Boundaries(_measure_leaves(evidence), rules)
    with timed("tree"), one_blas_thread():
        tree = grow_tree(boundaries)
    splits, levels = [split.boundary.sides for split in tree.splits], tree.levels
    names = [f"{prefix}{label}" for label in range(len(splits) + 1)]
    with one_blas_thread():
        cuts = label_cuts(splits, evidence.leaves, boundaries.evidence, evidence.resolutions)
        judged = threads.beside(lambda: _judge_cuts(boundaries, cuts, levels, names))  # on one core
        score_cuts(evidence, cuts, splits, levels, levels.recommended, seeds, threads)
        audits = judged()
    return Assessment(evidence, boundaries, tree, names, cuts, audits)


def _measure_leaves(evidence: Evidence) -> GroupEvidence:
    with one_blas_thread():
        by_leaf = GroupEvidence(evidence, evidence.leaves)
    try:
        by_leaf.measure(by_leaf.geometry.leaves)
    except InputValueError as error:  # the tree can do without genes
        warn(f"The genes were not compared. {error}")
    return by_leaf


@timed("verdicts")
def _judge_cuts(
    boundaries: Boundaries, cuts: dict[int, Cut], levels: Levels, names: list[str]
) -> dict[int, Audit]:
    """Audit the levels. The checks would take too long for every cut, so the others get verdicts alone."""
    audits = {k: audit_groups(boundaries, cuts[k].groups, names) for k in cuts if k in levels}
    faulty_groups = {audit.groups[code] for audit in audits.values() for code in audit.faults.clusters}
    for k in cuts.keys() - audits.keys():
        groups = cuts[k].groups
        faulty = {code for code, group in enumerate(groups) if group in faulty_groups}
        sound = large_enough(boundaries, groups, without=faulty)
        verdicts = judge_clustering(boundaries, groups, sound, merge=k < levels.fine)
        audits[k] = Audit(boundaries, groups, names, verdicts)
    return dict(sorted(audits.items()))
