"""The evidence for a fork of the tree.

Taken whole, a side of several cell types can hide a gap, or hide the one place where the sides touch. So at
each level, a fork has the verdict of the weakest boundary that crosses it.
"""

from typing import NamedTuple

from .._evidence import Pair
from .audit import Audit
from .merging import Split
from .neighbors import CodePair
from .verdicts import BoundaryVerdict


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
