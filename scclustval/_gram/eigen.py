"""The leading eigenvectors of T = M Mᵀ, centred, where M = [G + diag(change), own].

Lanczos iteration always works, but needs hundreds of steps once the wanted components reach into the
noise. With far more cells than genes, nearly all of T lies in the span of the genes and `own`. That part
is solved densely, and a few Newton steps add the rest.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpstrf, dtrtri
from scipy.sparse.linalg import LinearOperator, eigsh

from .products import Products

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
