"""What the command found, for `summary.json` and for the terminal."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice.audit import MAX_CLUSTERS
from .._anndata.findings import LEVEL_SUFFIXES, StoredAssessment, StoredAudit, StoredIntegrations
from .._anndata.results import Stored
from .._evidence.gathering import MIN_CELLS
from .._report.page import versions
from .._stability.subsamples import STABLE_JACCARD
from .._text.vocabulary import FLAGS
from .options import GateName, Options

_CLUSTER_COLUMNS = ["cluster", "n_cells", "verdict", "action", "close_call", "reason", "nearest", "n_samples"]
_BOUNDARY_COLUMNS = [
    "a",
    "b",
    "verdict",
    "close_call",
    "genes_a",
    "genes_b",
    "driver",
    "batch",
    "n_shared_samples",
]
_SCORE_COLUMNS = ["gene_effect", "marker_fold", "depth", "reproducibility"]


class Tables(NamedTuple):
    """The three tables."""

    clusters: pd.DataFrame
    boundaries: pd.DataFrame
    markers: pd.DataFrame


def spreadsheet_tables(assessment: StoredAssessment, audit: StoredAudit | None) -> Tables:
    """Stack the clusterings. The first column names the column of `cells.csv` that each row is about."""
    found = {}
    if audit:
        found[audit.groupby] = Tables(
            audit.findings.clusters, audit.findings.boundaries, audit.findings.markers
        )
    for level, k in assessment.findings.levels.items():
        cut = assessment.findings.at(k)
        own = Tables(cut.clusters, _forks(assessment, k), cut.markers)
        found.setdefault(assessment.key + LEVEL_SUFFIXES[level], own)
    columns = (
        [*_CLUSTER_COLUMNS, *FLAGS],
        _BOUNDARY_COLUMNS + _SCORE_COLUMNS,
        list(assessment.findings.markers.columns.drop(["k", "var_index"])),
    )
    stacked = []
    for place, names in enumerate(columns):
        rows = [
            (clustering, *row)
            for clustering, tables in found.items()
            for row in tables[place].reindex(columns=names).itertuples(index=False)
        ]
        stacked.append(pd.DataFrame(rows, columns=["clustering", *names]))
    return Tables(*stacked)


def _forks(assessment: StoredAssessment, k: int) -> pd.DataFrame:
    """List the forks above a level. Each side is named by its clusters at that level, as in "0+4"."""

    def rows() -> Iterator[dict[str, object]]:
        for branch in assessment.branches(k, k):
            if branch.children:
                a, b = ("+".join(side.names_at(k)) for side in branch.children)
                yield branch.fork._asdict() | {"a": a, "b": b}

    return pd.DataFrame(list(rows()))


SUMMARY_FORMAT_VERSION = 1

_MIN_ECC, _MAX_HPLUS = 0.9, 0.4


class OwnClusters(NamedTuple):
    """The scores of `--groupby`."""

    column: str
    resolution: float
    hplus: float
    ecs_to_recommended: float
    clusters: pd.DataFrame


class Truth(NamedTuple):
    """The J-scores against `--truth`."""

    column: str
    jscore: float
    groupby_jscore: float | None


class Gate(NamedTuple):
    """The outcome of `--fail-below`. An undefined value fails."""

    score: GateName
    value: float
    fail_below: float
    passed: bool


def is_audited(adata: AnnData, options: Options) -> bool:
    """Tell whether the labels to audit have a number of clusters that `tl.audit` takes."""
    labels = adata.obs[options.groupby or "assess_labels"]
    return 1 < labels.nunique() <= min(MAX_CLUSTERS, labels.count() / 2)


@dataclass(frozen=True)
class Outcome:
    """The stored results of one run of the command."""

    adata: AnnData
    options: Options

    @cached_property
    def assessment(self) -> StoredAssessment:
        """The recommendation."""
        return StoredAssessment(self.adata, "assess")

    @cached_property
    def audit(self) -> StoredAudit | None:
        """The audit of this run, if there was anything to audit."""
        return StoredAudit(self.adata, "audit") if is_audited(self.adata, self.options) else None

    @cached_property
    def integrations(self) -> StoredIntegrations | None:
        """The comparison of embeddings, if several were named."""
        return StoredIntegrations(self.adata, "score_integrations") if len(self.options.use_rep) > 1 else None

    @property
    def mean_ecc(self) -> float:
        """The recommended clustering's mean ECC."""
        return self.assessment.obs("_ecc").astype(float).mean()

    @property
    def own_clusters(self) -> OwnClusters | None:
        """The scores of the user's clustering, if one was named."""
        if self.options.groupby is None:
            return None
        subsamples, hplus = Stored(self.adata, "subsample_stability"), Stored(self.adata, "hplus")
        clusters = subsamples.table("clusters")[["cluster", "n_cells", "jaccard", "verdict"]]
        separation = hplus.table("clusters")
        return OwnClusters(
            self.options.groupby,
            subsamples.params["resolution"],
            hplus["value"],
            Stored(self.adata, "ecs")["mean"],
            clusters.assign(hplus=separation["hplus_mean"], confused_with=separation["confused_with"]),
        )

    @property
    def truth(self) -> Truth | None:
        """The J-scores, if known classes were named."""
        if self.options.truth is None:
            return None
        has_own = self.options.groupby not in (None, self.options.truth)
        own = Stored(self.adata, "groupby_jscore")["value"] if has_own else None
        return Truth(self.options.truth, Stored(self.adata, "jscore")["value"], own)

    @property
    def gate(self) -> Gate | None:
        """The gate, if one was asked for."""
        score, threshold, value = self.options.gate, self.options.fail_below, np.nan
        if threshold is None:
            return None
        if score == "ecc" and self.assessment["stable"]:
            value = self.mean_ecc
        elif score == "jscore" and (truth := self.truth):
            value = truth.jscore
        elif score == "subsample" and (own := self.own_clusters):
            value = own.clusters["jaccard"].min(skipna=False)
        elif score == "audit" and (audit := self.audit):
            value = 1 - len(audit.findings.needing_attention) / len(audit.findings.clusters)
        return Gate(score, value, threshold, bool(value >= threshold))

    def summary(self) -> dict[str, Any]:
        """Lay out `summary.json`."""
        stored = self.assessment
        clusters = stored.findings.at(stored.findings.n_clusters).clusters
        optional = {"groupby": self.own_clusters, "truth": self.truth, "gate": self.gate}
        return {
            "format_version": SUMMARY_FORMAT_VERSION,
            "input": str(self.options.source),
            "n_cells": self.adata.n_obs,
            "verdict": stored.summary().text,
            **{
                name: stored[name]
                for name in ("source", "stable", "n_clusters", "n_coarse", "n_fine", "resolution")
            },
            "mean_ecc": self.mean_ecc,
            "mean_agreement": stored.obs("_agreement").astype(float).mean(),
            "candidates": stored.table("candidates"),
            "clusters": clusters.assign(warning=_weaknesses(clusters)),
            "boundaries": stored.findings.forks,
            "params": dict(stored.params),
            "versions": versions(),
            **{name: _fields(record) for name, record in optional.items() if record is not None},
            **({"audit": _audit_summary(self.audit)} if self.audit else {}),
            **({"integrations": vars(self.integrations.findings)} if self.integrations else {}),
        }

    def paragraphs(self) -> Iterator[str]:
        """Put the findings in words."""
        if self.integrations:
            yield replace(self.integrations.summary(), pointers=[]).text
        yield self.assessment.summary().text
        if self.audit is None:
            yield "No clusters were audited."
        elif self.options.groupby or self.options.restrict_to:  # or else it repeats the assessment
            yield replace(self.audit.summary(), notes=[]).text
        if scores := list(self._scores()):
            yield "\n".join(scores)

    def _scores(self) -> Iterator[str]:
        if own := self.own_clusters:
            n_stable = (own.clusters["verdict"] == "stable").sum()
            caveat = " One resolution seldom suits every cell type, so go by the audit."
            yield (
                f"{n_stable} of the {len(own.clusters)} clusters in {own.column} come back whole when "
                f"subsamples are clustered at resolution {own.resolution:.2g}."
            ) + (caveat if n_stable < len(own.clusters) else "")
            yield f"The H+ of those clusters is {own.hplus:.3f}: 0 is perfectly separated, and 0.5 is random."
        if truth := self.truth:
            scores = f"{truth.jscore:.3f} for the recommended clusters"
            if truth.groupby_jscore is not None:
                scores += f" and {truth.groupby_jscore:.3f} for {self.options.groupby}"
            yield f"J-score against {truth.column}: {scores}, where 1 is a perfect match."
        if gate := self.gate:
            value = "undefined" if np.isnan(gate.value) else f"{gate.value:.3f}"
            outcome = "passed" if gate.passed else "FAILED"
            yield f"Gate {outcome}: {gate.score} is {value}, and must reach {gate.fail_below:g}."

    def cells(self) -> pd.DataFrame:
        """Lay out `cells.csv`."""
        groupby, truth = self.options.groupby, self.options.truth
        columns = [*filter(None, [groupby, truth]), "assess_labels", "assess_ecc", "assess_hplus"]
        columns += ["hplus", "subsample_stability", "ecs"] if groupby else []
        columns += ["jscore"] if truth else []
        columns += ["assess_coarse", "assess_fine"]
        columns += ["audit_labels", "audit_coarse"] if self.audit else []
        columns += ["assess_agreement"]
        columns += ["audit_doubt", "audit_suggested"] if self.audit else []
        for result in filter(None, [self.assessment, self.audit]):
            columns += json.loads(result["fields"])["obs"]  # adds those that only some runs write
        return self.adata.obs[list(dict.fromkeys(columns))]


def _audit_summary(audit: StoredAudit) -> dict[str, Any]:
    findings = audit.findings
    faults = [
        "" if row.action == "keep" else ", ".join(flags) or row.verdict
        for row, flags in zip(findings.clusters.itertuples(), findings.flags, strict=True)
    ]
    return {
        "column": audit.groupby,
        "clusters": findings.clusters.assign(faults=faults),
        "boundaries": findings.boundaries,
        "skipped": list(findings.scope.skipped),
    }


def _weaknesses(clusters: pd.DataFrame) -> list[str]:
    """Name the scores of each cluster that are poor."""
    flags = pd.DataFrame(
        {
            "changes with the seed": clusters["ecc"] < _MIN_ECC,
            "changes in subsamples": clusters["jaccard"] < STABLE_JACCARD,
            "only a few cells": clusters["n_cells"] < MIN_CELLS,
            "poorly separated": clusters["hplus"] > _MAX_HPLUS,
        }
    )
    return ["; ".join(flags.columns[row]) for row in flags.to_numpy()]


def _fields(record: Any) -> dict[str, Any]:
    return {name: value for name, value in record._asdict().items() if value is not None}
