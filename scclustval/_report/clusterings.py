"""From the stored tables of one clustering to the records of its clusters and boundaries."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._advice import dot_genes, split_at_names
from .._anndata import FLAGS, Stored, read_expression
from .._expression import TOTAL_COUNTS
from .model import Cluster, Dots, Parts, Text
from .packing import as_bytes

_NO_REASON = "This result comes from an earlier release. Run it again for a reason and for markers."
_CHECKS = {
    "batch": "batches",
    "doublets": "doublets",
    "low_quality": "the quality of the cells",
    "mitochondrial": "mitochondrial genes",
    "markers": "marker genes",
}
_MEASURES = {TOTAL_COUNTS: "total counts"}
_SCORES = {
    "depth": "gap depth",
    "reproducibility": "reproducibility",
    "gene_effect": "gene effect",
    "ecc": "ECC",
    "hplus": "H+",
}


@dataclass
class Clustering:
    """The user's clusters, or one cut of a tree. `k` then selects the rows of the tables."""

    stored: Stored
    parts: Mapping[str, Parts]
    k: int | None = None

    def rows(self, table: str, *by: str) -> dict[Any, pd.DataFrame]:
        """Group the rows of a table, which an earlier release may not have stored."""
        if (rows := self.stored.entry.get(table)) is None:
            return {}
        rows = rows if self.k is None else rows[rows["k"] == self.k]
        return dict(list(rows.groupby(by[0] if len(by) == 1 else list(by), sort=False)))

    @cached_property
    def _by_cluster(self) -> dict[str, dict[str, pd.DataFrame]]:
        return {table: self.rows(table, "cluster") for table in ("clusters", "markers", "batches", "quality")}

    @cached_property
    def _histograms(self) -> dict[tuple[str, str], pd.DataFrame]:
        return self.rows("histograms", "a", "b")

    def text(self, sentences: str) -> Text:
        """Put the parts of a cluster wherever it is named."""
        pieces = split_at_names(sentences, self.parts)
        return [self.parts[piece] if place % 2 else piece for place, piece in enumerate(pieces)]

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
            flags=[words for flag, words in FLAGS.items() if row.get(flag)],
            reason=self.text(row.get("reason", _NO_REASON) if row else "These cells are one cluster."),
            nearest=self.parts.get(row.get("nearest", ""), []),
            markers={} if markers is None else _markers(markers),
            dot_genes=dot_genes(markers) if markers is not None and "var_index" in markers else [],
            samples=_lookup(own["batches"], "batch", "n_cells"),
            quality={_MEASURES.get(name, name): median for name, median in medians.items()},
            scores=scores(row),
        )

    def histogram(self, a: str, b: str) -> tuple[list[int], list[int]]:
        """Count the cells of each side, along the axis from the first to the second."""
        if (bins := self._histograms.get((a, b))) is not None:
            return bins["n_a"].tolist(), bins["n_b"].tolist()
        if (bins := self._histograms.get((b, a))) is not None:
            return bins["n_b"].tolist()[::-1], bins["n_a"].tolist()[::-1]
        return [], []


def scores(row: Mapping[str, Any]) -> dict[str, float]:
    """Name the scores that a row has."""
    return {words: row[column] for column, words in _SCORES.items() if np.isfinite(row.get(column, np.nan))}


def not_checked(stored: Stored) -> list[str]:
    """Name the checks that the data did not allow."""
    return [words for check, words in _CHECKS.items() if check in list(stored.entry.get("skipped", ()))]


def dots(stored: Stored, part_names: list[str]) -> Dots | None:
    """Pack the values of the dot plot."""
    if (tables := read_expression(stored)) is None:
        return None
    means, shares = (table.loc[part_names] for table in tables)
    markers = stored["markers"][stored["markers"]["var_index"].isin(means.columns)]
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
