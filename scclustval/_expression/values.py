"""Expression values on a log scale, whatever they came as. They are read in blocks and never changed."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial, reduce
from typing import Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from .._core.matrices import Matrix, mean_and_deviation
from .._runs.passes import Rows, over_shards, stack
from .._runs.threads import Threads
from .pca import Z_SCORES, Scaling, ZScores, scaled_pcas

_LARGEST_LOG = 20  # log2 of a million
_MAX_CHANNELS = 60
_BASES = (math.e, 2.0, 10.0)
_MIN_TOTALS_CORRELATION = 0.8

_Output = TypeVar("_Output")
_Scatter: TypeAlias = tuple[int, np.ndarray, np.ndarray]  # cells, means, sums of squared deviations


class ValueScale(NamedTuple):
    kind: Literal["counts", "normalised", "logs", "scaled"]
    base: float = math.e  # of logarithms
    unit: float = 1.0  # of normalised values: what one count became in a typical cell
    is_whole: bool = False
    is_levelled: bool = False  # of counts: see `has_level_totals`

    @property
    def processing(self) -> int:
        """A rank for how much has been done to the counts."""
        if self.kind != "counts":
            return {"normalised": 3, "logs": 4, "scaled": 5}[self.kind]
        if self.is_levelled:
            return 2
        return 0 if self.is_whole else 1

    @property
    def is_raw(self) -> bool:
        return self.processing == 0

    @property
    def description(self) -> str:
        """What the values are, and what is done about it."""
        if self.kind == "counts":
            counts = ("counts", "fractional counts", "corrected counts")[self.processing]
            return f"{counts}, which we log-normalised"
        if self.kind == "normalised":
            return "normalised values such as CPM or TPM, which we logged"
        if self.kind == "logs":
            return "natural logarithms" if self.base == math.e else f"logarithms to base {self.base:g}"
        return "scaled values"


class Expression:
    """A matrix of cells × genes. `columns` are the genes in use, and `recorded_totals` is only a hint."""

    def __init__(
        self,
        rows: Rows,
        threads: Threads,
        columns: np.ndarray | None = None,
        recorded_totals: np.ndarray | None = None,
    ) -> None:
        self.rows = rows
        self.threads = threads
        self.columns = np.arange(rows.shape[1]) if columns is None else columns
        self.n_cells, self.n_genes = rows.shape[0], len(self.columns)
        self.sample = rows.sample()
        self.scale = find_scale(self.sample)
        self._recorded_totals = recorded_totals

    @property
    def description(self) -> str:
        """The name of the matrix, and what it was found to hold."""
        by_record = self.scale.kind == "counts" and self.totals is self._recorded_totals
        totals = ' with obs["total_counts"]' if by_record else ""
        return f"{self.rows.name.removeprefix('adata.')} ({self.scale.description}{totals})"

    @cached_property
    def totals(self) -> np.ndarray:
        """Each cell's library size: the recorded one, if it can be that from before genes were dropped."""
        by_shard = over_shards(self.rows, partial(_row_totals, self.rows), self.threads, "Total counts")
        summed = np.concatenate(list(by_shard))
        recorded = self._recorded_totals
        if recorded is None or not (np.isfinite(recorded) & (recorded >= summed * 0.999)).all():
            return summed
        if np.allclose(recorded, summed, rtol=1e-3) or np.ptp(summed) == 0 or np.ptp(recorded) == 0:
            return summed
        fits = np.corrcoef(np.log1p(summed), np.log1p(recorded))[0, 1] >= _MIN_TOTALS_CORRELATION
        return recorded if fits else summed

    @cached_property
    def mean_and_deviation(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of each gene's log values."""
        return self.describe_genes(self.block)

    def describe_genes(self, read: Callable[[slice], Matrix]) -> tuple[np.ndarray, np.ndarray]:
        """Give each gene's mean, and its deviation with n - 1 degrees of freedom, in what `read` gives."""
        n_cells, mean, squares = reduce(_pool, self.over_shards(partial(_scatter, read), "Genes"))
        return mean, np.sqrt(squares / max(n_cells - 1, 1))

    def block(self, cells: slice, genes: np.ndarray | None = None) -> Matrix:
        """Give some cells' log values for some of the genes in use, which must ascend."""
        if self.scale.kind in ("logs", "scaled"):
            return self._stored(cells, genes)
        values = self._normalised(cells, genes)
        np.log1p(values.data, out=values.data)
        return values

    def unlogged(self, cells: slice) -> Matrix:
        """Give some cells' normalised values, without the logarithm."""
        if self.scale.kind != "logs":
            return self._normalised(cells, None)
        natural = self._stored(cells, None) * float(np.log(self.scale.base))
        return np.expm1(natural) if isinstance(natural, np.ndarray) else natural.expm1()

    def blocks(self, description: str, genes: np.ndarray | None = None) -> Iterator[Matrix]:
        in_turn = Threads(1, self.threads.progress)
        return in_turn.map(partial(self.block, genes=genes), self.rows.blocks(), description)

    def matrix(self, genes: np.ndarray | None = None) -> Matrix:
        return stack(list(self.blocks("Reading", genes)))

    def over_shards(self, work: Callable[[Iterable[slice]], _Output], description: str) -> Iterator[_Output]:
        """Make a pass over the cells, in which `work` may read their values in any form."""
        if self.scale.kind not in ("logs", "scaled"):
            _ = self._factors  # or else each worker would make a pass of its own for them
        return over_shards(self.rows, work, self.threads, description)

    def pca(self, genes: np.ndarray, n_comps: int) -> np.ndarray:
        """Give the leading principal components of some genes, scaled."""
        return self.pcas(genes, [len(genes)], n_comps)[0]

    def pcas(
        self, ranking: np.ndarray, sizes: Sequence[int], n_comps: int, scaling: Scaling = Z_SCORES
    ) -> list[np.ndarray]:
        """Give the leading principal components of the first genes of a ranking, for each number of them."""
        genes = np.sort(ranking[: max(sizes)])
        gene_sets = [np.searchsorted(genes, np.sort(ranking[:size])) for size in sizes]
        mean, deviation = (values[genes] for values in self.mean_and_deviation)
        z_scores = ZScores(partial(self.block, genes=genes), mean, deviation, scaling)
        return scaled_pcas(z_scores, self.n_cells, self.over_shards, gene_sets, n_comps, self.threads)

    @cached_property
    def _factors(self) -> np.ndarray:
        """What to multiply each cell by before logging. Counts get the median total, as in scanpy."""
        if self.scale.kind == "normalised":
            return np.full(self.n_cells, 1 / self.scale.unit, np.float32)
        totals = np.where(self.totals > 0, self.totals, 1)
        return (np.median(totals[self.totals > 0] if self.totals.any() else 1) / totals).astype(np.float32)

    def _stored(self, cells: slice, genes: np.ndarray | None) -> Matrix:
        columns = self.columns if genes is None else self.columns[genes]
        values = self.rows[cells]
        return values if len(columns) == values.shape[1] else values[:, columns]

    def _normalised(self, cells: slice, genes: np.ndarray | None) -> sparse.csr_matrix:
        values = sparse.csr_matrix(self._stored(cells, genes))
        normalised = self._factors[cells].repeat(np.diff(values.indptr))
        normalised *= np.maximum(values.data, 0)
        return sparse.csr_matrix((normalised, values.indices, values.indptr), values.shape)


def find_scale(sample: Matrix) -> ValueScale:
    """Judge a sample of cells. Nothing that `uns` records is needed, so nothing stale can mislead."""
    cells = sparse.csr_matrix(sample, dtype=np.float64, copy=True)
    cells.eliminate_zeros()
    values = cells.data
    if not len(values):
        return ValueScale("counts", is_whole=True)
    if (values < 0).any():
        return ValueScale("scaled")
    share_whole = np.mean(values == np.rint(values))
    for base in _BASES:  # to base 2, the logarithms of 1 and 3 counts are whole too
        if share_whole < 1 and _are_logs_of_counts(values, base):
            return ValueScale("logs", base)
    is_panel = cells.shape[1] <= _MAX_CHANNELS
    if is_panel and np.count_nonzero(values > 2) > 0.99 * np.prod(cells.shape):  # a cytometer's channels
        return ValueScale("logs" if values.max() <= _LARGEST_LOG else "scaled")
    if share_whole >= 0.5:
        is_levelled = has_level_totals(np.ravel(cells.sum(axis=1)))
        return ValueScale("counts", is_whole=bool(share_whole > 0.9), is_levelled=is_levelled)
    by_cell = [np.unique(row)[:2] for row in np.split(values, cells.indptr[1:-1])]
    lowest_two = np.reshape([pair for pair in by_cell if len(pair) == 2], (-1, 2))
    if _are_one_and_two_counts(lowest_two) or _has_equal_totals(cells):
        unit = float(np.median(lowest_two[:, 0])) if len(lowest_two) else 1
        return ValueScale("normalised", unit=max(unit, 1))
    if _is_highest_in_rare_genes(cells):
        return ValueScale("scaled")
    if values.max() > _LARGEST_LOG:
        return ValueScale("scaled" if is_panel else "counts")
    for base in _BASES:
        if _are_one_and_two_counts(base**lowest_two - 1) or _has_equal_totals((cells * np.log(base)).expm1()):
            return ValueScale("logs", base)
    if not is_panel and _grows_with_depth(cells):
        return ValueScale("counts")
    return ValueScale("logs", 2.0 if values.max() > np.log(1e6) else math.e)


def has_level_totals(totals: np.ndarray) -> bool:
    """Tell whether no cells have far more counts than is usual, as after SCTransform or downsampling."""
    usual, high, highest = np.quantile(totals, [0.5, 0.9, 0.995])
    return bool(high < 1.3 * usual and highest < 1.5 * usual)


def _are_logs_of_counts(values: np.ndarray, base: float) -> bool:
    """Go by the low values, since rounding hides whether high ones are whole."""
    low = base ** values[values < np.log(100) / np.log(base)]
    are_mostly_low = values.max() <= _LARGEST_LOG and len(low) > len(values) / 2
    return are_mostly_low and np.allclose(low, np.rint(low), atol=1e-3)


def _are_one_and_two_counts(lowest_two: np.ndarray) -> bool:
    """Tell whether, in most cells, the second lowest value is twice the lowest."""
    return bool(np.isclose(lowest_two[:, 1], 2 * lowest_two[:, 0], rtol=2e-3).sum() > len(lowest_two) / 2)


def _has_equal_totals(cells: sparse.csr_matrix) -> bool:
    totals = np.ravel(cells.sum(axis=1))
    low, high = np.quantile(totals[totals > 0], [0.1, 0.9])
    return bool(high < 1.002 * low)


def _is_highest_in_rare_genes(cells: sparse.csr_matrix) -> bool:
    """Tell whether genes were divided by their deviation, but not centred. In counts, rare genes are low."""
    n_cells = np.bincount(cells.indices, minlength=cells.shape[1])
    is_detected = n_cells > 0
    if not 0.7 < np.median(mean_and_deviation(cells)[1][is_detected]) < 1.3:
        return False
    rarity = -np.log(n_cells[is_detected])
    means = np.log(np.ravel(cells.sum(axis=0))[is_detected] / n_cells[is_detected])
    return bool(np.ptp(rarity) > 1 and np.ptp(means) > 0 and np.corrcoef(rarity, means)[0, 1] > 0.5)


def _grows_with_depth(cells: sparse.csr_matrix) -> bool:
    """Tell whether cells with more genes have higher values. Normalising makes them lower."""
    if cells.nnz >= 0.7 * cells.shape[0] * cells.shape[1]:
        return False
    n_genes = np.diff(cells.indptr)
    means = np.ravel(cells.sum(axis=1)) / np.maximum(n_genes, 1)
    return bool(n_genes.std() > 0 and means.std() > 0 and np.corrcoef(n_genes, means)[0, 1] > 0.3)


def _row_totals(rows: Rows, parts: Iterable[slice]) -> np.ndarray:
    return np.concatenate([np.ravel(rows[cells].sum(axis=1, dtype=np.float64)) for cells in parts])


def _scatter(read: Callable[[slice], Matrix], parts: Iterable[slice]) -> _Scatter:
    def of_block(cells: slice) -> _Scatter:
        n_cells = cells.stop - cells.start
        mean, deviation = mean_and_deviation(read(cells))
        return n_cells, mean, deviation**2 * (n_cells - 1)

    return reduce(_pool, map(of_block, parts))


def _pool(first: _Scatter, second: _Scatter) -> _Scatter:
    """Join two sets of cells, as Chan, Golub and LeVeque do."""
    n_a, mean_a, squares_a = first
    n_b, mean_b, squares_b = second
    shift = mean_b - mean_a
    share = n_b / (n_a + n_b)
    return n_a + n_b, mean_a + shift * share, squares_a + (squares_b + shift**2 * n_a * share)
