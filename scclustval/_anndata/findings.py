"""Store findings, and read them back together with the cells that they describe."""

import sys
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice.findings import (
    AuditFindings,
    Branch,
    Findings,
    IntegrationFindings,
    TreeFindings,
    load_findings,
)
from .._core import checks
from .._core.labels import encode
from .._core.messages import logger
from .._errors import InputValueError
from .._stability.survival import StabilityFindings
from .._text.tools import summary_of
from . import hints
from .fields import copy_among_cuts
from .read import check_adata
from .results import Stored, stored_functions
from .subsets import nested_prefix
from .write import Result, store

LEVEL_SUFFIXES = {"recommended": "_labels", "fine": "_fine", "coarse": "_coarse"}  # of their columns


class StoredAudit(Stored):
    """A result of `tl.audit`."""

    def __init__(self, adata: AnnData, key: str) -> None:
        super().__init__(adata, key, "tl.audit")
        self.findings = load_findings(AuditFindings, self)
        self.groupby: str = self.params["groupby"]

    def changed_labels(self) -> list[str]:
        """Without a digest that applies, as after subsetting, compare the labels with the merged ones."""
        obs = self.adata.obs
        changed = super().changed_labels()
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
        self.findings = load_findings(TreeFindings, self)
        self.restricted_to = self.listed("restrict_values")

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
        """Name the clusters of one cut as they were before the user changed any name."""
        return [f"{nested_prefix(self.restricted_to)}{label}" for label in range(k)]

    def labels(self, k: int) -> pd.Series:
        """Give every cell's label at one cut. That of a level is named after its column of `obs`."""
        levels = self.findings.levels
        columns = [self.key + suffix for level, suffix in LEVEL_SUFFIXES.items() if levels[level] == k]
        column = next(filter(self.adata.obs.__contains__, columns), None)
        if column and copy_among_cuts(self.adata, self.key, column) is None:
            return self.adata.obs[column]
        if k > 1:
            cut = self.obsm("_labels_by_k")[str(k)].astype("category").cat.remove_unused_categories()
            return cut.cat.rename_categories(self.new_names.get(k, {})).rename(column or str(k))
        finer = self.labels(self.findings.n_clusters) if self.findings.n_clusters > 1 else self.obs("_labels")
        is_assessed = finer.isin(self.names(self.findings.n_clusters))
        return finer.astype(object).mask(is_assessed, self.names(1)[0]).astype("category").rename("1")

    def branches(self, last_k: int, level_k: int) -> list[Branch]:
        """Give the tree down to one cut, with the verdicts of one level. Parents precede their children."""
        findings = self.findings
        roots = self.names(findings.first_k)
        sizes = findings.at(findings.first_k).clusters["n_cells"].tolist()
        if not sizes:  # a single cluster has no row
            sizes = [findings.splits.query("k == 2")["n_cells"].sum() or self.labels(1).isin(roots).sum()]
        return findings.branches(dict(zip(roots, map(int, sizes), strict=True)), last_k, level_k)


def entries_of(
    findings: Findings | IntegrationFindings | StabilityFindings,
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Give the values and the tables to store."""
    values = {
        field.name: getattr(findings, field.name) for field in fields(findings) if field.name != "scope"
    }
    tables = {name: value for name, value in values.items() if isinstance(value, pd.DataFrame)}
    scope = findings.scope._asdict() if isinstance(findings, Findings) else {}
    return scope | {name: values[name] for name in values if name not in tables}, tables


def load_advice(adata: AnnData, key: str | None) -> StoredAssessment | StoredAudit:
    """Load an assessment or an audit. By default that is the assessment, unless only an audit is stored."""
    check_adata(adata)
    key = key or ("audit" if "audit" in adata.uns and "assess" not in adata.uns else "assess")
    function = Stored(adata, key, "tl.assess", "tl.audit")["function"]
    return StoredAssessment(adata, key) if function == "tl.assess" else StoredAudit(adata, key)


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


def store_and_announce(adata: AnnData, key: str, result: Result, *, copy: bool) -> AnnData | None:
    """Store a result, log its summary, and show that as scanpy does from `sc.settings.verbosity = 2`."""
    copied = store(adata, key, result, copy=copy)
    text = summary_of(Stored(adata if copied is None else copied, key)).text
    logger.info("%s", text)
    if scanpy := sys.modules.get("scanpy"):  # nobody has raised the verbosity of a library that is not loaded
        scanpy.logging.info(text)
    return copied
