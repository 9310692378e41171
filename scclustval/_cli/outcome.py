"""The stored results of `scclustval assess`, laid out for its files and for the terminal."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice.audit import MAX_CLUSTERS
from .._advice.findings import Findings, IntegrationFindings, load_findings
from .._anndata.fields import fields_of
from .._anndata.findings import LEVEL_SUFFIXES, StoredAssessment, StoredAudit
from .._anndata.results import Stored
from .._report.page import versions
from .._text.tools import summary_of
from .._text.vocabulary import FLAGS
from .options import GateName, Options
from .outputs import REPORT

SUMMARY_FORMAT_VERSION = 1

_GATES_ON_STATUS = ("status", "ecc", "audit")
_SUMMARY_VALUES = ("source", "stable", "n_clusters", "n_coarse", "n_fine", "resolution")
_CLUSTER_COLUMNS = ("cluster", "n_cells", "verdict", "action", "close_call", "reason", "nearest", "n_samples")
_BOUNDARY_COLUMNS = (
    *("a", "b", "verdict", "close_call", "genes_a", "genes_b", "driver", "batch", "n_shared_samples"),
    *("gene_effect", "marker_fold", "depth", "reproducibility", "between"),
)


class Gate(NamedTuple):
    """The outcome of `--gate`. An undefined value fails, except that `status` has neither of the numbers."""

    score: GateName
    value: float
    fail_below: float | None
    passed: bool


def is_audited(adata: AnnData, options: Options) -> bool:
    """Tell whether the labels to audit have a number of clusters that `tl.audit` takes."""
    labels = adata.obs[options.groupby or "assess_labels"]
    return 1 < labels.nunique() <= min(MAX_CLUSTERS, labels.count() / 2)


class Outcome:
    """The results of one run. Those that it was not asked for are `None`, whatever the input held."""

    def __init__(self, adata: AnnData, options: Options) -> None:
        self.adata = adata
        self.options = options
        self.assessment = StoredAssessment(adata, "assess")
        self.mean_ecc = self.assessment.obs("_ecc").astype(float).mean()
        self.audit = StoredAudit(adata, "audit") if is_audited(adata, options) else None
        self.leading = self._leading()
        self.clustering = self.leading.params.get("groupby", "assess_labels")
        has_compared = len(options.use_rep) > 1
        self.integrations = Stored(adata, "score_integrations") if has_compared else None
        self.groupby_scores = None if options.groupby is None else self._groupby_scores()
        self.truth_scores = None if options.truth is None else self._truth_scores()
        self.fails_on_status = options.gate in _GATES_ON_STATUS and self.leading["status"] == "fail"
        self.gate = self._gate(options.gate, options.fail_below)

    def summary(self) -> dict[str, Any]:
        """Lay out `summary.json`."""
        assessment = self.assessment
        clusters = assessment.findings.at(assessment.findings.n_clusters).clusters
        summary = {
            "format_version": SUMMARY_FORMAT_VERSION,
            "input": str(self.options.source),
            "n_cells": self.adata.n_obs,
            "clustering": self.clustering,
            "status": self.leading["status"],
            "problems": self.leading.table("problems"),
            "verdict": summary_of(self.leading).text,
            **{name: assessment[name] for name in _SUMMARY_VALUES},
            "mean_ecc": self.mean_ecc,
            "mean_agreement": assessment.obs("_agreement").astype(float).mean(),
            "candidates": assessment.table("candidates"),
            "clusters": clusters.assign(warning=clusters["why"].mask(clusters["action"] == "keep", "")),
            "boundaries": assessment.findings.forks,
            "params": dict(assessment.params),
            "versions": versions(),
        }
        if self.groupby_scores:
            summary["groupby"] = self.groupby_scores
        if self.truth_scores:
            summary["truth"] = self.truth_scores
        if self.gate:
            summary["gate"] = self.gate._asdict()
        if self.audit:
            summary["audit"] = _audit_summary(self.audit)
        if self.integrations:
            summary["integrations"] = vars(load_findings(IntegrationFindings, self.integrations))
        return summary

    def multiqc(self) -> dict[str, Any]:
        """Lay out one row of a table, as MultiQC's custom content.

        MultiQC shows one row for each name, and cuts names at endings such as ".clean" and "_counts".
        """
        folders = self.options.outdir.resolve().parts[1:]
        name = re.sub("[._]", "-", " | ".join(folders[-3:]))
        row = {
            "status": self.leading["status"],
            "problems": ", ".join(self.leading.table("problems")["code"].unique()) or "none",
            "n_cells": self.adata.n_obs,
            "n_clusters": self.adata.obs[self.clustering].nunique(),
        }
        return {
            "id": "scclustval",
            "section_name": "scclustval",
            "description": f"The status of each clustering. Its {REPORT} says what to do.",
            "plot_type": "table",
            "pconfig": {"col1_header": "Project"},
            "headers": {
                "status": {"title": "Status", "description": "fail: mend the cause, and cluster again"},
                "problems": {"title": "Problems", "description": "The most urgent first"},
                "n_cells": {"title": "Cells", "format": "{:,.0f}"},
                "n_clusters": {"title": "Clusters", "format": "{:,.0f}"},
            },
            "data": {name: row},
        }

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
        for result in filter(None, [self.assessment, self.audit]):  # adds those that only some runs write
            columns += [field.name for field in fields_of(result.entry) if field.slot == "obs"]
        return self.adata.obs[list(dict.fromkeys(columns))]

    def tables(self) -> list[pd.DataFrame]:
        """Lay out `clusters.csv`, `boundaries.csv` and `markers.csv`, for the audit and for each level."""
        findings: dict[str, Findings] = {}
        boundaries = {}
        if audit := self.audit:
            findings[audit.groupby] = audit.findings
            boundaries[audit.groupby] = audit.findings.boundaries.assign(between="neighbours")
        tree = self.assessment.findings
        for level, k in tree.levels.items():
            if (column := self.assessment.key + LEVEL_SUFFIXES[level]) not in findings:
                findings[column] = tree.at(k)
                boundaries[column] = self._forks_above(k).assign(between="branches")
        clusters = {column: clustering.clusters for column, clustering in findings.items()}
        markers = {column: clustering.markers for column, clustering in findings.items()}
        return [
            _stacked(clusters, [*_CLUSTER_COLUMNS, *FLAGS]),
            _stacked(boundaries, _BOUNDARY_COLUMNS),
            _stacked(markers, tree.markers.columns.drop(["k", "var_index"])),
        ]

    def paragraphs(self) -> Iterator[str]:
        """Put the findings in words, the leading result first."""
        yield summary_of(self.leading).text
        if self.integrations:
            yield replace(summary_of(self.integrations), pointers=[]).text
        if self.audit is None:
            yield "No clusters were audited."
        elif self.leading is self.audit:
            yield self._beside_leading("The recommended clusters", self.assessment)
        elif self.options.groupby or self.options.restrict_to:  # or else it repeats the assessment
            yield self._beside_leading(f"The clusters in {self.audit.groupby}", self.audit)
        if sentences := list(self._score_sentences()):
            yield "\n".join(sentences)

    def _leading(self) -> Stored:
        """Choose the result that every output opens with: one that fails, or else the one asked for."""
        if self.audit is None:
            return self.assessment
        asks_for_audit = self.options.groupby and not self.options.restrict_to
        results = (self.audit, self.assessment) if asks_for_audit else (self.assessment, self.audit)
        return max(results, key=lambda result: result["status"] == "fail")

    def _beside_leading(self, heading: str, result: Stored) -> str:
        summary, leading_notes = summary_of(result), summary_of(self.leading).notes
        new_notes = [note for note in summary.notes if note not in leading_notes]
        return f"{heading}, for comparison:\n{replace(summary, notes=new_notes).text}"

    def _groupby_scores(self) -> dict[str, Any]:
        subsamples, hplus = Stored(self.adata, "subsample_stability"), Stored(self.adata, "hplus")
        clusters = subsamples.table("clusters")[["cluster", "n_cells", "jaccard", "verdict"]]
        by_hplus = hplus.table("clusters")
        return {
            "column": self.options.groupby,
            "resolution": subsamples.params["resolution"],
            "hplus": hplus["value"],
            "ecs_to_recommended": Stored(self.adata, "ecs")["mean"],
            "clusters": clusters.assign(
                hplus=by_hplus["hplus_mean"], confused_with=by_hplus["confused_with"]
            ),
        }

    def _truth_scores(self) -> dict[str, Any]:
        scores = {"column": self.options.truth, "jscore": Stored(self.adata, "jscore")["value"]}
        if self.options.groupby not in (None, self.options.truth):
            scores["groupby_jscore"] = Stored(self.adata, "groupby_jscore")["value"]
        return scores

    def _gate(self, score: GateName, fail_below: float | None) -> Gate | None:
        value = np.nan
        if fail_below is None:
            return Gate(score, value, None, not self.fails_on_status) if score == "status" else None
        if score == "ecc" and self.assessment["stable"]:
            value = self.mean_ecc
        elif score == "jscore" and self.truth_scores:
            value = self.truth_scores["jscore"]
        elif score == "subsample" and self.groupby_scores:
            value = self.groupby_scores["clusters"]["jaccard"].min(skipna=False)
        elif score == "audit" and self.audit:
            value = (self.audit.findings.clusters["action"] == "keep").mean()
        return Gate(score, value, fail_below, bool(value >= fail_below) and not self.fails_on_status)

    def _forks_above(self, k: int) -> pd.DataFrame:
        """List the forks above a level. Each side is named by its clusters at that level, as in "0+4"."""
        rows = []
        for branch in self.assessment.branches(k, k):
            if branch.children:
                a, b = ("+".join(side.names_at(k)) for side in branch.children)
                rows.append(branch.fork._asdict() | {"a": a, "b": b})
        return pd.DataFrame(rows)

    def _score_sentences(self) -> Iterator[str]:
        if scores := self.groupby_scores:
            is_stable = scores["clusters"]["verdict"] == "stable"
            caveat = (
                "" if is_stable.all() else " One resolution seldom suits every cell type, so go by the audit."
            )
            yield (
                f"{is_stable.sum()} of the {len(is_stable)} clusters in {scores['column']} come back whole "
                f"when subsamples are clustered at resolution {scores['resolution']:.2g}.{caveat}"
            )
            yield (
                f"The H+ of those clusters is {scores['hplus']:.3f}: 0 is perfectly separated, and 0.5 is "
                "random."
            )
        if scores := self.truth_scores:
            values = f"{scores['jscore']:.3f} for the recommended clusters"
            if "groupby_jscore" in scores:
                values += f" and {scores['groupby_jscore']:.3f} for {self.options.groupby}"
            yield f"J-score against {scores['column']}: {values}, where 1 is a perfect match."
        if gate := self.gate:
            yield f"Gate {'passed' if gate.passed else 'FAILED'}: {self._gate_reason(gate)}."

    def _gate_reason(self, gate: Gate) -> str:
        if gate.score == "status" or self.fails_on_status:
            return f'the status is "{self.leading["status"]}"'
        value = "undefined" if np.isnan(gate.value) else f"{gate.value:.3f}"
        return f"{gate.score} is {value}, and must reach {gate.fail_below:g}"


def _audit_summary(audit: StoredAudit) -> dict[str, Any]:
    findings = audit.findings
    faults = [
        "" if cluster.action == "keep" else ", ".join(flags) or cluster.verdict
        for cluster, flags in zip(findings.clusters.itertuples(), findings.flags, strict=True)
    ]
    return {
        "column": audit.groupby,
        "clusters": findings.clusters.assign(faults=faults),
        "boundaries": findings.boundaries,
        "skipped": list(findings.scope.skipped),
    }


def _stacked(tables: Mapping[str, pd.DataFrame], columns: Sequence[str]) -> pd.DataFrame:
    """Stack tables. The first column names the column of `cells.csv` that each row is about."""
    rows = [
        (clustering, *row)
        for clustering, table in tables.items()
        for row in table.reindex(columns=list(columns)).itertuples(index=False)
    ]
    return pd.DataFrame(rows, columns=["clustering", *columns])
