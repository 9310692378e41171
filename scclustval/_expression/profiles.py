"""What each cluster expresses, and each cell's quality, from one pass over the matrix."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.jit import kernel, uint64
from .._core.labels import one_hot
from .._core.matrices import Matrix
from .._core.messages import timed
from .gene_sets import GeneCatalog
from .values import Expression, has_level_totals

TOTAL_COUNTS, GENES_DETECTED, MITOCHONDRIAL_SHARE = "depth", "genes detected", "mitochondrial share"

_MAX_SAMPLE_SUMS = 2**25  # 270 MB
_RARE = 0.02  # a mean log value, under which a gene's dispersion says little
_NO_SQUARES = np.zeros((0, 0))


class GeneMoments(NamedTuple):
    n_cells: int
    mean: np.ndarray
    variance: np.ndarray


class Sums(NamedTuple):
    """Cluster × gene sums of some values, and of their squares."""

    values: np.ndarray
    squares: np.ndarray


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

    def moments(self, sums: Sums, clusters: list[int], genes: np.ndarray | None = None) -> GeneMoments:
        """Describe each gene, or some, in some clusters taken together. `sums` is one of the fields."""
        n_cells = int(self.sizes[clusters].sum())
        chosen = clusters if genes is None else np.ix_(np.array(clusters), genes)
        mean = sums.values[chosen].sum(axis=0) / n_cells
        variance = np.maximum(sums.squares[chosen].sum(axis=0) / n_cells - mean**2, 0)
        return GeneMoments(n_cells, mean, variance)

    def pooled(self, groups: Sequence[list[int]]) -> "Profiles":
        """Take each group of clusters as one, and leave out the samples."""

        def pool(values: np.ndarray) -> np.ndarray:
            return np.array([values[group].sum(axis=0) for group in groups])

        return Profiles(
            genes=self.genes,
            sizes=pool(self.sizes),
            logs=Sums(*map(pool, self.logs)),
            normalised=Sums(*map(pool, self.normalised)) if self.normalised else None,
            counts=Sums(*map(pool, self.counts)) if self.counts else None,
            totals=Sums(*map(pool, self.totals)) if self.totals else None,
            detected=None if self.detected is None else pool(self.detected),
            by_sample=None,
        )


class _Labelling:
    """The rows of the sums that each cell is added to: that of its cluster, and of that in its sample."""

    def __init__(self, expression: Expression, codes: np.ndarray, samples: np.ndarray | None) -> None:
        is_labelled = codes >= 0
        self._codes = codes
        self._sizes = np.bincount(codes[is_labelled])
        self._by_sample: SampleSums | None = None
        if samples is None:
            return
        n_samples = int(samples.max()) + 1
        pair_codes = codes[is_labelled].astype(np.int64) * n_samples + samples[is_labelled]
        self._sample_rows = np.full(len(codes), -1)
        pairs, rows, sizes = np.unique(pair_codes, return_inverse=True, return_counts=True)
        self._sample_rows[is_labelled] = rows
        genes = np.arange(expression.n_genes)
        n_fitting = _MAX_SAMPLE_SUMS // len(pairs)
        if n_fitting < len(genes):  # take the most variable
            mean, deviation = expression.mean_and_deviation
            genes = np.sort(np.argsort(-(deviation**2) / (np.abs(mean) + _RARE), kind="stable")[:n_fitting])
        self._by_sample = SampleSums(*np.divmod(pairs, n_samples), sizes, genes, values=np.zeros(0))

    def zero_sums(self, n_genes: int) -> dict[str, np.ndarray]:
        """Start the sums, under the names of the fields of `Profiles`."""
        shape = len(self._sizes), n_genes
        sums = {form: np.zeros((2, *shape)) for form in ("logs", "normalised", "counts")}  # values, squares
        sums["detected"] = np.zeros(shape)
        if self._by_sample:
            sums["by_sample"] = np.zeros((len(self._by_sample.sizes), len(self._by_sample.genes)))
        return sums

    def add(self, cells: slice, forms: dict[str, Matrix], sums: dict[str, np.ndarray]) -> None:
        for form, values in forms.items():
            if form == "detected":
                _add_rows(values, self._codes[cells], sums[form])
            else:
                _add_rows(values, self._codes[cells], *sums[form])
        if self._by_sample:
            logs, genes = forms["logs"], self._by_sample.genes
            chosen = logs if len(genes) == logs.shape[1] else logs[:, genes]
            _add_rows(chosen, self._sample_rows[cells], sums["by_sample"])

    def profiles(
        self, sums: dict[str, np.ndarray], kind: str, genes: GeneCatalog, depths: np.ndarray
    ) -> Profiles:
        depth_sums = Sums(*np.zeros((2, len(self._sizes), 1)))
        _add_rows(depths[:, None], self._codes, *depth_sums)
        return Profiles(
            genes=genes,
            sizes=self._sizes,
            logs=Sums(*sums["logs"]),
            normalised=None if kind == "scaled" else Sums(*sums["normalised"]),
            counts=Sums(*sums["counts"]) if kind == "counts" else None,
            totals=depth_sums if kind == "counts" and not has_level_totals(depths) else None,
            detected=None if kind == "scaled" else sums["detected"],
            by_sample=self._by_sample._replace(values=sums["by_sample"]) if self._by_sample else None,
        )


@timed("genes")
def cluster_profiles(
    expression: Expression,
    genes: GeneCatalog,
    labellings: Sequence[np.ndarray],
    samples: np.ndarray | None = None,
) -> tuple[list[Profiles], pd.DataFrame]:
    """Sum over the clusters of each labelling, leaving out code -1, and measure every cell's quality."""
    layouts = [_Labelling(expression, codes, samples) for codes in labellings]
    shards = expression.over_shards(partial(_sum_shard, expression, layouts, genes.is_mitochondrial), "Genes")
    totals, cell_sums = next(shards)
    for shard_totals, shard_cell_sums in shards:
        cell_sums += shard_cell_sums  # lists of blocks
        for sums, shard_sums in zip(totals, shard_totals, strict=True):
            for form in sums:
                sums[form] += shard_sums[form]
    n_detected, depths, mitochondrial = np.hstack(cell_sums)

    kind = expression.scale.kind
    quality = {TOTAL_COUNTS: expression.totals} if kind == "counts" else {}
    if kind != "scaled":
        quality[GENES_DETECTED] = n_detected
        if genes.is_mitochondrial.any():
            quality[MITOCHONDRIAL_SHARE] = mitochondrial / np.maximum(depths, 1e-30)
    profiles = [
        layout.profiles(sums, kind, genes, depths) for layout, sums in zip(layouts, totals, strict=True)
    ]
    return profiles, pd.DataFrame(quality, range(expression.n_cells))


def _sum_shard(
    expression: Expression,
    layouts: Sequence[_Labelling],
    is_mitochondrial: np.ndarray,
    parts: Iterable[slice],
) -> tuple[list[dict[str, np.ndarray]], list[np.ndarray]]:
    """Give the sums of each labelling, and the `_cell_sums` of each block."""
    totals = [layout.zero_sums(expression.n_genes) for layout in layouts]
    cell_sums = []
    for cells in parts:
        forms = {"logs": expression.block(cells)}
        if expression.scale.kind != "scaled":
            forms |= {"normalised": expression.unlogged(cells), "detected": forms["logs"] > 0}
        if expression.scale.kind == "counts":
            forms["counts"] = expression.rows[cells]
        for layout, sums in zip(layouts, totals, strict=True):
            layout.add(cells, forms, sums)
        cell_sums.append(_cell_sums(forms, is_mitochondrial))
    return totals, cell_sums


def _cell_sums(forms: dict[str, Matrix], is_mitochondrial: np.ndarray) -> np.ndarray:
    """Give each cell's genes detected, its total, and its total of mitochondrial genes."""
    if "normalised" not in forms:
        return np.zeros((3, forms["logs"].shape[0]))
    linear = forms.get("counts", forms["normalised"])
    ones = np.ones(len(is_mitochondrial))
    return np.array([forms["detected"] @ ones, linear @ ones, linear @ is_mitochondrial.astype(float)])


def _add_rows(rows: Matrix, codes: np.ndarray, sums: np.ndarray, squares: np.ndarray = _NO_SQUARES) -> None:
    """Add each row to that of its code in `sums`, and its square to `squares`. Code -1 is left out."""
    if not isinstance(rows, np.ndarray):
        # A sparse product would be several times as slow, and make a dense result for every block.
        starts = rows.indptr.astype(np.uint64)
        _add_sparse(starts, rows.indices, rows.data, codes.astype(np.intp), sums, squares)
        return
    present, position = np.unique(codes[codes >= 0], return_inverse=True)
    if len(present):
        membership = one_hot(position).T.astype(np.float64)
        values = rows[codes >= 0].astype(np.float64)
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
        target = sums[codes[row]]
        for entry in range(starts[row], starts[row + 1]):
            target[uint64(columns[entry])] += values[entry]
        if len(squares):
            target = squares[codes[row]]
            for entry in range(starts[row], starts[row + 1]):
                target[uint64(columns[entry])] += np.float64(values[entry]) ** 2
