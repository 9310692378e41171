"""From the stored tables of one clustering to the records of its clusters and boundaries."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._advice import FLAGS, Findings, Summary, dot_genes, name_positions, pieces_at, unmarked
from .._anndata import StoredAssessment, StoredAudit, integration_passed_over, read_expression
from .._expression import TOTAL_COUNTS
from .model import Boundary, Cluster, Dots, Parts, Text
from .packing import as_bytes

_MEASURES = {TOTAL_COUNTS: "total counts"}
_SCORES = {
    "depth": "gap depth",
    "reproducibility": "reproducibility",
    "gene_effect": "gene effect",
    "marker_fold": "marker fold",
    "ecc": "ECC",
    "hplus": "H+",
}


@dataclass
class Clustering:
    """The findings on the user's clusters or on one cut of a tree, and the parts of each cluster."""

    findings: Findings
    parts: Mapping[str, Parts]

    @cached_property
    def _by_cluster(self) -> dict[str, dict[str, pd.DataFrame]]:
        tables = {
            name: getattr(self.findings, name) for name in ("clusters", "markers", "batches", "quality")
        }
        return {name: dict(list(table.groupby("cluster", sort=False))) for name, table in tables.items()}

    @cached_property
    def _histograms(self) -> dict[tuple[str, str], pd.DataFrame]:
        return dict(list(self.findings.histograms.groupby(["a", "b"], sort=False)))

    def reason(self, row: Mapping[str, Any]) -> Text:
        """Give a stored reason, with the parts of a cluster wherever it is named."""
        pieces = pieces_at(row["reason"], row["name_positions"])
        return [self.parts[piece] if place % 2 else piece for place, piece in enumerate(pieces)]

    def sentence(self, marked: str) -> Text:
        """Do the same for a sentence of the summary."""
        return self.reason({"reason": unmarked(marked), "name_positions": name_positions(marked)})

    def alerts(self, stored: StoredAssessment | StoredAudit, summary: Summary) -> list[Text]:
        """List the first steps that the headline has no room for, and an integration that was not used."""
        unused = integration_passed_over(stored)
        passed_over = f"This result does not use the integration that the data seems to hold, {unused}."
        return [self.sentence(alert) for alert in [*summary.alerts, *[passed_over] * bool(unused)]]

    def cluster(self, name: str, color: str) -> Cluster:
        """Describe one cluster."""
        own = {table: rows.get(name) for table, rows in self._by_cluster.items()}
        row = {} if own["clusters"] is None else own["clusters"].iloc[0].to_dict()
        markers, medians = own["markers"], _lookup(own["quality"], "measure", "median")
        return Cluster(
            parts=self.parts[name],
            name=name,
            color=color,
            verdict=row.get("verdict", ""),
            action=row.get("action", ""),
            flags=[flag.label for flag in FLAGS.values() if row.get(flag.name)],
            reason=self.reason(row) if row else ["These cells are one cluster."],
            nearest=self.parts.get(row.get("nearest", ""), []),
            markers={} if markers is None else _markers(markers),
            dot_genes=[] if markers is None else dot_genes(markers),
            samples=_lookup(own["batches"], "batch", "n_cells"),
            quality={_MEASURES.get(name, name): median for name, median in medians.items()},
            scores=_scores(row),
        )

    def boundary(self, row: Mapping[str, Any]) -> Boundary:
        """Describe the boundary between the clusters `a` and `b`."""
        sides = self.parts[row["a"]], self.parts[row["b"]]
        return Boundary(
            sides=sides,
            compared=sides,
            evidence=row["verdict"],
            reason=self.reason(row),
            genes=(row["genes_a"], row["genes_b"]),
            histogram=self._histogram(row["a"], row["b"]),
            scores=_scores(row),
        )

    def _histogram(self, a: str, b: str) -> tuple[list[int], list[int]]:
        """Count the cells of each side, along the axis from the first to the second."""
        if (bins := self._histograms.get((a, b))) is not None:
            return bins["n_a"].tolist(), bins["n_b"].tolist()
        if (bins := self._histograms.get((b, a))) is not None:
            return bins["n_b"].tolist()[::-1], bins["n_a"].tolist()[::-1]
        return [], []


def _scores(row: Mapping[str, Any]) -> dict[str, float]:
    """Name the scores that a row has."""
    return {words: row[column] for column, words in _SCORES.items() if np.isfinite(row.get(column, np.nan))}


def dots(findings: Findings, part_names: list[str]) -> Dots | None:
    """Pack the values of the dot plot."""
    if (tables := read_expression(findings)) is None:
        return None
    means, shares = (table.loc[part_names] for table in tables)
    markers = findings.markers[findings.markers["var_index"].isin(means.columns)]
    return Dots(
        genes=_lookup(markers, "var_index", "gene"),
        columns=means.columns.tolist(),
        means=as_bytes(((means - means.min()) / (means.max() - means.min())).fillna(0)),
        shares=as_bytes(shares) if shares.notna().all(axis=None) else None,
    )


def _lookup(rows: pd.DataFrame | None, keys: str, values: str) -> dict[Any, Any]:
    return {} if rows is None else dict(zip(rows[keys].tolist(), rows[values].tolist(), strict=True))


def _markers(rows: pd.DataFrame) -> dict[str, list[tuple[str, float, float, float]]]:
    found: dict[str, list[tuple[str, float, float, float]]] = {}
    for row in rows.itertuples():
        found.setdefault(row.against, []).append((row.gene, row.effect_size, row.share_in, row.share_out))
    return found
