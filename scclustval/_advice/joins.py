"""The groups that are joined although a gap divides them. No such join is made without a word."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._core import spelled
from .._evidence import Group
from .audit import Audit
from .merging import Split
from .names import MAX_LISTED, cluster_names, marked, name_positions, unmarked
from .phrases import describe_likeness


class Join(NamedTuple):
    """A cluster with a gap inside it."""

    cluster: str
    marker_fold: float  # across the gap with the most cells on its smaller side
    reason: str
    name_positions: str


def pruning_joins(audit: Audit, coarse_names: Sequence[str]) -> Iterator[Join]:
    """Describe those of the pruned clustering, by the user's clusters."""
    for group in sorted(audit.pruned.groups):
        if split := _main_gap(audit.pruned.merges, group):
            codes = _codes_within(audit, group)
            parts = spelled([marked(audit.names[code]) for code in codes], MAX_LISTED)
            yield _join(coarse_names[codes[0]], parts, split)


def recommended_joins(splits: Sequence[Split], groups: list[Group], fine: Audit) -> Iterator[Join]:
    """Describe those of the recommended level, by the clusters of the fine level."""
    for name, group in zip(fine.names, groups, strict=False):
        if split := _main_gap(splits, group):
            parts = cluster_names([fine.names[at] for at in _codes_within(fine, group)], MAX_LISTED)
            yield _join(name, f"{marked(name)} (fine {parts})", split)


def _main_gap(splits: Sequence[Split], group: Group) -> Split | None:
    inside = [split for split in splits if split.boundary.sides[0][0] in group]
    gaps = [split for split in inside if split.is_batch or split.boundary.is_separated]
    return max(gaps, key=lambda split: split.boundary.n_cells, default=None)


def _codes_within(audit: Audit, group: Group) -> list[int]:
    return [code for code, own in enumerate(audit.groups) if own[0] in group]


def _join(cluster: str, parts: str, split: Split) -> Join:
    samples = ["from different samples"] if split.is_batch else []
    reason = f"{parts}: {'; '.join([*samples, *describe_likeness(split.boundary)])}."
    return Join(cluster, split.boundary.marker_fold, unmarked(reason), name_positions(reason))
