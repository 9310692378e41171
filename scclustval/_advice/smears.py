"""Cell types that one embedding keeps apart within a sample, and that another runs together."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._evidence import find_valley
from .audit import Audit
from .boundaries import is_gap

_TESTED_CELLS = 300  # of each type
_SURE_ERRORS = 2


class _TwoTypes(NamedTuple):
    """Cells of two types in one sample, which have a gap in some embedding."""

    tested: tuple[np.ndarray, np.ndarray]
    smaller: np.ndarray  # the cells of the smaller type, in all samples


class Smear(NamedTuple):
    """The cells of the types that have lost their gap to a larger one."""

    cells: np.ndarray  # a mask
    share: float  # of the cells that had such a gap to lose


def find_smears(audits: Sequence[Audit]) -> list[Smear]:
    """Test each embedding on the gaps of all. No batch effect can make a gap within one sample."""
    pairs = [pair for audit in audits for pair in _two_types(audit)]
    could_be = np.zeros(len(audits[0].boundaries.evidence.positions), bool)
    for pair in pairs:
        could_be[pair.smaller] = True
    smears = []
    for audit in audits:
        positions, is_smeared = audit.boundaries.evidence.positions, np.zeros_like(could_be)
        for pair in pairs:
            valley = find_valley(*(positions[cells] for cells in pair.tested))
            if valley.shifted(_SURE_ERRORS).depth <= audit.rules.gap.depth:
                is_smeared[pair.smaller] = True
        smears.append(Smear(is_smeared, is_smeared.sum() / max(could_be.sum(), 1)))
    return smears


def _two_types(audit: Audit) -> Iterator[_TwoTypes]:
    evidence, rng = audit.boundaries.evidence, np.random.default_rng(0)
    assert evidence.batches is not None
    for sides in combinations((audit.groups[code] for code in sorted(audit.verdicts.sound)), 2):
        in_both = np.minimum(*map(evidence.batches.counts, sides)) * evidence.batches.is_named
        boundary = audit.boundaries.between(*sides)
        if in_both.max() < audit.rules.gap.cells or (boundary.markers and not boundary.are_two_types):
            continue
        cells = [evidence.cells(side) for side in sides]
        in_sample = (own[evidence.sample_codes[own] == in_both.argmax()] for own in cells)
        first, second = (rng.permutation(own)[:_TESTED_CELLS] for own in in_sample)
        if is_gap(find_valley(evidence.positions[first], evidence.positions[second]), audit.rules):
            yield _TwoTypes((first, second), min(cells, key=len))
