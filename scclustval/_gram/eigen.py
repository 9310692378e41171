"""The leading eigenvectors of T = M Mᵀ, centred, where M = [G + diag(change), own].

Lanczos iteration always works, but needs hundreds of steps once the wanted components reach into the
noise. With far more cells than genes, nearly all of T lies in the span of the genes and `own`. That part
is solved densely, and a few Newton steps add the rest.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, eigsh

from .._core import blocks
from .products import Products

Operator: TypeAlias = Callable[[np.ndarray], np.ndarray]
Eigenpairs: TypeAlias = tuple[np.ndarray, np.ndarray]  # descending values, and a vector in each row

_TOLERANCE = 1e-6  # of each residual, relative to its eigenvalue
_SPARE_VECTORS, _MAX_STEPS = 6, 25


def lanczos(operator: Operator, n_cells: int, count: int, seed: int) -> Eigenpairs:
    """Solve by ARPACK."""
    start = np.random.default_rng(seed).normal(size=n_cells)
    matrix = LinearOperator((n_cells, n_cells), operator, dtype=np.float64)
    values, vectors = eigsh(matrix, count, v0=start, tol=_TOLERANCE)
    return values[::-1], vectors.T[::-1]


class _Span:
    """An orthonormal basis of the span of Z and `own`, in which T is nearly diagonal."""

    def __init__(self, products: Products, change: np.ndarray, own: np.ndarray) -> None:
        variances, loadings = eigh(products.covariance(np.ones(len(own))), overwrite_a=True, driver="evd")
        kept = variances > 1e-9 * variances[-1]
        loadings, self._products = loadings[:, kept] / np.sqrt(variances[kept]), products
        inside = products.transposed_times(own) @ loadings
        outside = products.times(-loadings @ inside, own)
        length = np.linalg.norm(outside)
        self._outside = outside / length if length > 1e-9 * variances[-1] else np.zeros(len(own))
        root = loadings.T @ products.covariance(change) @ loadings + np.diag(variances[kept])
        last_column = np.append(inside, length)
        values, rotation = eigh(
            np.pad(root @ root.T, (0, 1)) + np.outer(last_column, last_column), driver="evd"
        )
        self.values, rotation = values[::-1], rotation[:, ::-1]
        self._by_gene, self._by_outside = loadings @ rotation[:-1], rotation[-1]

    def project(self, vector: np.ndarray) -> np.ndarray:
        """Return a vector's coordinates."""
        return (
            self._products.transposed_times(vector) @ self._by_gene
            + (vector @ self._outside) * self._by_outside
        )

    def expand(self, coordinates: np.ndarray, plus: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the vector with these coordinates, plus another."""
        rest = (coordinates @ self._by_outside) * self._outside + plus
        return self._products.times(self._by_gene @ coordinates, rest)


def newton(
    operator: Operator, products: Products, change: np.ndarray, own: np.ndarray, count: int
) -> Eigenpairs | None:
    """Refine the solution within the span. Give up if the residuals do not keep falling."""
    span, n_leading = _Span(products, change, own - own.mean()), count + _SPARE_VECTORS
    if len(span.values) <= n_leading + 1:
        return None
    vectors, images = np.empty((2, n_leading, len(own)))
    for row, coordinates in enumerate(np.eye(n_leading, len(span.values))):
        vectors[row] = span.expand(coordinates)

    def correction(residual: np.ndarray, value: float) -> np.ndarray:
        """Solve (value - T) x = residual as if T lay in the span, leaving out its leading eigenvectors."""
        gains = 1 / np.maximum(value - span.values, 1e-3 * value)
        gains[:n_leading] = 0
        return span.expand((gains - 1 / value) * span.project(residual), residual / value)

    to_update, worst = list(range(len(vectors))), np.inf
    for _ in range(_MAX_STEPS):
        for row in to_update:
            images[row] = operator(vectors[row])
        overlaps = vectors @ vectors.T
        if np.linalg.cond(overlaps) > 1e6:
            return None
        values, rotation = (part[..., ::-1] for part in eigh(vectors @ images.T, overlaps))
        for cells in blocks(len(own), 8192):  # in place
            vectors[:, cells], images[:, cells] = (
                rotation.T @ vectors[:, cells],
                rotation.T @ images[:, cells],
            )
        errors = np.array([np.linalg.norm(images[row] / values[row] - vectors[row]) for row in range(count)])
        if errors.max() <= _TOLERANCE:
            return values[:count], vectors[:count]
        if not errors.max() < 0.8 * worst:
            return None
        worst, to_update = errors.max(), np.flatnonzero(errors > _TOLERANCE / 2).tolist()
        for row in to_update:
            vectors[row] += correction(images[row] - values[row] * vectors[row], values[row])
    return None
