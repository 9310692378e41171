"""Expression values on a log scale, whatever they came as. They are read in blocks and never changed."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial, reduce
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from .._core import Matrix, Rows, Threads, mean_and_deviation, over_shards, stack
from .pca import ZScores, scaled_pcas
from .scale import find_scale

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
