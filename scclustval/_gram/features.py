"""The matrix M: G with its diagonal moved to an extra column, and replaced by means."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpstrf, dtrtri
from scipy.sparse.linalg import LinearOperator, eigsh

from .._core.matrices import oriented
from .._core.messages import progress_bar
from .._runs.threads import Threads, one_blas_thread
from .products import Products, Standardised

# The leading eigenvectors of T = M Mᵀ, centred, where M = [G + diag(change), own].
#
# Lanczos iteration always works, but needs hundreds of steps once the wanted components reach into the
# noise. With far more cells than genes, nearly all of T lies in the span of the genes and `own`. That part
# is solved densely, and a few Newton steps add the rest.


Operator: TypeAlias = Callable[[np.ndarray], np.ndarray]
Eigenpairs: TypeAlias = tuple[np.ndarray, np.ndarray]  # descending values, and a vector in each column

_TOLERANCE = 1e-6  # of each residual, relative to its eigenvalue
_RANK_TOLERANCE = 1e-9
_SPARE_VECTORS, _MAX_STEPS = 6, 25


def lanczos(operator: Operator, n_cells: int, count: int, seed: int) -> Eigenpairs:
    """Solve by ARPACK."""
    start = np.random.default_rng(seed).normal(size=n_cells)
    matrix = LinearOperator(
        (n_cells, n_cells), lambda vector: operator(vector.reshape(-1, 1)), dtype=np.float64
    )
    values, vectors = eigsh(matrix, count, v0=start, tol=_TOLERANCE)
    return values[::-1], vectors[:, ::-1]


class _Span:
    """An orthonormal basis of the span of Z and `own`, in which T is nearly diagonal."""

    def __init__(self, products: Products, change: np.ndarray, own: np.ndarray) -> None:
        plain, weighted = products.covariances(change)
        factor, order, rank, _ = dpstrf(plain, _RANK_TOLERANCE * plain.diagonal().max())
        genes, factor = order[:rank] - 1, np.triu(factor[:rank])  # the other genes lie in the span of these
        inverse, _ = dtrtri(factor[:, :rank])  # so Z[:, genes] · inverse is orthonormal

        def by_gene(coordinates: np.ndarray) -> np.ndarray:
            loadings = np.zeros((len(plain), coordinates.shape[1]))
            loadings[genes] = dtrmm(1.0, inverse, coordinates)
            return loadings

        inside = inverse.T @ products.transposed_times(own)[genes]
        outside = own - products.times(by_gene(inside))
        length = np.linalg.norm(outside)
        self._outside = outside / length if length > _RANK_TOLERANCE * np.trace(plain) else np.zeros_like(own)
        half = dtrmm(1.0, inverse, weighted[np.ix_(genes, genes)], side=True)
        root = dtrmm(1.0, inverse, half, trans_a=True) + factor @ factor.T
        last_column = np.append(inside, length)
        values, rotation = eigh(
            np.pad(root @ root.T, (0, 1)) + np.outer(last_column, last_column), driver="evd"
        )
        self.values, rotation = values[::-1], rotation[:, ::-1]
        self._products, self._by_gene, self._by_outside = products, by_gene(rotation[:-1]), rotation[-1:]

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """Return the coordinates of some vectors."""
        inside = self._by_gene.T @ self._products.transposed_times(vectors)
        return inside + self._by_outside.T @ (self._outside.T @ vectors)

    def expand(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the vectors with these coordinates."""
        vectors = self._products.times(self._by_gene @ coordinates)
        vectors += self._outside @ (self._by_outside @ coordinates)
        return vectors

    def corrections(self, residuals: np.ndarray, values: np.ndarray, n_leading: int) -> np.ndarray:
        """Solve (value - T) x = residual as if T lay in the span, leaving out its leading eigenvectors."""
        gains = 1 / np.maximum(values - self.values[:, None], 1e-3 * values)
        gains[:n_leading] = 0
        return self.expand((gains - 1 / values) * self.project(residuals)) + residuals / values


def newton(
    operator: Operator, products: Products, change: np.ndarray, own: np.ndarray, count: int
) -> Eigenpairs | None:
    """Refine the solution within the span. Give up if the residuals do not keep falling."""
    span, n_leading = _Span(products, change, (own - own.mean())[:, None]), count + _SPARE_VECTORS
    if len(span.values) <= n_leading + 1:
        return None
    vectors = span.expand(np.eye(len(span.values), n_leading))
    images, worst = operator(vectors), np.inf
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
        worst, rough = errors.max(), np.flatnonzero(errors > _TOLERANCE / 2)
        vectors[:, rough] += span.corrections(residuals.take(rough, axis=1), values[rough], n_leading)
        images[:, rough] = operator(vectors.take(rough, axis=1))
    return None


MAX_FULL_CELLS = 10_000
_CELLS_PER_GENE, _MAX_COVARIANCE_GENES = 10, 4000  # where the covariance of the genes pays


def modified_gram(gram: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    """Return M, or M^δ for codes of groups."""
    own = gram.diagonal()
    in_group = None if groups is None else np.sum(gram, axis=1, where=groups[:, None] == groups)
    matrix = np.column_stack([gram, own])
    np.fill_diagonal(matrix, _new_diagonal(own, gram.sum(axis=1), in_group, groups))
    return matrix


def _new_diagonal(
    own: np.ndarray, in_all: np.ndarray, in_group: np.ndarray | None, groups: np.ndarray | None
) -> np.ndarray:
    """Average each row of G over the other cells of its group, or over all others if there are none."""
    diagonal = (in_all - own) / (len(own) - 1)
    if groups is not None and in_group is not None:
        n_peers = np.bincount(groups)[groups] - 1
        np.divide(in_group - own, n_peers, out=diagonal, where=n_peers > 0)
    return diagonal


def principal_components(
    data: Standardised, groups: np.ndarray | None, n_comps: int, seed: int, threads: Threads
) -> np.ndarray:
    """Compute the PCA scores of M from products with Z alone, as M = [G + diag(change), own]."""
    n_cells, products = data.n_cells, data.products(threads)
    own = data.diagonal()
    in_group = None if groups is None else _sum_within_groups(data, groups)
    in_all = products.times(products.transposed_times(np.ones((n_cells, 1))))[:, 0]
    change = _new_diagonal(own, in_all, in_group, groups) - own

    def times_square_part(vectors: np.ndarray) -> np.ndarray:
        product = products.times(products.transposed_times(vectors))
        product += change[:, None] * vectors
        return product

    def times_covariance(vectors: np.ndarray) -> np.ndarray:
        bar.update()
        centred = vectors - vectors.mean(axis=0)
        product = times_square_part(times_square_part(centred))
        product += np.outer(own, own @ centred)
        product -= product.mean(axis=0)
        return product

    with progress_bar("Gram components", 0, show=threads.progress) as bar, one_blas_thread():
        found = None
        if data.n_columns <= min(n_cells / _CELLS_PER_GENE, _MAX_COVARIANCE_GENES):
            found = newton(times_covariance, products, change, own, n_comps)
        variances, vectors = found or lanczos(times_covariance, n_cells, n_comps, seed)
    return oriented(vectors * np.sqrt(np.maximum(variances, 0)))


def _sum_within_groups(data: Standardised, groups: np.ndarray) -> np.ndarray:
    totals = np.zeros((groups.max() + 1, data.n_columns))
    for cells in data.blocks():
        np.add.at(totals, groups[cells], data.rows(cells))
    return np.concatenate([(data.rows(cells) * totals[groups[cells]]).sum(axis=1) for cells in data.blocks()])
