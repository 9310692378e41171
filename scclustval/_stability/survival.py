"""Whether the clusters of one clustering are found again under other settings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core import Contingency, contingency


class Survival(NamedTuple):
    """One clustering in one setting."""

    jaccard: np.ndarray  # resolution × cluster: with the most similar cluster there
    joins: np.ndarray  # by cluster: the one that its best match lumps it with, or -1
    ecs: np.ndarray  # by cell, at the resolution that comes closest


def find_again(codes: np.ndarray, partitions: Sequence[np.ndarray]) -> Survival:
    """Look for each cluster in the partition at every resolution. Cells with the code -1 are left out."""
    labelled = codes >= 0
    tables = [contingency(codes[labelled], labels[labelled]) for labels in partitions]
    matches = [table.best_per_row(table.jaccard) for table in tables]
    jaccard = np.array([table.jaccard[own] for table, own in zip(tables, matches, strict=True)])
    joins = [
        _partner(tables[best], matches[best][cluster]) for cluster, best in enumerate(jaccard.argmax(axis=0))
    ]
    closest = max(tables, key=lambda table: table.ecs @ table.counts)
    return Survival(jaccard, np.array(joins), closest.ecs[closest.entry_of_cell])


def _partner(table: Contingency, entry: int) -> int:
    """Name the largest other cluster that lies mostly in a match, if that adds more cells than it misses."""
    cluster, match, shared = table.rows[entry], table.columns[entry], table.counts[entry]
    missed, added = table.row_sizes[cluster] - shared, table.column_sizes[match] - shared
    is_mostly_there = 2 * table.counts > table.row_sizes[table.rows]
    others = np.flatnonzero((table.columns == match) & (table.rows != cluster) & is_mostly_there)
    if missed >= min(shared, added) or not len(others):
        return -1
    return int(table.rows[others[table.counts[others].argmax()]])
