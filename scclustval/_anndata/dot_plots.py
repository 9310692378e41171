"""The stored table `expression`, as the dot plot of one clustering."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._advice import dot_genes
from .._errors import InputValueError
from .results import Stored


class DotRow(NamedTuple):
    """A cluster, its markers, and the number of its cells in each cluster of the table `expression`."""

    name: str
    markers: pd.DataFrame
    parts: dict[str, int]


class DotPlot(NamedTuple):
    """Cluster × gene tables, and the cluster that each gene was chosen for."""

    means: pd.DataFrame
    shares: pd.DataFrame
    owners: list[str]


def read_expression(stored: Stored) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """Give the means and the shares, as cluster × `var_index` tables, if any are stored."""
    if (table := stored.entry.get("expression")) is None or table.empty:
        return None
    wide = table.pivot(index="cluster", columns="var_index", values=["mean", "share"])
    return wide["mean"], wide["share"]


def read_dot_plot(stored: Stored, rows: Sequence[DotRow], n_genes: int) -> DotPlot:
    """Give each cluster its first genes that no earlier one has."""
    if (tables := read_expression(stored)) is None:
        raise InputValueError(f'adata.uns["{stored.key}"] has no markers to draw: {_why_none(stored)}')
    symbols: dict[int, str] = {}
    owners = []
    for row in rows:
        new = [gene for gene in dot_genes(row.markers) if gene in tables[0] and gene not in symbols][:n_genes]
        symbol_of = dict(zip(row.markers["var_index"], row.markers["gene"], strict=True))
        symbols |= {gene: symbol_of[gene] for gene in new}
        owners += [row.name] * len(new)
    if not symbols:
        raise InputValueError("No gene sets one of these clusters apart, so there are no markers to draw.")

    def pooled(table: pd.DataFrame) -> pd.DataFrame:
        values = [
            np.average(table.loc[list(row.parts), list(symbols)], axis=0, weights=list(row.parts.values()))
            for row in rows
        ]
        return pd.DataFrame(values, [row.name for row in rows], list(symbols.values()))

    return DotPlot(pooled(tables[0]), pooled(tables[1]), owners)


def _why_none(stored: Stored) -> str:
    if "expression" not in stored.entry:
        return f"it comes from an earlier release. Run ccv.{stored['function']} again."
    if "markers" in stored["skipped"]:
        return "the data had no genes."
    return "there is one cluster, or too many for a dot plot. The table `markers` has any that were found."
