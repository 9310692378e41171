"""Whether samples split the clusters of one clustering, by the evidence that the tree uses."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from .._core.labels import Labels, restrict
from .._evidence.geometry import Geometry
from .._evidence.samples import BatchCounts
from .merging import BatchLayout, share_no_batches
from .rules import RULES
from .tree import looks_like_samples


def splitting_column(
    labels: Labels,
    positions: np.ndarray,
    adjacency: sparse.csr_matrix,
    columns: Mapping[str, Labels],
    *,
    are_samples: bool,
) -> str:
    """Name the first column that parts two clusters of one kind of cell, or give "".

    Unless the user says that the columns `are_samples`, they must also look like samples.
    """
    cells = labels.codes >= 0
    codes = labels.codes[cells]
    geometry = Geometry(positions[cells], adjacency[cells][:, cells], codes)
    groups = [group for group in geometry.leaves if geometry.size(group) >= RULES.least_cells]
    if len(groups) < 2:
        return ""
    for name, column in columns.items():
        counts = BatchCounts(codes, restrict(column, cells))
        if not len(counts.names):
            continue
        if are_samples:
            layout = BatchLayout(counts, geometry, groups, share_no_batches(counts, groups, RULES), RULES)
            is_split = any(shift.is_batch_effect for shift in layout.shifts())
        else:
            are_apart = counts.overlaps(groups) < RULES.batches.overlap
            is_split = looks_like_samples(BatchLayout(counts, geometry, groups, are_apart, RULES), RULES)
        if is_split:
            return name
    return ""
