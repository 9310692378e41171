"""PCA of scaled genes that never holds the dense matrix, which `sc.pp.scale` would."""

import numpy as np
from scipy.linalg import eigh

from .._core import Matrix, Threads, blocks
from .standardised import Standardised

_MAX_Z_SCORE = 10  # as in Seurat and scanpy's tutorial


def scaled_pca(values: Matrix, n_comps: int, *, progress: bool = False) -> np.ndarray:
    """Standardise and clip the genes, and return the leading scores. Small data may give fewer."""
    data = Standardised(values, standardize=True)
    n_cells, n_genes = values.shape
    n_comps = min(n_comps, n_cells - 1, data.n_features)

    def scaled(cells: slice) -> np.ndarray:
        rows = data.rows(cells)
        rows *= data.n_features**0.5
        return np.clip(rows, -_MAX_Z_SCORE, _MAX_Z_SCORE, out=rows)

    if n_cells < n_genes:
        centred = scaled(slice(None))
        centred -= centred.mean(axis=0)
        variances, vectors = _leading(centred @ centred.T, n_comps)
        scores = vectors * np.sqrt(np.maximum(variances, 0))
    else:
        serial = Threads(1, progress)  # BLAS has the threads here
        parts, scatter, total = blocks(n_cells, 4096), np.zeros((n_genes, n_genes)), np.zeros(n_genes)
        for rows in serial.map(scaled, parts, "PCA"):
            scatter += rows.T @ rows
            total += rows.sum(axis=0)
        loadings = _leading(scatter - np.outer(total, total) / n_cells, n_comps)[1]
        scores = (
            np.concatenate([rows @ loadings for rows in serial.map(scaled, parts, "PCA scores")])
            - total @ loadings / n_cells
        )
    return oriented(scores)


def oriented(scores: np.ndarray) -> np.ndarray:
    """Fix each component's arbitrary sign, so that its most extreme cell is positive."""
    oriented = np.empty(scores.shape, np.float32)
    for column, values in enumerate(scores.T):
        oriented[:, column] = values * np.sign(values[np.abs(values).argmax()])
    return oriented


def _leading(symmetric: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = eigh(symmetric, subset_by_index=(len(symmetric) - count, len(symmetric) - 1))
    return values[::-1], vectors[:, ::-1]
