"""Clusters that hold one kind of cell in some samples and another in the rest, as after over-correction."""

from collections.abc import Sequence

from .._evidence import Group, SampleParts
from .boundaries import Boundaries


def find_fusion(boundaries: Boundaries, group: Group, others: Sequence[Group]) -> SampleParts | None:
    """Ask for markers that one part lacks, and that no batch effect or treatment explains.

    Those repeat in other cell types. Another piece of the same cluster would repeat a fusion too.
    """
    by_sample, rules = boundaries.evidence.by_sample, boundaries.rules
    if by_sample is None or (parts := by_sample.parts(group)) is None or parts.lost < rules.by_sample.lost:
        return None
    other_types = [
        own for own in others if boundaries.between(group, own).marker_fold >= rules.markers.shared
    ]
    return parts if by_sample.own_effect(group, parts, other_types) >= rules.by_sample.own_effect else None
