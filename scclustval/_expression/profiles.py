"""What each cluster expresses, and each cell's quality, from one pass over the matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import timed
from .gene_sets import GeneCatalog
from .row_sums import add_rows
from .scale import has_level_totals
from .values import Expression

TOTAL_COUNTS, GENES_DETECTED, MITOCHONDRIAL_SHARE = "depth", "genes detected", "mitochondrial share"

_MAX_SAMPLE_SUMS = 2**25  # 270 MB


class Sums(NamedTuple):
    """Cluster × gene sums of some values, and of their squares."""

    values: np.ndarray
    squares: np.ndarray

    def moments(
        self, clusters: Sequence[int], n_cells: int, genes: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and the variance of each gene, or of some, in some clusters taken together."""
        chosen = list(clusters) if genes is None else np.ix_(clusters, genes)
        mean = self.values[chosen].sum(axis=0) / n_cells
        return mean, np.maximum(self.squares[chosen].sum(axis=0) / n_cells - mean**2, 0)


class SampleSums(NamedTuple):
    """Sums of the log values, with a row for each cluster in each sample that holds it."""

    clusters: np.ndarray
    samples: np.ndarray
    sizes: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Profiles:
    """Sums over each cluster's cells. Those that the kind of values does not allow are `None`."""

    genes: GeneCatalog
    sizes: np.ndarray
    logs: Sums
    normalised: Sums | None  # the same values without the logarithm
    counts: Sums | None
    totals: Sums | None  # of each cell's counts, as one column; `None` also if they were levelled
    detected: np.ndarray | None  # the cells in which the gene is found
    by_sample: SampleSums | None

    def pooled(self, groups: Sequence[Sequence[int]]) -> "Profiles":
        """Take each group of clusters as one, and leave out the samples."""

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
            by_sample=None,
        )


def _combine(codes: np.ndarray, samples: np.ndarray, n_genes: int) -> tuple[np.ndarray, SampleSums]:
    """Give each cell the row of its cluster and sample, for as many of the largest samples as fit."""
    n_samples, is_known = int(samples.max()) + 1, (codes >= 0) & (samples >= 0)
    pairs, position, sizes = np.unique(
        codes[is_known].astype(np.int64) * n_samples + samples[is_known],
        return_inverse=True,
        return_counts=True,
    )
    clusters, of_pair = np.divmod(pairs, n_samples)
    largest = np.argsort(-np.bincount(of_pair, sizes, n_samples), kind="stable")
    fits = np.cumsum(np.bincount(of_pair, minlength=n_samples)[largest]) * n_genes <= _MAX_SAMPLE_SUMS
    is_kept, row_of_cell = np.isin(of_pair, largest[fits]), np.full(len(codes), -1)
    row_of_cell[is_known] = np.where(is_kept, np.cumsum(is_kept) - 1, -1)[position]
    values = np.zeros((np.count_nonzero(is_kept), n_genes))
    return row_of_cell, SampleSums(clusters[is_kept], of_pair[is_kept], sizes[is_kept], values)


@timed("genes")
def cluster_profiles(
    expression: Expression, genes: GeneCatalog, codes: np.ndarray, samples: np.ndarray | None = None
) -> tuple[Profiles, pd.DataFrame]:
    """Sum over the cells of each cluster, leaving out code -1, and measure the quality of every cell."""
    kind, is_mitochondrial = expression.scale.kind, genes.is_mitochondrial
    sizes = np.bincount(codes[codes >= 0])
    logs, normalised, counts = (Sums(*np.zeros((2, len(sizes), expression.n_genes))) for _ in range(3))
    detected, total_sums = np.zeros(logs.values.shape), Sums(*np.zeros((2, len(sizes), 1)))
    n_detected, totals, mitochondrial = np.zeros((3, expression.n_cells))
    pairs, by_sample = (codes, None) if samples is None else _combine(codes, samples, expression.n_genes)
    for cells, logged in expression.blocks("Genes"):
        clusters = codes[cells]
        add_rows(logs.values, logged, clusters, squares=logs.squares)
        if by_sample:
            add_rows(by_sample.values, logged, pairs[cells])
        if kind == "scaled":
            continue
        is_present, linear = logged > 0, expression.unlogged(cells)
        add_rows(detected, is_present, clusters)
        add_rows(normalised.values, linear, clusters, squares=normalised.squares)
        if kind == "counts":
            linear = expression.rows[cells]
            add_rows(counts.values, linear, clusters, squares=counts.squares)
        n_detected[cells], totals[cells] = (
            is_present @ np.ones(expression.n_genes),
            linear @ np.ones(expression.n_genes),
        )
        mitochondrial[cells] = linear @ is_mitochondrial.astype(float)
    add_rows(total_sums.values, totals[:, None], codes, squares=total_sums.squares)

    quality = {TOTAL_COUNTS: expression.totals} if kind == "counts" else {}
    if kind != "scaled":
        quality[GENES_DETECTED] = n_detected
        if is_mitochondrial.any():
            quality[MITOCHONDRIAL_SHARE] = mitochondrial / np.maximum(totals, 1e-30)
    profiles = Profiles(
        genes=genes,
        sizes=sizes,
        logs=logs,
        normalised=None if kind == "scaled" else normalised,
        counts=counts if kind == "counts" else None,
        totals=total_sums if kind == "counts" and not has_level_totals(totals) else None,
        detected=None if kind == "scaled" else detected,
        by_sample=by_sample,
    )
    return profiles, pd.DataFrame(quality, range(len(codes)))
