"""What each cluster expresses, and each cell's quality, from one pass over the matrix."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._core import Matrix, one_hot, timed, to_dense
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
    membership = one_hot(codes + 1)[:, 1:].astype(np.float64)
    logs, normalised, counts = (Sums(*np.zeros((2, membership.shape[1], len(var)))) for _ in range(3))
    detected = np.zeros(logs.values.shape)
    n_detected, totals, mitochondrial = np.zeros((3, expression.n_cells))
    for cells, logged in expression.blocks("Genes"):
        clusters = membership[cells].T.tocsr()
        _add(logs, clusters, logged)
        if kind == "scaled":
            continue
        is_present = (logged > 0).astype(np.float32)
        _add_products(detected, clusters, is_present)
        n_detected[cells] = np.ravel(is_present.sum(axis=1))
        _add(normalised, clusters, linear := expression.unlogged(logged))
        if kind == "counts":
            _add(counts, clusters, linear := expression.rows[cells])
        totals[cells] = linear @ np.ones(len(var))
        mitochondrial[cells] = linear @ is_mitochondrial.astype(float)

    quality = {TOTAL_COUNTS: expression.totals} if kind == "counts" else {}
    if kind != "scaled":
        quality[GENES_DETECTED] = n_detected
        if is_mitochondrial.any():
            quality[MITOCHONDRIAL_SHARE] = mitochondrial / np.maximum(totals, 1e-30)
    total_sums = Sums(membership.T @ totals[:, None], membership.T @ totals[:, None] ** 2)
    profiles = Profiles(
        genes=var.index,
        is_mitochondrial=is_mitochondrial,
        sizes=np.bincount(codes[codes >= 0]),
        logs=logs,
        normalised=None if kind == "scaled" else normalised,
        counts=counts if kind == "counts" else None,
        totals=total_sums if kind == "counts" else None,
        detected=None if kind == "scaled" else detected,
    )
    return profiles, pd.DataFrame(quality, range(len(codes)))


def _add(sums: Sums, clusters: sparse.csr_matrix, values: Matrix) -> None:
    values = values.astype(np.float64)
    _add_products(sums.values, clusters, values)
    _add_products(sums.squares, clusters, values**2 if isinstance(values, np.ndarray) else values.power(2))


def _add_products(sums: np.ndarray, clusters: sparse.csr_matrix, values: Matrix) -> None:
    sums += to_dense(clusters @ values)
