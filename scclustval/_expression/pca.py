"""PCA of scaled genes that never holds the dense matrix, which `sc.pp.scale` would."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import eigh
from scipy.linalg.blas import dsyr, dsyrk

from .._core.jit import kernel, uint64
from .._core.matrices import Matrix, oriented, to_dense
from .._errors import InputValueError
from .._runs.threads import Threads, blas_threads

_EDGE_MARGIN = 1.05
_PRINCIPAL_SLACK = 0.05  # for solvers that only approximate
_ORDERED = 0.7  # a rank correlation, which 10 columns in random order reach once in 70 times
_SPARSE_SHARE = 0.12  # of the values are not 0; with more, BLAS multiplies the dense rows faster

# A pass over the cells: it gives some work the blocks of each shard, and yields what that returns.
_Pass: TypeAlias = Callable[[Callable[[Iterable[slice]], Any], str], Iterable[Any]]


class Scaling(NamedTuple):
    """What is done to each gene before a PCA. The default is that of Seurat and of scanpy's tutorial."""

    scaled: bool = True
    max_value: float | None = 10


Z_SCORES, UNCLIPPED, UNSCALED = Scaling(), Scaling(max_value=None), Scaling(scaled=False, max_value=None)


class ZScores:
    """Standardised and clipped genes, each shifted so that zeros stay zeros, which changes no covariance."""

    def __init__(
        self, read: Callable[[slice], Matrix], mean: np.ndarray, deviation: np.ndarray, scaling: Scaling
    ) -> None:
        self._read = read
        self._mean = mean
        self.varies = deviation > 1e-12 * np.abs(mean)
        divisors = deviation if scaling.scaled else 1
        self._scale = np.divide(1, divisors, where=self.varies, out=np.zeros(len(mean)))
        self._limit = scaling.max_value or np.inf
        self._at_zero = self._standardise(np.zeros(len(mean)))

    def dense(self, parts: Iterable[slice]) -> np.ndarray:
        return np.concatenate([to_dense(self._block(cells)) for cells in parts])

    def sums(self, parts: Iterable[slice]) -> tuple[np.ndarray, np.ndarray]:
        """Sum the products of the genes, in the lower half of a matrix, and the genes themselves."""
        n_genes = len(self._mean)
        scatter, total = np.zeros((n_genes, n_genes), order="F"), np.zeros(n_genes)
        for rows in map(self._block, parts):
            _add_products(rows, scatter)
            total += np.ravel(rows.sum(axis=0))
        return scatter, total

    def project(self, loadings: np.ndarray, parts: Iterable[slice]) -> np.ndarray:
        return np.concatenate([self._block(cells) @ loadings for cells in parts])

    def _block(self, cells: slice) -> Matrix:
        rows = self._read(cells)
        if isinstance(rows, np.ndarray):
            return self._standardise(rows) - self._at_zero
        values = self._standardise(rows.data, rows.indices) - self._at_zero[rows.indices]
        rows = sparse.csr_matrix((values, rows.indices, rows.indptr), rows.shape)
        return rows if rows.nnz < _SPARSE_SHARE * np.prod(rows.shape) else rows.toarray()

    def _standardise(self, values: np.ndarray, genes: np.ndarray | slice = slice(None)) -> np.ndarray:
        return ((values - self._mean[genes]) * self._scale[genes]).clip(-self._limit, self._limit)


def scaled_pcas(
    z_scores: ZScores,
    n_cells: int,
    over_shards: _Pass,
    gene_sets: Sequence[np.ndarray],
    n_comps: int,
    threads: Threads,
) -> list[np.ndarray]:
    """Return the leading scores of each set of genes. Small data may give fewer.

    The sets share one matrix of covariances, which is most of the work.
    """
    n_genes = len(z_scores.varies)
    if not all(z_scores.varies[genes].any() for genes in gene_sets):
        raise InputValueError("Every gene is constant across the cells, so there is nothing to cluster.")
    counts = [min(n_comps, n_cells - 1, int(z_scores.varies[genes].sum())) for genes in gene_sets]
    with blas_threads(threads.count):
        if n_cells < n_genes:
            centred = np.concatenate(list(over_shards(z_scores.dense, "PCA")))
            centred -= centred.mean(axis=0)
            return [
                _by_cells(centred[:, genes], count) for genes, count in zip(gene_sets, counts, strict=True)
            ]
        scatter, total = np.zeros((n_genes, n_genes), order="F"), np.zeros(n_genes)
        for shard_scatter, shard_total in over_shards(z_scores.sums, "PCA"):
            scatter += shard_scatter
            total += shard_total
        scatter = dsyr(-1 / n_cells, total, a=scatter, lower=True, overwrite_a=True)  # centres it
        loadings = np.zeros((n_genes, sum(counts)))  # of the sets, side by side
        starts = np.cumsum(counts)[:-1]
        for genes, of_set in zip(gene_sets, np.split(loadings, starts, axis=1), strict=True):
            _, of_set[genes] = _leading(scatter.T[np.ix_(genes, genes)].T, of_set.shape[1])  # Fortran order
        scores = np.concatenate(list(over_shards(partial(z_scores.project, loadings), "PCA scores")))
    scores -= total @ loadings / n_cells
    return [oriented(np.ascontiguousarray(of_set)) for of_set in np.split(scores, starts, axis=1)]


def n_signal_components(scores: np.ndarray, n_genes: int) -> int:
    """Count the components of scaled genes with more variance than noise has: the Marchenko-Pastur edge."""
    edge = (1 + np.sqrt(n_genes / len(scores))) ** 2
    return int(np.count_nonzero(scores.var(axis=0, ddof=1) > _EDGE_MARGIN * edge))


def are_principal(points: np.ndarray) -> bool:
    """Tell whether the columns are uncorrelated and fall in variance, as in an uncorrected PCA."""
    covariance = np.atleast_2d(np.cov(points, rowvar=False))
    variances = covariance.diagonal()
    slack = _PRINCIPAL_SLACK * np.sqrt(np.outer(variances, variances))
    are_uncorrelated = (np.abs(covariance - np.diag(variances)) <= slack).all()
    return bool(are_uncorrelated and (variances[1:] <= variances[:-1] * (1 + _PRINCIPAL_SLACK)).all())


def are_ordered(points: np.ndarray) -> bool:
    """Tell whether the columns fall in variance on the whole, as Harmony's do and scVI's do not."""
    by_variance = np.argsort(-points.var(axis=0))
    return bool(np.corrcoef(by_variance, np.arange(len(by_variance)))[0, 1] >= _ORDERED)


def _by_cells(centred: np.ndarray, count: int) -> np.ndarray:
    """Find the scores from the products of the cells, which are fewer than the genes."""
    variances, vectors = _leading(centred @ centred.T, count)
    return oriented(vectors * np.sqrt(np.maximum(variances, 0)))


def _leading(symmetric: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the highest eigenvalues and their vectors. The matrix is used up."""
    highest = len(symmetric) - count, len(symmetric) - 1
    values, vectors = eigh(symmetric, subset_by_index=highest, overwrite_a=True)
    return values[::-1], vectors[:, ::-1]


def _add_products(rows: Matrix, scatter: np.ndarray) -> None:
    """Add the products of the genes to the lower half of a matrix in Fortran order, which `eigh` reads."""
    if isinstance(rows, np.ndarray):
        dsyrk(1.0, rows.T, 1.0, scatter, lower=True, overwrite_c=True)
    else:
        rows = rows.sorted_indices()
        _add_sparse(rows.indptr.astype(np.uint64), rows.indices.astype(np.uint32), rows.data, scatter.T)


@kernel
def _add_sparse(starts: np.ndarray, genes: np.ndarray, values: np.ndarray, upper: np.ndarray) -> None:
    for row in range(uint64(len(starts) - 1)):
        end = starts[row + uint64(1)]
        for first in range(starts[row], end):
            sums = upper[genes[first]]
            value = values[first]
            for second in range(first, end):
                sums[genes[second]] += value * values[second]
