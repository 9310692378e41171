"""What each cluster expresses, and each cell's quality, from one pass over the matrix."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import timed
from .row_sums import add_rows
from .values import Expression

TOTAL_COUNTS, GENES_DETECTED, MITOCHONDRIAL_SHARE = "depth", "genes detected", "mitochondrial share"

_MITOCHONDRIAL = re.compile(r"(^|_)mt[-.:_]", re.IGNORECASE)


class Sums(NamedTuple):
    """Cluster × gene sums of some values, and of their squares."""

    values: np.ndarray
    squares: np.ndarray

    def moments(self, clusters: Sequence[int], n_cells: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and the variance of each gene in some clusters taken together."""
        mean = self.values[list(clusters)].sum(axis=0) / n_cells
        return mean, np.maximum(self.squares[list(clusters)].sum(axis=0) / n_cells - mean**2, 0)


@dataclass(frozen=True)
class Profiles:
    """Sums over each cluster's cells. Those that the kind of values does not allow are `None`."""

    genes: pd.Index
    is_mitochondrial: np.ndarray
    sizes: np.ndarray
    logs: Sums
    normalised: Sums | None  # the same values without the logarithm
    counts: Sums | None
    totals: Sums | None  # of each cell's counts, as one column
    detected: np.ndarray | None  # the cells in which the gene is found

    def pooled(self, groups: Sequence[Sequence[int]]) -> "Profiles":
        """Take each group of clusters as one."""

        def pool(values: np.ndarray) -> np.ndarray:
            return np.array([values[list(group)].sum(axis=0) for group in groups])

        def pool_sums(sums: Sums) -> Sums:
            return Sums(pool(sums.values), pool(sums.squares))

        return replace(
            self,
            sizes=pool(self.sizes),
            logs=pool_sums(self.logs),
            normalised=None if self.normalised is None else pool_sums(self.normalised),
            counts=None if self.counts is None else pool_sums(self.counts),
            totals=None if self.totals is None else pool_sums(self.totals),
            detected=None if self.detected is None else pool(self.detected),
        )


def mitochondrial_genes(var: pd.DataFrame) -> np.ndarray:
    """Mark the genes that `var["mt"]`, their names or a column of symbols show to be mitochondrial."""
    if "mt" in var and pd.api.types.is_bool_dtype(var["mt"]):
        return var["mt"].to_numpy(dtype=bool, na_value=False)
    columns = [var[name] for name in var if re.search("symbol|(gene|feature)_name", str(name), re.IGNORECASE)]
    found = [[bool(_MITOCHONDRIAL.search(str(name))) for name in names] for names in (var.index, *columns)]
    return np.any(found, axis=0)


@timed("genes")
def cluster_profiles(
    expression: Expression, var: pd.DataFrame, codes: np.ndarray
) -> tuple[Profiles, pd.DataFrame]:
    """Sum over the cells of each cluster, leaving out code -1, and measure the quality of every cell."""
    kind, is_mitochondrial = expression.scale.kind, mitochondrial_genes(var)
    sizes = np.bincount(codes[codes >= 0])
    logs, normalised, counts = (Sums(*np.zeros((2, len(sizes), len(var)))) for _ in range(3))
    detected, total_sums = np.zeros(logs.values.shape), Sums(*np.zeros((2, len(sizes), 1)))
    n_detected, totals, mitochondrial = np.zeros((3, expression.n_cells))
    for cells, logged in expression.blocks("Genes"):
        clusters = codes[cells]
        add_rows(logs.values, logged, clusters, squares=logs.squares)
        if kind == "scaled":
            continue
        is_present, linear = logged > 0, expression.unlogged(logged)
        add_rows(detected, is_present, clusters)
        add_rows(normalised.values, linear, clusters, squares=normalised.squares)
        if kind == "counts":
            linear = expression.rows[cells]
            add_rows(counts.values, linear, clusters, squares=counts.squares)
        n_detected[cells], totals[cells] = is_present @ np.ones(len(var)), linear @ np.ones(len(var))
        mitochondrial[cells] = linear @ is_mitochondrial.astype(float)
    add_rows(total_sums.values, totals[:, None], codes, squares=total_sums.squares)

    quality = {TOTAL_COUNTS: expression.totals} if kind == "counts" else {}
    if kind != "scaled":
        quality[GENES_DETECTED] = n_detected
        if is_mitochondrial.any():
            quality[MITOCHONDRIAL_SHARE] = mitochondrial / np.maximum(totals, 1e-30)
    profiles = Profiles(
        genes=var.index,
        is_mitochondrial=is_mitochondrial,
        sizes=sizes,
        logs=logs,
        normalised=None if kind == "scaled" else normalised,
        counts=counts if kind == "counts" else None,
        totals=total_sums if kind == "counts" else None,
        detected=None if kind == "scaled" else detected,
    )
    return profiles, pd.DataFrame(quality, range(len(codes)))
