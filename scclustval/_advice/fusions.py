"""Clusters that hold one kind of cell in some samples and another in the rest, as after over-correction."""

from collections.abc import Sequence

from .._evidence import Group, SampleParts
from .boundaries import Boundaries


def find_fusion(boundaries: Boundaries, group: Group, others: Sequence[Group]) -> SampleParts | None:
    """Ask for markers that one part lacks, and that no batch effect or treatment explains.

    Those repeat in other cell types. So would a fusion, in other pieces of the same fused types.
    """
    by_sample, rules = boundaries.evidence.by_sample, boundaries.rules
    if by_sample is None or (parts := by_sample.parts(group)) is None or parts.lost < rules.by_sample.lost:
        return None

    def is_reference(other: Group) -> bool:
        own = by_sample.parts(other)
        is_fused = own is not None and own.lost >= rules.by_sample.plainly_lost
        return not is_fused and boundaries.between(group, other).marker_fold >= rules.markers.shared

    own_effect = by_sample.own_effect(group, parts, filter(is_reference, others))
    return parts if own_effect >= rules.by_sample.own_effect else None
