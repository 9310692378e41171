"""What each cluster expresses, and each cell's quality, from one pass over the matrix."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Matrix, timed
from .gene_sets import GeneCatalog
from .row_sums import add_rows
from .scale import has_level_totals
from .values import Expression

TOTAL_COUNTS, GENES_DETECTED, MITOCHONDRIAL_SHARE = "depth", "genes detected", "mitochondrial share"

_MAX_SAMPLE_SUMS = 2**25  # 270 MB
_RARE = 0.02  # a mean log value, under which a gene's dispersion says little


class Sums(NamedTuple):
    """Cluster × gene sums of some values, and of their squares."""

    values: np.ndarray
    squares: np.ndarray

    def moments(
        self, clusters: Sequence[int], n_cells: int, genes: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the mean and the variance of each gene, or of some, in some clusters taken together."""
        chosen = list(clusters) if genes is None else np.ix_(np.array(clusters), genes)
        mean = self.values[chosen].sum(axis=0) / n_cells
        return mean, np.maximum(self.squares[chosen].sum(axis=0) / n_cells - mean**2, 0)


class SampleSums(NamedTuple):
    """Sums of the log values, with a row for each cluster in each sample that holds it."""

    clusters: np.ndarray
    samples: np.ndarray
    sizes: np.ndarray
    genes: np.ndarray  # all, unless there are too many rows for that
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


class _Block(NamedTuple):
    """Some cells' values in each form. Those that the kind of values does not allow are `None`."""

    cells: slice
    logs: Matrix
    normalised: Matrix | None = None
    is_present: Matrix | None = None
    counts: Matrix | None = None


class _Accumulator:
    """The sums over the clusters of one labelling, while the blocks are read."""

    def __init__(self, expression: Expression, codes: np.ndarray, samples: np.ndarray | None) -> None:
        self._codes, self._sizes = codes, np.bincount(codes[codes >= 0])
        shape = len(self._sizes), expression.n_genes
        self._logs, self._normalised, self._counts = (Sums(*np.zeros((2, *shape))) for _ in range(3))
        self._detected, self._kind = np.zeros(shape), expression.scale.kind
        self._by_sample: SampleSums | None = None
        if samples is not None:
            self._pairs, self._by_sample = _combine(codes, samples, expression)

    def add(self, block: _Block) -> None:
        """Add one block."""
        clusters = self._codes[block.cells]
        forms = (self._logs, block.logs), (self._normalised, block.normalised), (self._counts, block.counts)
        for sums, values in forms:
            if values is not None:
                add_rows(sums.values, values, clusters, squares=sums.squares)
        if block.is_present is not None:
            add_rows(self._detected, block.is_present, clusters)
        if by_sample := self._by_sample:
            is_whole = len(by_sample.genes) == block.logs.shape[1]
            chosen = block.logs if is_whole else block.logs[:, by_sample.genes]
            add_rows(by_sample.values, chosen, self._pairs[block.cells])

    def profiles(self, genes: GeneCatalog, totals: np.ndarray) -> Profiles:
        """Give the sums, with those of each cell's total."""
        total_sums, is_scaled = Sums(*np.zeros((2, len(self._sizes), 1))), self._kind == "scaled"
        add_rows(total_sums.values, totals[:, None], self._codes, squares=total_sums.squares)
        return Profiles(
            genes=genes,
            sizes=self._sizes,
            logs=self._logs,
            normalised=None if is_scaled else self._normalised,
            counts=self._counts if self._kind == "counts" else None,
            totals=total_sums if self._kind == "counts" and not has_level_totals(totals) else None,
            detected=None if is_scaled else self._detected,
            by_sample=self._by_sample,
        )


def _combine(codes: np.ndarray, samples: np.ndarray, expression: Expression) -> tuple[np.ndarray, SampleSums]:
    """Give each cell the row of its cluster and sample. If not all genes fit, take the most variable."""
    n_samples, is_known, row_of_cell = int(samples.max()) + 1, codes >= 0, np.full(len(codes), -1)
    pairs, row_of_cell[is_known], sizes = np.unique(
        codes[is_known].astype(np.int64) * n_samples + samples[is_known],
        return_inverse=True,
        return_counts=True,
    )
    genes = np.arange(expression.n_genes)
    if (n_fitting := _MAX_SAMPLE_SUMS // len(pairs)) < len(genes):
        mean, deviation = expression.moments
        genes = np.sort(np.argsort(-(deviation**2) / (np.abs(mean) + _RARE), kind="stable")[:n_fitting])
    return row_of_cell, SampleSums(
        *np.divmod(pairs, n_samples), sizes, genes, np.zeros((len(pairs), len(genes)))
    )


def _blocks(expression: Expression) -> Iterator[_Block]:
    kind = expression.scale.kind
    for cells, logs in expression.blocks("Genes"):
        if kind == "scaled":
            yield _Block(cells, logs)
        else:
            counts = expression.rows[cells] if kind == "counts" else None
            yield _Block(cells, logs, expression.unlogged(cells), logs > 0, counts)


@timed("genes")
def cluster_profiles(
    expression: Expression,
    genes: GeneCatalog,
    labellings: Sequence[np.ndarray],
    samples: np.ndarray | None = None,
) -> tuple[list[Profiles], pd.DataFrame]:
    """Sum over the clusters of each labelling, leaving out code -1, and measure every cell's quality."""
    accumulators = [_Accumulator(expression, codes, samples) for codes in labellings]
    n_detected, totals, mitochondrial = np.zeros((3, expression.n_cells))
    ones = np.ones(expression.n_genes)
    for block in _blocks(expression):
        for accumulator in accumulators:
            accumulator.add(block)
        if block.normalised is not None and block.is_present is not None:
            linear = block.normalised if block.counts is None else block.counts
            n_detected[block.cells], totals[block.cells] = block.is_present @ ones, linear @ ones
            mitochondrial[block.cells] = linear @ genes.is_mitochondrial.astype(float)

    quality = {TOTAL_COUNTS: expression.totals} if expression.scale.kind == "counts" else {}
    if expression.scale.kind != "scaled":
        quality[GENES_DETECTED] = n_detected
        if genes.is_mitochondrial.any():
            quality[MITOCHONDRIAL_SHARE] = mitochondrial / np.maximum(totals, 1e-30)
    profiles = [accumulator.profiles(genes, totals) for accumulator in accumulators]
    return profiles, pd.DataFrame(quality, range(expression.n_cells))
