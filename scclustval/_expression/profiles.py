"""What each cluster expresses, and each cell's quality, from one pass over the matrix."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._core import Matrix, one_hot, timed, to_dense
from .values import Expression

_MITOCHONDRIAL = re.compile(r"(^|_)mt[-.:_]", re.IGNORECASE)


class Sums(NamedTuple):
    """Cluster × gene sums of some values, and of their squares."""

    values: np.ndarray
    squares: np.ndarray

    def moments(self, clusters: list[int], n_cells: int) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and the variance of each gene in some clusters taken together."""
        mean = self.values[clusters].sum(axis=0) / n_cells
        return mean, np.maximum(self.squares[clusters].sum(axis=0) / n_cells - mean**2, 0)


@dataclass(frozen=True)
class Profiles:
    """Sums over each cluster's cells. Those that the kind of values does not allow are `None`."""

    genes: pd.Index
    sizes: np.ndarray
    logs: Sums
    counts: Sums | None
    shares: np.ndarray | None  # of the cells in which the gene is detected
    depth_spread: np.ndarray  # the coefficient of variation of the cells' totals
    is_mitochondrial: np.ndarray
    quality: pd.DataFrame  # by cell, under the names that `_advice` knows


def mitochondrial_genes(var: pd.DataFrame) -> np.ndarray:
    """Mark the genes that `var["mt"]`, their names or a column of symbols show to be mitochondrial."""
    if "mt" in var and pd.api.types.is_bool_dtype(var["mt"]):
        return var["mt"].to_numpy(dtype=bool, na_value=False)
    columns = [var[name] for name in var if re.search("symbol|(gene|feature)_name", str(name), re.IGNORECASE)]
    found = [[bool(_MITOCHONDRIAL.search(str(name))) for name in names] for names in (var.index, *columns)]
    return np.any(found, axis=0)


@timed("genes")
def cluster_profiles(expression: Expression, var: pd.DataFrame, codes: np.ndarray) -> Profiles:
    """Sum over the cells of each cluster. Sparse values stay sparse, and code -1 is left out."""
    kind, is_mitochondrial = expression.scale.kind, mitochondrial_genes(var)
    membership = one_hot(codes + 1)[:, 1:].astype(np.float64)
    logs, counts = (Sums(*np.zeros((2, membership.shape[1], expression.n_genes))) for _ in range(2))
    detected = np.zeros(logs.values.shape)
    n_detected, totals, mitochondrial = np.zeros((3, expression.n_cells))
    for cells, logged in expression.blocks("Genes"):
        clusters = membership[cells].T.tocsr()
        _add(logs, clusters, logged)
        if kind == "scaled":
            continue
        is_present = (logged > 0).astype(np.float32)
        detected += to_dense(clusters @ is_present)
        n_detected[cells] = np.ravel(is_present.sum(axis=1))
        if kind == "counts":
            _add(counts, clusters, linear := expression.rows[cells])
        else:
            linear = expression.unlogged(logged)
        totals[cells], mitochondrial[cells] = (
            linear @ np.ones(len(var)),
            linear @ is_mitochondrial.astype(float),
        )

    quality = {"depth": expression.totals} if kind == "counts" else {}
    if kind != "scaled":
        quality["genes detected"] = n_detected
        if is_mitochondrial.any():
            quality["mitochondrial share"] = mitochondrial / np.maximum(totals, 1e-30)
    sizes = np.bincount(codes[codes >= 0])
    mean_totals = np.maximum(membership.T @ totals / sizes, 1e-30)
    return Profiles(
        var.index,
        sizes,
        logs,
        counts if kind == "counts" else None,
        None if kind == "scaled" else detected / sizes[:, None],
        np.sqrt(np.maximum(membership.T @ totals**2 / sizes / mean_totals**2 - 1, 0)),
        is_mitochondrial,
        pd.DataFrame(quality, range(len(codes))),
    )


def _add(sums: Sums, clusters: sparse.csr_matrix, values: Matrix) -> None:
    squares = np.square(values) if isinstance(values, np.ndarray) else values.power(2)
    sums.values[:] += to_dense(clusters @ values)
    sums.squares[:] += to_dense(clusters @ squares)


class Marker(NamedTuple):
    """A gene that is higher in a cluster than in its nearest neighbour, or than in the rest."""

    cluster: str
    against: str
    rank: int
    gene: str
    effect_size: float
    mean_difference: float
    share_in: float
    share_out: float


def effect_markers(
    profiles: Profiles, cluster: int, others: list[int], name: str, against: str, n_genes: int
) -> list[Marker]:
    """List the genes with the highest Cohen's d of the log values, with the two variances weighted alike."""
    mean, variance = profiles.logs.moments([cluster], profiles.sizes[cluster])
    other_mean, other_variance = profiles.logs.moments(others, profiles.sizes[others].sum())
    difference = mean - other_mean
    effects = difference / np.sqrt(np.maximum((variance + other_variance) / 2, 1e-12))
    share_in = share_out = np.full(len(mean), np.nan)
    if profiles.shares is not None:
        share_in = profiles.shares[cluster]
        share_out = np.average(profiles.shares[others], axis=0, weights=profiles.sizes[others])
    top = np.argsort(-np.round(effects, 5), kind="stable")[:n_genes]
    return [
        Marker(
            name, against, rank, str(profiles.genes[g]), effects[g], difference[g], share_in[g], share_out[g]
        )
        for rank, g in enumerate(top[effects[top] > 1e-5], 1)
    ]
