"""The stored table `expression`, as the dot plot of one clustering."""

from dataclasses import fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice.findings import AuditFindings, Branch, Findings, Scope, TreeFindings
from .._advice.integrations import IntegrationFindings
from .._advice.rules import RULES
from .._advice.tables import dot_genes
from .._core import checks
from .._core.checks import listing
from .._core.labels import encode
from .._errors import InputValueError
from .._stability.survival import StabilityFindings
from .._text.stability import summarise_stability
from .._text.summaries import Call, Summary, summarise_audit, summarise_integrations, summarise_level
from . import hints
from .covariates import measure_name
from .fields import copy_among_cuts
from .read import check_adata
from .results import Stored, stored_functions
from .subsets import nested_prefix

LEVEL_SUFFIXES = {"recommended": "_labels", "fine": "_fine", "coarse": "_coarse"}  # of their columns

_Found = TypeVar("_Found", bound=Findings)


def entries_of(
    findings: Findings | IntegrationFindings | StabilityFindings,
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Give the values and the tables to store."""
    own = {field.name: getattr(findings, field.name) for field in fields(findings) if field.name != "scope"}
    tables = {name: value for name, value in own.items() if isinstance(value, pd.DataFrame)}
    scope = findings.scope._asdict() if isinstance(findings, Findings) else {}
    return scope | {name: own[name] for name in own if name not in tables}, tables


def _load(kind: type[_Found], stored: Stored) -> _Found:
    scope = Scope(*(stored[name] for name in Scope._fields))
    return kind(scope, **{field.name: stored[field.name] for field in fields(kind) if field.name != "scope"})


def _call(stored: Stored) -> Call:
    return Call(
        key=stored.key,
        source=stored["source"],
        groupby=stored.params.get("groupby") or "",
        restricted_to=stored.listed("restrict_values"),
        condition_key=stored.params.get("condition_key") or "",
        qc_keys=[measure_name(key, stored.listed("gene_sets")) for key in stored.listed("qc_keys")],
    )


class StoredAudit(Stored):
    """A result of `tl.audit`."""

    def __init__(self, adata: AnnData, key: str) -> None:
        super().__init__(adata, key, "tl.audit")
        self.findings, self.call = _load(AuditFindings, self), _call(self)
        self.groupby = self.call.groupby

    def summary(self) -> Summary:
        """Put the findings in words."""
        return summarise_audit(self.findings, self.call)

    def changed_labels(self) -> list[str]:
        """Without a digest that applies, as after subsetting, compare the labels with the merged ones."""
        obs, changed = self.adata.obs, super().changed_labels()
        if self.groupby in changed or self.groupby not in obs or f"{self.key}_labels" not in obs:
            return changed
        if self.groupby in self.label_digests():
            return changed
        now, merged = (encode(obs[column], column) for column in (self.groupby, f"{self.key}_labels"))
        merged_into = self.findings.clusters.set_index("cluster")["merged_into"].reindex(now.names)
        expected = np.append(pd.Index(merged.names).get_indexer(merged_into), -1)[now.codes]
        return changed if np.array_equal(expected, merged.codes) else [self.groupby, *changed]


class StoredAssessment(Stored):
    """A result of `tl.assess`."""

    def __init__(self, adata: AnnData, key: str) -> None:
        super().__init__(adata, key, "tl.assess")
        self.findings, self.call = _load(TreeFindings, self), _call(self)

    def summary(self, level: str = "recommended") -> Summary:
        """Put one level in words."""
        return summarise_level(self.findings, self.call, level)

    def k_of(self, level: str | int) -> int:
        """Give the number of clusters of a level, or check that a number is that of a stored cut."""
        levels = self.findings.levels
        if isinstance(level, str):
            return levels[checks.choice("level", level, levels)]
        if level not in (cuts := sorted({self.findings.n_clusters, *self.findings.candidates["k"]})):
            raise InputValueError(
                f"`level` must be one of {checks.listing(levels)}, or a number of clusters among "
                f"{checks.listing(cuts, 40)}; got {level!r}."
            )
        return int(level)

    def names(self, k: int) -> list[str]:
        """Name the clusters of one cut."""
        new_names = self.new_names.get(k, {})
        return [new_names.get(name, name) for name in self.written_names(k)]

    def written_names(self, k: int) -> list[str]:
        """Give those names as they were before the user changed any."""
        return [f"{nested_prefix(self.call.restricted_to)}{label}" for label in range(k)]

    def labels(self, k: int) -> pd.Series:
        """Give every cell's label at one cut. That of a level is named after its column of `obs`."""
        columns = (
            self.key + suffix
            for level, suffix in LEVEL_SUFFIXES.items()
            if self.findings.levels.get(level) == k
        )
        column = next(filter(self.adata.obs.__contains__, columns), None)
        if column and copy_among_cuts(self.adata, self.key, column) is None:
            return self.adata.obs[column]
        if k > 1:
            cut = self.obsm("_labels_by_k")[str(k)].astype("category").cat.remove_unused_categories()
            return cut.cat.rename_categories(self.new_names.get(k, {})).rename(column or str(k))
        finer = self.labels(self.findings.n_clusters) if self.findings.n_clusters > 1 else self.obs("_labels")
        is_own = finer.isin(self.names(self.findings.n_clusters))
        return finer.astype(object).mask(is_own, self.names(1)[0]).astype("category").rename("1")

    def branches(self, last_k: int, level_k: int) -> list[Branch]:
        """Give the tree down to one cut, with the evidence for its forks at one level."""
        splits = self.findings.splits
        n_cells = splits["n_cells"][splits["k"] == 2].sum() or self.labels(1).isin(self.names(1)).sum()
        return self.findings.branches(Branch(int(n_cells), {1: self.names(1)[0]}), last_k, level_k)


class StoredIntegrations(Stored):
    """A result of `tl.score_integrations`."""

    def __init__(self, adata: AnnData, key: str) -> None:
        super().__init__(adata, key, "tl.score_integrations")
        self.findings = IntegrationFindings(*(self[field.name] for field in fields(IntegrationFindings)))

    def summary(self) -> Summary:
        """Put the findings in words."""
        return summarise_integrations(self.findings, self.key, self["source"])


class StoredStability(Stored):
    """A result of `tl.stability`."""

    def __init__(self, adata: AnnData, key: str) -> None:
        super().__init__(adata, key, "tl.stability")
        entries: dict[str, Any] = {field.name: self[field.name] for field in fields(StabilityFindings)}
        self.findings = replace(StabilityFindings(**entries), stable_ks=[int(k) for k in self["stable_ks"]])

    def summary(self) -> Summary:
        """Put the findings in words."""
        return summarise_stability(self.findings, _call(self))


def integration_passed_over(stored: Stored) -> str | None:
    """Name an integration that the object holds, unless a result uses one or its coordinates beat it."""
    adata, use_rep = stored.adata, stored.params.get("use_rep")
    is_integrated = (
        hints.is_integration(use_rep)
        or hints.record_of(adata, stored.entry.get("graph_key", "")).is_integrated
    )
    comparisons = [
        key for key, function in stored_functions(adata).items() if function == "tl.score_integrations"
    ]
    if is_integrated or any(adata.uns[key]["best"] == use_rep for key in comparisons):
        return None
    return hints.unused_integration(adata, has_use_rep=True)


def load_advice(adata: AnnData, key: str | None) -> StoredAssessment | StoredAudit:
    """Load either: by default the assessment, or the audit if only that is stored."""
    check_adata(adata)
    key = key or ("audit" if "audit" in adata.uns and "assess" not in adata.uns else "assess")
    function = Stored(adata, key, "tl.assess", "tl.audit")["function"]
    return StoredAssessment(adata, key) if function == "tl.assess" else StoredAudit(adata, key)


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
