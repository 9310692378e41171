"""The stored table `expression`, as the dot plot of one clustering."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._advice import RULES, Findings, dot_genes
from .._core import listing
from .._errors import InputValueError
from .stored_findings import StoredAssessment, StoredAudit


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


def read_expression(findings: Findings) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """Give the means and the shares, as cluster × `var_index` tables, if any are stored."""
    if findings.expression.empty:
        return None
    wide = findings.expression.pivot(index="cluster", columns="var_index", values=["mean", "share"])
    return wide["mean"], wide["share"]


def read_dot_plot(stored: StoredAssessment | StoredAudit, level: str | int, n_genes: int) -> DotPlot:
    """Give each cluster its first genes that no earlier one has."""
    rows = _audit_rows(stored.findings) if isinstance(stored, StoredAudit) else _tree_rows(stored, level)
    if (tables := read_expression(stored.findings)) is None:
        raise InputValueError(
            f'adata.uns["{stored.key}"] has no markers to draw: {_why_none(stored.findings)}'
        )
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


def _audit_rows(findings: Findings) -> list[DotRow]:
    markers = findings.markers
    return [
        DotRow(row.cluster, markers[markers["cluster"] == row.cluster], {row.cluster: row.n_cells})
        for row in findings.clusters.itertuples()
    ]


def _tree_rows(stored: StoredAssessment, level: str | int) -> list[DotRow]:
    """Describe the clusters of a level, in the order of the tree."""
    k, levels, last_k = stored.k_of(level), stored.findings.levels, stored.findings.last_k
    if k not in levels.values():
        raise InputValueError(f"`level` must be one of {listing(levels)}; got {k!r}.")
    markers = stored.findings.at(k).markers
    return [
        DotRow(
            branch.names[k],
            markers[markers["cluster"] == branch.names[k]],
            {leaf.names[last_k]: leaf.n_cells for leaf in branch.descendants() if not leaf.children},
        )
        for branch in stored.branches(last_k, k)
        if k in branch.names
    ]


def _why_none(findings: Findings) -> str:
    if "markers" in findings.scope.skipped:
        return "the data had no genes."
    if findings.scope.rules_revision < RULES.revision:
        return "it comes from an earlier release. Run the call again."
    return "there is one cluster, or too many for a dot plot. The table `markers` has any that were found."
