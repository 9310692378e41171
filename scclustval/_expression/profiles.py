"""What each cluster expresses, and each cell's quality, from one pass over the matrix."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.jit import kernel, uint64
from .._core.labels import one_hot
from .._core.matrices import Matrix
from .._core.messages import timed
from .gene_sets import GeneCatalog
from .values import Expression, has_level_totals

_NO_SQUARES = np.zeros((0, 0))


def add_rows(sums: np.ndarray, rows: Matrix, codes: np.ndarray, squares: np.ndarray = _NO_SQUARES) -> None:
    """Add each row to that of its code in `sums`, and its square to `squares`. Code -1 is left out."""
    if not isinstance(rows, np.ndarray):
        # A sparse product would be several times as slow, and make a dense result for every block.
        _add_sparse(
            rows.indptr.astype(np.uint64), rows.indices, rows.data, codes.astype(np.intp), sums, squares
        )
        return
    present, position = np.unique(codes[codes >= 0], return_inverse=True)
    if len(present):
        membership, values = one_hot(position).T.astype(np.float64), rows[codes >= 0].astype(np.float64)
        sums[present] += membership @ values
        if len(squares):
            squares[present] += membership @ values**2


@kernel
def _add_sparse(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    codes: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
) -> None:
    for row in range(len(codes)):
        if codes[row] < 0:
            continue
        own = sums[codes[row]]
        for entry in range(starts[row], starts[row + 1]):
            own[uint64(columns[entry])] += values[entry]
        if len(squares):
            own = squares[codes[row]]
            for entry in range(starts[row], starts[row + 1]):
                own[uint64(columns[entry])] += np.float64(values[entry]) ** 2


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


class _Totals(NamedTuple):
    """The sums of one labelling, over some of the cells. The first three hold values and their squares."""

    logs: np.ndarray
    normalised: np.ndarray
    counts: np.ndarray
    detected: np.ndarray
    by_sample: np.ndarray


class _Labelling:
    """The rows of the sums that each cell is added to."""

    def __init__(self, expression: Expression, codes: np.ndarray, samples: np.ndarray | None) -> None:
        self._codes, self._sizes = codes, np.bincount(codes[codes >= 0])
        self._shape, self._kind = (len(self._sizes), expression.n_genes), expression.scale.kind
        self._by_sample: SampleSums | None = None
        if samples is not None:
            self._pairs, self._by_sample = _combine(codes, samples, expression)

    def new_totals(self) -> _Totals:
        """Start the sums."""
        own = self._by_sample
        by_sample = np.zeros((len(own.sizes), len(own.genes)) if own else 0)
        logs, normalised, counts = np.zeros((3, 2, *self._shape))
        return _Totals(logs, normalised, counts, np.zeros(self._shape), by_sample)

    def add(self, block: _Block, totals: _Totals) -> None:
        """Add one block."""
        clusters = self._codes[block.cells]
        forms = (
            (totals.logs, block.logs),
            (totals.normalised, block.normalised),
            (totals.counts, block.counts),
        )
        for (sums, squares), values in forms:
            if values is not None:
                add_rows(sums, values, clusters, squares=squares)
        if block.is_present is not None:
            add_rows(totals.detected, block.is_present, clusters)
        if by_sample := self._by_sample:
            is_whole = len(by_sample.genes) == block.logs.shape[1]
            chosen = block.logs if is_whole else block.logs[:, by_sample.genes]
            add_rows(totals.by_sample, chosen, self._pairs[block.cells])

    def profiles(self, totals: _Totals, genes: GeneCatalog, depths: np.ndarray) -> Profiles:
        """Give the sums, with those of each cell's total."""
        depth_sums, is_scaled = Sums(*np.zeros((2, len(self._sizes), 1))), self._kind == "scaled"
        add_rows(depth_sums.values, depths[:, None], self._codes, squares=depth_sums.squares)
        return Profiles(
            genes=genes,
            sizes=self._sizes,
            logs=Sums(*totals.logs),
            normalised=None if is_scaled else Sums(*totals.normalised),
            counts=Sums(*totals.counts) if self._kind == "counts" else None,
            totals=depth_sums if self._kind == "counts" and not has_level_totals(depths) else None,
            detected=None if is_scaled else totals.detected,
            by_sample=self._by_sample._replace(values=totals.by_sample) if self._by_sample else None,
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
    return row_of_cell, SampleSums(*np.divmod(pairs, n_samples), sizes, genes, np.zeros(0))


def _read(expression: Expression, cells: slice) -> _Block:
    kind, logs = expression.scale.kind, expression.block(cells)
    if kind == "scaled":
        return _Block(cells, logs)
    counts = expression.rows[cells] if kind == "counts" else None
    return _Block(cells, logs, expression.unlogged(cells), logs > 0, counts)


def _cell_sums(block: _Block, is_mitochondrial: np.ndarray) -> np.ndarray:
    """Give each cell's genes detected, its total, and its total of mitochondrial genes."""
    if block.normalised is None or block.is_present is None:
        return np.zeros((3, block.logs.shape[0]))
    linear, ones = block.normalised if block.counts is None else block.counts, np.ones(len(is_mitochondrial))
    return np.array([block.is_present @ ones, linear @ ones, linear @ is_mitochondrial.astype(float)])


def _sum_shard(
    expression: Expression,
    labellings: Sequence[_Labelling],
    is_mitochondrial: np.ndarray,
    parts: Iterable[slice],
) -> tuple[list[_Totals], np.ndarray]:
    totals, by_cell = [labelling.new_totals() for labelling in labellings], []
    for cells in parts:
        block = _read(expression, cells)
        for labelling, own in zip(labellings, totals, strict=True):
            labelling.add(block, own)
        by_cell.append(_cell_sums(block, is_mitochondrial))
    return totals, np.hstack(by_cell)


@timed("genes")
def cluster_profiles(
    expression: Expression,
    genes: GeneCatalog,
    labellings: Sequence[np.ndarray],
    samples: np.ndarray | None = None,
) -> tuple[list[Profiles], pd.DataFrame]:
    """Sum over the clusters of each labelling, leaving out code -1, and measure every cell's quality."""
    rows = [_Labelling(expression, codes, samples) for codes in labellings]
    shards = expression.over_shards(partial(_sum_shard, expression, rows, genes.is_mitochondrial), "Genes")
    totals, first_cells = next(shards)
    by_cell = [first_cells]
    for more, further_cells in shards:
        by_cell.append(further_cells)
        for so_far, added in zip(chain(*totals), chain(*more), strict=True):
            so_far += added
    n_detected, depths, mitochondrial = np.hstack(by_cell)

    quality = {TOTAL_COUNTS: expression.totals} if expression.scale.kind == "counts" else {}
    if expression.scale.kind != "scaled":
        quality[GENES_DETECTED] = n_detected
        if genes.is_mitochondrial.any():
            quality[MITOCHONDRIAL_SHARE] = mitochondrial / np.maximum(depths, 1e-30)
    profiles = [own.profiles(sums, genes, depths) for own, sums in zip(rows, totals, strict=True)]
    return profiles, pd.DataFrame(quality, range(expression.n_cells))
