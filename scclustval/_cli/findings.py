"""What the command found, for `summary.json` and for the terminal."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice import MAX_CLUSTERS, weaknesses
from .._anndata import Stored, StoredAssessment, StoredAudit
from .._report import versions
from .options import GateName, Options

SUMMARY_FORMAT_VERSION = 1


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


class Audited(NamedTuple):
    """What the audit found."""

    column: str
    clusters: pd.DataFrame
    boundaries: pd.DataFrame
    skipped: list[str]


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
class Findings:
    """The stored results of one run of the command."""

    adata: AnnData
    options: Options

    @property
    def assessment(self) -> StoredAssessment:
        """The recommendation."""
        return StoredAssessment(self.adata, "assess")

    @property
    def audit(self) -> StoredAudit | None:
        """The audit of this run, if there was anything to audit."""
        return StoredAudit(self.adata, "audit") if is_audited(self.adata, self.options) else None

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
            value = own.clusters["jaccard"].min()
        elif score == "audit" and (audit := self.audit):
            value = 1 - len(audit.needing_attention()) / len(audit.clusters())
        return Gate(score, value, threshold, bool(value >= threshold))

    def summary(self) -> dict[str, Any]:
        """Lay out `summary.json`."""
        stored = self.assessment
        clusters = stored.clusters(stored["n_clusters"])
        optional: dict[str, Any] = {"groupby": self.own_clusters, "truth": self.truth, "gate": self.gate}
        if audit := self.audit:
            optional["audit"] = Audited(
                audit.groupby, audit.clusters(), audit.table("boundaries"), list(audit["skipped"])
            )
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
            "clusters": clusters.assign(warning=weaknesses(clusters)),
            "boundaries": stored.boundaries(),
            "params": dict(stored.params),
            "versions": versions(),
            **{name: _fields(record) for name, record in optional.items() if record is not None},
        }

    def lines(self) -> Iterator[str]:
        """Put the findings in a few lines."""
        yield self.assessment.summary().text
        if (audit := self.audit) and self.options.groupby:
            yield replace(audit.summary(), notes=[]).text  # the assessment has given the same notes
        elif audit and len(audit.needing_attention()):
            yield audit.summary().headline  # and the reasons for its own clusters
        elif audit is None:
            yield "No clusters were audited."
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
        return self.adata.obs[list(dict.fromkeys(columns))]


def _fields(record: Any) -> dict[str, Any]:
    return {name: value for name, value in record._asdict().items() if value is not None}
