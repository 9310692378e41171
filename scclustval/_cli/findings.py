"""What the command found, for `summary.json` and for the terminal."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._anndata import Stored, StoredAssessment
from .._report import verdict, versions, weaknesses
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


class Gate(NamedTuple):
    """The outcome of `--fail-below`. An undefined value fails."""

    score: GateName
    value: float
    fail_below: float
    passed: bool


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
        return Gate(score, value, threshold, bool(value >= threshold))

    def summary(self) -> dict[str, Any]:
        """Lay out `summary.json`."""
        stored = self.assessment
        clusters = stored.clusters(stored["n_clusters"])
        optional = {"groupby": self.own_clusters, "truth": self.truth, "gate": self.gate}
        return {
            "format_version": SUMMARY_FORMAT_VERSION,
            "input": str(self.options.source),
            "n_cells": self.adata.n_obs,
            "verdict": verdict(stored).text,
            **{
                name: stored[name]
                for name in ("source", "stable", "n_clusters", "n_coarse", "n_fine", "resolution")
            },
            "mean_ecc": self.mean_ecc,
            "candidates": stored.table("candidates"),
            "clusters": clusters.assign(warning=weaknesses(clusters)),
            "boundaries": stored.boundaries(),
            "params": dict(stored.params),
            "versions": versions(),
            **{name: _fields(record) for name, record in optional.items() if record is not None},
        }

    def lines(self) -> Iterator[str]:
        """Put the findings in a few lines."""
        yield verdict(self.assessment).text
        if own := self.own_clusters:
            n_stable = (own.clusters["verdict"] == "stable").sum()
            yield (
                f"{own.column}: {n_stable} of {len(own.clusters)} clusters are stable in subsamples; "
                f"H+ {own.hplus:.3f}."
            )
        if truth := self.truth:
            beside = (
                ""
                if truth.groupby_jscore is None
                else f" ({self.options.groupby}: {truth.groupby_jscore:.3f})"
            )
            yield f"J-score against {truth.column}: {truth.jscore:.3f}{beside}."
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
        return self.adata.obs[list(dict.fromkeys(columns))]


def _fields(record: Any) -> dict[str, Any]:
    return {name: value for name, value in record._asdict().items() if value is not None}
