"""The matrix M = [G + diag(change), diagonal], and its principal components.

M is the Gram matrix G with its diagonal moved to an extra column, and replaced by means. The components are
the leading eigenvectors of T = M Mᵀ, centred. Lanczos iteration always finds them, but needs hundreds of
steps once they reach into the noise. With far more cells than genes, nearly all of T lies in the span of the
genes and the diagonal. That part is solved densely, and a few Newton steps add the rest. With Lanczos alone,
`pp.gram` takes 60% to 140% longer.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpstrf, dtrtri
from scipy.sparse.linalg import LinearOperator, eigsh

from .._core.matrices import oriented
from .._core.messages import argument, progress_bar, warn
from .._expression.values import find_scale
from .._runs.passes import Rows
from .._runs.threads import Threads, one_blas_thread
from .products import Products, Standardised

Operator: TypeAlias = Callable[[np.ndarray], np.ndarray]
Eigenpairs: TypeAlias = tuple[np.ndarray, np.ndarray]  # descending values, and a vector in each column

MAX_FULL_CELLS = 10_000
_CELLS_PER_GENE, _MAX_COVARIANCE_GENES = 10, 4000  # where the covariance of the genes pays
_TOLERANCE = 1e-6  # of each residual, relative to its eigenvalue
_RANK_TOLERANCE = 1e-9
_SPARE_VECTORS, _MAX_STEPS = 6, 25


def warn_unless_logged(rows: Rows) -> None:
    """On counts or raw intensities, a few high values make up most of each product."""
    if find_scale(rows.sample()).kind in ("counts", "normalised"):
        warn(
            f"The Gram matrix expects logged values, and those in {rows.name} do not look logged. Run "
            f"sc.pp.log1p first, or pass {argument('layer')} with the name of a layer that holds logs."
        )


def modified_gram(gram: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    """Return M, or M^δ for codes of groups."""
    diagonal = gram.diagonal()
    in_group = None if groups is None else np.sum(gram, axis=1, where=groups[:, None] == groups)
    matrix = np.column_stack([gram, diagonal])
    np.fill_diagonal(matrix, _new_diagonal(diagonal, gram.sum(axis=1), in_group, groups))
    return matrix


def principal_components(
    data: Standardised, groups: np.ndarray | None, n_comps: int, seed: int, threads: Threads
) -> np.ndarray:
    """Compute the PCA scores of M from products with the standardised matrix Z alone."""
    products = data.products(threads)
    diagonal = data.diagonal()
    in_group = None if groups is None else _sum_within_groups(data, groups)
    in_all = products.times(products.transposed_times(np.ones((data.n_cells, 1))))[:, 0]
    change = _new_diagonal(diagonal, in_all, in_group, groups) - diagonal

    def times_square_part(vectors: np.ndarray) -> np.ndarray:
        product = products.times(products.transposed_times(vectors))
        product += change[:, None] * vectors
        return product

    def times_covariance(vectors: np.ndarray) -> np.ndarray:
        bar.update()
        centred = vectors - vectors.mean(axis=0)
        product = times_square_part(times_square_part(centred))
        product += np.outer(diagonal, diagonal @ centred)
        product -= product.mean(axis=0)
        return product

    with progress_bar("Gram components", 0, show=threads.progress) as bar, one_blas_thread():
        solution = None
        if data.n_columns <= min(data.n_cells / _CELLS_PER_GENE, _MAX_COVARIANCE_GENES):
            solution = _newton(times_covariance, _GeneSpan(products, change, diagonal), n_comps)
        variances, vectors = solution or _lanczos(times_covariance, data.n_cells, n_comps, seed)
    return oriented(vectors * np.sqrt(np.maximum(variances, 0)))


def _new_diagonal(
    diagonal: np.ndarray, in_all: np.ndarray, in_group: np.ndarray | None, groups: np.ndarray | None
) -> np.ndarray:
    """Average each row of G over the other cells of its group, or over all others if there are none.

    `in_all` and `in_group` are each row's sums over all cells and over its group.
    """
    means = (in_all - diagonal) / (len(diagonal) - 1)
    if groups is not None and in_group is not None:
        n_peers = np.bincount(groups)[groups] - 1
        np.divide(in_group - diagonal, n_peers, out=means, where=n_peers > 0)
    return means


def _sum_within_groups(data: Standardised, groups: np.ndarray) -> np.ndarray:
    """Sum each row of G over the cells of its group."""
    totals = np.zeros((groups.max() + 1, data.n_columns))
    for cells in data.blocks():
        np.add.at(totals, groups[cells], data.rows(cells))
    return np.concatenate([(data.rows(cells) * totals[groups[cells]]).sum(axis=1) for cells in data.blocks()])


def _lanczos(operator: Operator, n_cells: int, count: int, seed: int) -> Eigenpairs:
    start = np.random.default_rng(seed).normal(size=n_cells)
    matrix = LinearOperator((n_cells, n_cells), lambda vector: operator(vector.reshape(-1, 1)), dtype=float)
    values, vectors = eigsh(matrix, count, v0=start, tol=_TOLERANCE)
    return values[::-1], vectors[:, ::-1]


class _GeneSpan:
    """An orthonormal basis of the span of Z and the centred diagonal of G, in which T is nearly diagonal."""

    def __init__(self, products: Products, change: np.ndarray, diagonal: np.ndarray) -> None:
        plain, weighted = products.covariances(change)
        factor, order, rank, _ = dpstrf(plain, _RANK_TOLERANCE * plain.diagonal().max())
        genes = order[:rank] - 1  # the other genes lie in the span of these
        factor = np.triu(factor[:rank])
        inverse, _ = dtrtri(factor[:, :rank])  # so Z[:, genes] · inverse is orthonormal

        def by_gene(coordinates: np.ndarray) -> np.ndarray:
            loadings = np.zeros((len(plain), coordinates.shape[1]))
            loadings[genes] = dtrmm(1.0, inverse, coordinates)
            return loadings

        centred = (diagonal - diagonal.mean())[:, None]
        inside = inverse.T @ products.transposed_times(centred)[genes]
        outside = centred - products.times(by_gene(inside))
        length = np.linalg.norm(outside)
        half = dtrmm(1.0, inverse, weighted[np.ix_(genes, genes)], side=True)
        root = dtrmm(1.0, inverse, half, trans_a=True) + factor @ factor.T
        last_column = np.append(inside, length)
        projected = np.pad(root @ root.T, (0, 1)) + np.outer(last_column, last_column)
        self.values, rotation = (part[..., ::-1] for part in eigh(projected, driver="evd"))
        self._products = products
        self._by_gene, self._by_outside = by_gene(rotation[:-1]), rotation[-1:]
        has_length = length > _RANK_TOLERANCE * np.trace(plain)
        self._outside = outside / length if has_length else np.zeros_like(outside)

    def expand(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the vectors with these coordinates."""
        vectors = self._products.times(self._by_gene @ coordinates)
        vectors += self._outside @ (self._by_outside @ coordinates)
        return vectors

    def corrections(self, residuals: np.ndarray, values: np.ndarray, n_leading: int) -> np.ndarray:
        """Solve (value - T) x = residual as if T lay in the span, leaving out its leading eigenvectors."""
        coordinates = self._by_gene.T @ self._products.transposed_times(residuals)
        coordinates += self._by_outside.T @ (self._outside.T @ residuals)
        gains = 1 / np.maximum(values - self.values[:, None], 1e-3 * values)
        gains[:n_leading] = 0
        return self.expand((gains - 1 / values) * coordinates) + residuals / values


def _newton(operator: Operator, span: _GeneSpan, count: int) -> Eigenpairs | None:
    """Refine the solution within the span. Give up if the residuals do not keep falling."""
    n_leading = count + _SPARE_VECTORS
    if len(span.values) <= n_leading + 1:
        return None
    vectors = span.expand(np.eye(len(span.values), n_leading))
    images = operator(vectors)
    worst = np.inf
    for _ in range(_MAX_STEPS):
        overlaps = vectors.T @ vectors
        if np.linalg.cond(overlaps) > 1e6:
            return None
        values, rotation = (part[..., ::-1] for part in eigh(vectors.T @ images, overlaps))
        vectors, images = vectors @ rotation, images @ rotation
        residuals = images[:, :count] - vectors[:, :count] * values[:count]
        errors = np.linalg.norm(residuals, axis=0) / values[:count]
        if errors.max() <= _TOLERANCE:
            return values[:count], vectors[:, :count]
        if not errors.max() < 0.8 * worst:
            return None
        worst = errors.max()
        rough = np.flatnonzero(errors > _TOLERANCE / 2)
        vectors[:, rough] += span.corrections(residuals.take(rough, axis=1), values[rough], n_leading)
        images[:, rough] = operator(vectors.take(rough, axis=1))
    return None
