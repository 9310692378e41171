"""Expression values on a log scale, whatever they came as. They are read in blocks and never changed."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial, reduce
from typing import Literal, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from .._core.matrices import Matrix, mean_and_deviation
from .._runs.passes import Rows, over_shards, stack
from .._runs.threads import Threads
from .pca import ZScores, scaled_pcas

_LARGEST_LOG = 20  # log2 of a million
_MAX_CHANNELS = 60
_BASES = (math.e, 2.0, 10.0)


class Scale(NamedTuple):
    """What the values are."""

    kind: Literal["counts", "normalised", "logs", "scaled"]
    base: float = math.e  # of logarithms
    unit: float = 1.0  # of normalised values: what one count became in a typical cell
    is_whole: bool = False
    is_levelled: bool = False  # of counts: see `has_level_totals`

    @property
    def processing(self) -> int:
        """Rank it by how much has been done to the counts."""
        if self.kind == "counts":
            return 2 if self.is_levelled else int(not self.is_whole)
        return {"normalised": 3, "logs": 4, "scaled": 5}[self.kind]

    @property
    def is_raw(self) -> bool:
        """Whether nothing has been done to the counts."""
        return self.processing == 0

    @property
    def description(self) -> str:
        """Say what they are, and what is done about it."""
        logs = "natural logarithms" if self.base == math.e else f"logarithms to base {self.base:g}"
        counts = (
            "corrected counts" if self.is_levelled else "counts" if self.is_whole else "fractional counts"
        )
        return {
            "counts": f"{counts}, which we log-normalised",
            "normalised": "normalised values such as CPM or TPM, which we logged",
            "logs": logs,
            "scaled": "scaled values",
        }[self.kind]


def find_scale(sample: Matrix) -> Scale:
    """Judge a sample of cells. Nothing that `uns` records is needed, so nothing stale can mislead."""
    cells = sparse.csr_matrix(sample, dtype=np.float64, copy=True)
    cells.eliminate_zeros()
    values, is_panel = cells.data, cells.shape[1] <= _MAX_CHANNELS
    if not len(values):
        return Scale("counts", is_whole=True)
    if (values < 0).any():
        return Scale("scaled")
    share_whole = np.mean(values == np.rint(values))
    for base in (
        _BASES if share_whole < 1 else ()
    ):  # to base 2, the logarithms of 1 and 3 counts are whole too
        if _are_logs_of_counts(values, base):
            return Scale("logs", base)
    if is_panel and np.count_nonzero(values > 2) > 0.99 * np.prod(cells.shape):  # a cytometer's channels
        return Scale("logs" if values.max() <= _LARGEST_LOG else "scaled")
    if share_whole >= 0.5:
        is_levelled = has_level_totals(np.ravel(cells.sum(axis=1)))
        return Scale("counts", is_whole=bool(share_whole > 0.9), is_levelled=is_levelled)
    rungs = _lowest_two(cells)
    if _doubles(rungs):
        return Scale("normalised", unit=max(float(np.median(rungs[:, 0])), 1))
    if _has_equal_totals(cells):
        return Scale("normalised", unit=max(float(np.median(rungs[:, 0])), 1) if len(rungs) else 1)
    if _is_highest_in_rare_genes(cells):
        return Scale("scaled")
    if values.max() > _LARGEST_LOG:
        return Scale("scaled" if is_panel else "counts")
    for base in _BASES:
        if _doubles(base**rungs - 1) or _has_equal_totals((cells * np.log(base)).expm1()):
            return Scale("logs", base)
    if not is_panel and _grows_with_depth(cells):
        return Scale("counts")
    return Scale("logs", 2.0 if values.max() > np.log(1e6) else math.e)


def has_level_totals(totals: np.ndarray) -> bool:
    """Tell whether no cells have far more counts than is usual, as after SCTransform or downsampling."""
    usual, high, highest = np.quantile(totals, [0.5, 0.9, 0.995])
    return bool(high < 1.3 * usual and highest < 1.5 * usual)


def _are_logs_of_counts(values: np.ndarray, base: float) -> bool:
    """Go by the low values, since rounding hides whether high ones are whole."""
    low = base ** values[values < np.log(100) / np.log(base)]
    return (
        values.max() <= _LARGEST_LOG
        and len(low) > len(values) / 2
        and np.allclose(low, np.rint(low), atol=1e-3)
    )


def _is_highest_in_rare_genes(cells: sparse.csr_matrix) -> bool:
    """Tell whether genes were divided by their deviation, but not centred. In counts, rare genes are low."""
    n_cells = np.bincount(cells.indices, minlength=cells.shape[1])
    is_found = n_cells > 0
    rarity, means = (
        -np.log(n_cells[is_found]),
        np.log(np.ravel(cells.sum(axis=0))[is_found] / n_cells[is_found]),
    )
    has_unit_deviation = 0.7 < np.median(mean_and_deviation(cells)[1][is_found]) < 1.3
    return bool(
        has_unit_deviation and np.ptp(rarity) > 1 and np.ptp(means) and np.corrcoef(rarity, means)[0, 1] > 0.5
    )


def _lowest_two(cells: sparse.csr_matrix) -> np.ndarray:
    """List the two lowest distinct values of each cell that has two."""
    lowest = [np.unique(values)[:2] for values in np.split(cells.data, cells.indptr[1:-1])]
    return np.reshape([pair for pair in lowest if len(pair) == 2], (-1, 2))


def _doubles(rungs: np.ndarray) -> bool:
    """Tell whether most cells' lowest values are one count and two counts, times some factor."""
    return bool(np.isclose(rungs[:, 1], 2 * rungs[:, 0], rtol=2e-3).sum() > len(rungs) / 2)


def _has_equal_totals(cells: sparse.csr_matrix) -> bool:
    totals = np.ravel(cells.sum(axis=1))
    low, high = np.quantile(totals[totals > 0], [0.1, 0.9])
    return bool(high < 1.002 * low)


def _grows_with_depth(cells: sparse.csr_matrix) -> bool:
    """Tell whether cells with more genes have higher values. Normalising makes them lower."""
    n_genes = np.diff(cells.indptr)
    means = np.ravel(cells.sum(axis=1)) / np.maximum(n_genes, 1)
    is_sparse = cells.nnz < 0.7 * cells.shape[0] * cells.shape[1]
    return bool(
        is_sparse and n_genes.std() > 0 and means.std() > 0 and np.corrcoef(n_genes, means)[0, 1] > 0.3
    )


Output = TypeVar("Output")

_MIN_TOTALS_CORRELATION = 0.8


class Moments(NamedTuple):
    """Each gene's mean, and its standard deviation with n - 1 degrees of freedom."""

    mean: np.ndarray
    deviation: np.ndarray


class Expression:
    """A matrix of cells × genes. `columns` are the genes in use, and `recorded_totals` is only a hint."""

    def __init__(
        self,
        rows: Rows,
        threads: Threads,
        columns: np.ndarray | None = None,
        recorded_totals: np.ndarray | None = None,
    ) -> None:
        self.rows, self.threads, self.sample = rows, threads, rows.sample()
        self.scale = find_scale(self.sample)
        self.columns = np.arange(rows.shape[1]) if columns is None else columns
        self.n_cells, self.n_genes = rows.shape[0], len(self.columns)
        self._recorded_totals = recorded_totals

    @property
    def description(self) -> str:
        """Name the matrix, and say what it was found to hold."""
        by_record = self.scale.kind == "counts" and self.totals is self._recorded_totals
        totals = ' with obs["total_counts"]' if by_record else ""
        return f"{self.rows.name.removeprefix('adata.')} ({self.scale.description}{totals})"

    @cached_property
    def totals(self) -> np.ndarray:
        """Each cell's library size: the recorded one, if it can be that from before genes were dropped."""
        sums = list(over_shards(self.rows, partial(_row_totals, self.rows), self.threads, "Total counts"))
        own, recorded = np.concatenate(sums), self._recorded_totals
        if recorded is None or not (np.isfinite(recorded) & (recorded >= own * 0.999)).all():
            return own
        if np.allclose(recorded, own, rtol=1e-3) or np.ptp(own) == 0 or np.ptp(recorded) == 0:
            return own
        fits = np.corrcoef(np.log1p(own), np.log1p(recorded))[0, 1] >= _MIN_TOTALS_CORRELATION
        return recorded if fits else own

    @cached_property
    def _factors(self) -> np.ndarray:
        """What to multiply each cell by before logging. Counts get the median total, as in scanpy."""
        if self.scale.kind == "normalised":
            return np.full(self.n_cells, 1 / self.scale.unit, np.float32)
        totals = np.where(self.totals > 0, self.totals, 1)
        return (np.median(totals[self.totals > 0] if self.totals.any() else 1) / totals).astype(np.float32)

    def block(self, cells: slice, genes: np.ndarray | None = None) -> Matrix:
        """Give some cells' values for some of the genes in use, which must ascend."""
        if self.scale.kind in ("logs", "scaled"):
            return self._stored(cells, genes)
        values = self._normalised(cells, genes)
        np.log1p(values.data, out=values.data)
        return values

    def unlogged(self, cells: slice) -> Matrix:
        """Give the same for all genes, without the logarithm."""
        if self.scale.kind != "logs":
            return self._normalised(cells, None)
        natural = self._stored(cells, None) * float(np.log(self.scale.base))
        return np.expm1(natural) if isinstance(natural, np.ndarray) else natural.expm1()

    def _stored(self, cells: slice, genes: np.ndarray | None) -> Matrix:
        columns, values = self.columns if genes is None else self.columns[genes], self.rows[cells]
        return values if len(columns) == values.shape[1] else values[:, columns]

    def _normalised(self, cells: slice, genes: np.ndarray | None) -> sparse.csr_matrix:
        values = sparse.csr_matrix(self._stored(cells, genes))
        normalised = self._factors[cells].repeat(np.diff(values.indptr))
        normalised *= np.maximum(values.data, 0)
        return sparse.csr_matrix((normalised, values.indices, values.indptr), values.shape)

    def blocks(self, description: str, genes: np.ndarray | None = None) -> Iterator[tuple[slice, Matrix]]:
        """Go through all cells."""
        in_turn = Threads(1, self.threads.progress)
        return in_turn.map(lambda cells: (cells, self.block(cells, genes)), self.rows.blocks(), description)

    def matrix(self, genes: np.ndarray | None = None) -> Matrix:
        """Give all cells' values at once."""
        return stack([values for _, values in self.blocks("Reading", genes)])

    @cached_property
    def moments(self) -> Moments:
        """The moments of the values."""
        return self.moments_of(self.block)

    def moments_of(self, read: Callable[[slice], Matrix]) -> Moments:
        """Give the moments of the values that one of the methods above reads."""
        n_cells, mean, squares = reduce(_pooled, self.over_shards(partial(_spread_of, read), "Genes"))
        return Moments(mean, np.sqrt(squares / max(n_cells - 1, 1)))

    def over_shards(self, work: Callable[[Iterable[slice]], Output], description: str) -> Iterator[Output]:
        """Make a pass over the cells, in which `work` may read their values in any form."""
        if self.scale.kind not in ("logs", "scaled"):
            _ = self._factors  # or else each worker would make a pass of its own for them
        return over_shards(self.rows, work, self.threads, description)

    def pca(self, genes: np.ndarray, n_comps: int) -> np.ndarray:
        """Give the leading principal components of some genes, scaled."""
        return self.pcas(genes, [len(genes)], n_comps)[0]

    def pcas(
        self, ranking: np.ndarray, sizes: Sequence[int], n_comps: int, *, scaled: bool = True
    ) -> list[np.ndarray]:
        """Do so for the first genes of a ranking, at several sizes, and perhaps without scaling."""
        genes = np.sort(ranking[: max(sizes)])
        gene_sets = [np.searchsorted(genes, np.sort(ranking[:size])) for size in sizes]
        mean, deviation = (values[genes] for values in self.moments)
        z_scores = ZScores(
            partial(self.block, genes=genes), mean, deviation if scaled else np.sign(deviation)
        )
        return scaled_pcas(z_scores, self.n_cells, self.over_shards, gene_sets, n_comps, self.threads)


class _Spread(NamedTuple):
    n_cells: int
    mean: np.ndarray
    squares: np.ndarray  # the sum of the squared deviations


def _spread_of(read: Callable[[slice], Matrix], parts: Iterable[slice]) -> _Spread:
    def of_block(cells: slice) -> _Spread:
        (mean, deviation), n_cells = mean_and_deviation(read(cells)), cells.stop - cells.start
        return _Spread(n_cells, mean, deviation**2 * (n_cells - 1))

    return reduce(_pooled, map(of_block, parts))


def _pooled(first: _Spread, second: _Spread) -> _Spread:
    """Join two sets of cells, as Chan, Golub and LeVeque do."""
    n_cells, shift = first.n_cells + second.n_cells, second.mean - first.mean
    share = second.n_cells / n_cells
    squares = first.squares + (second.squares + shift**2 * first.n_cells * share)
    return _Spread(n_cells, first.mean + shift * share, squares)


def _row_totals(rows: Rows, parts: Iterable[slice]) -> np.ndarray:
    return np.concatenate([np.ravel(rows[cells].sum(axis=1, dtype=np.float64)) for cells in parts])
