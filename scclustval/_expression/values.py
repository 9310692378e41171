"""Expression values on a log scale, whatever they came as. They are read in blocks and never changed."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core import Matrix, Rows, Threads, mean_and_deviation, stack
from .pca import scaled_pcas
from .scale import find_scale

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
        sums = [np.ravel(self.rows[cells].sum(axis=1, dtype=np.float64)) for cells in self.rows.blocks()]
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
        """Pool the moments of the blocks that `read` gives, as Chan, Golub and LeVeque do."""
        n_seen, mean, squares = 0, np.zeros(self.n_genes), np.zeros(self.n_genes)
        for values in Threads(1, self.threads.progress).map(read, self.rows.blocks(), "Genes"):
            n_new = values.shape[0]
            new_mean, deviation = mean_and_deviation(values)
            shift, share = new_mean - mean, n_new / (n_seen + n_new)
            squares += deviation**2 * (n_new - 1) + shift**2 * n_seen * share
            n_seen, mean = n_seen + n_new, mean + shift * share
        return Moments(mean, np.sqrt(squares / max(n_seen - 1, 1)))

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
        moments, parts = (mean, deviation if scaled else np.sign(deviation)), self.rows.blocks()
        return scaled_pcas(
            lambda cells: self.block(cells, genes), parts, moments, gene_sets, n_comps, self.threads
        )
