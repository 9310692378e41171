"""Boundaries that go with the condition, and so are not to be merged away as a batch effect."""

from typing import NamedTuple

import numpy as np

from .._evidence import ConditionCounts, Group
from .rules import Rules


class ConditionLink(NamedTuple):
    """One side of a boundary is found only under some conditions."""

    side: Group
    conditions: list[str]
    n_holding: int  # their samples that hold the side
    n_samples: int
    is_replicated: bool  # if not, a condition has one sample, and the data cannot tell the two apart


def find_condition_link(
    conditions: ConditionCounts, own: Group, other: Group, rules: Rules
) -> ConditionLink | None:
    """Tell whether some conditions lack one group, although they hold the other."""
    has_it = conditions.holding(own)
    lacks_it = conditions.holding(other) & ~has_it
    if not (has_it.any() and lacks_it.any()) or conditions.p_value(own, other) >= rules.batches.p_value:
        return None
    holding, could = conditions.n_holding(own)[has_it], conditions.n_holding(own, other)[has_it]
    if 2 * holding.sum() <= could.sum():
        return None  # one of a condition's samples is the odd one
    fewest_samples = min(conditions.n_samples[has_it].max(), conditions.n_samples[lacks_it].max())
    is_replicated = (
        min(holding.max(), conditions.n_holding(other)[lacks_it].max()) >= rules.batches.replicates
    )
    if not is_replicated and fewest_samples >= rules.batches.replicates:
        return None
    names, n_samples = conditions.names[np.flatnonzero(has_it)], conditions.n_samples[has_it].sum()
    return ConditionLink(own, list(names), int(holding.sum()), int(n_samples), bool(is_replicated))
