"""The contingency table of two partitions, kept sparse."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .labels import Labels


class Contingency(NamedTuple):
    """The non-empty entries of the table, in row-major order."""

    rows: np.ndarray
    columns: np.ndarray
    counts: np.ndarray
    row_sizes: np.ndarray
    column_sizes: np.ndarray
    entry_of_cell: np.ndarray

    @property
    def jaccard(self) -> np.ndarray:
        """The Jaccard index of each entry's two clusters."""
        return self.counts / (self.row_sizes[self.rows] + self.column_sizes[self.columns] - self.counts)

    @property
    def ecs(self) -> np.ndarray:
        """The element-centric similarity of each entry's cells."""
        return self.counts / np.maximum(self.row_sizes[self.rows], self.column_sizes[self.columns])

    def best_per_row(self, values: np.ndarray) -> np.ndarray:
        """Find each row's entry with the highest value; the first wins a tie. Empty rows have none."""
        return _best(self.rows, values)

    def best_per_column(self, values: np.ndarray) -> np.ndarray:
        """Find each column's entry with the highest value; the first wins a tie. Empty columns have none."""
        return _best(self.columns, values)


def contingency(a: np.ndarray, b: np.ndarray) -> Contingency:
    """Cross two vectors of non-negative codes."""
    row_sizes, column_sizes = np.bincount(a), np.bincount(b)
    entry_of_cell, entries = pd.factorize(a.astype(np.int64) * len(column_sizes) + b, sort=True)
    rows, columns = np.divmod(entries, len(column_sizes))
    return Contingency(rows, columns, np.bincount(entry_of_cell), row_sizes, column_sizes, entry_of_cell)


def overlap_table(a: Labels, b: Labels) -> pd.DataFrame:
    """List the pairs of clusters that share cells."""
    table = contingency(a.codes, b.codes)
    return pd.DataFrame(
        {
            "a": a.names[table.rows],
            "b": b.names[table.columns],
            "n_cells": table.counts,
            "ecs": table.ecs,
            "jaccard": table.jaccard,
        }
    )


def _best(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    order = np.lexsort((-values, groups))
    return order[np.unique(groups[order], return_index=True)[1]]
