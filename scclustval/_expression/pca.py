"""PCA of scaled genes that never holds the dense matrix, which `sc.pp.scale` would."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import eigh

from .._core import Matrix, Threads, blas_threads, oriented, to_dense

_MAX_Z_SCORE = 10  # as in Seurat and scanpy's tutorial
_EDGE_MARGIN = 1.05


def scaled_pca(
    read: Callable[[slice], Matrix],
    parts: Sequence[slice],
    mean: np.ndarray,
    deviation: np.ndarray,
    n_comps: int,
    threads: Threads,
) -> np.ndarray:
    """Standardise and clip the genes, and return the leading scores. Small data may give fewer.

    `read` gives the values of the cells in each of the `parts`.
    """
    n_cells, n_genes, varies = parts[-1].stop, len(mean), deviation > 1e-12 * np.abs(mean)
    if not varies.any():
        raise ValueError("Every gene is constant across the cells, so there is nothing to cluster.")
    n_comps = min(n_comps, n_cells - 1, int(varies.sum()))
    scale = np.divide(1, deviation, where=varies, out=np.zeros(n_genes))

    def scaled(cells: slice) -> np.ndarray:
        rows = to_dense(read(cells)) - mean
        rows *= scale
        return np.clip(rows, -_MAX_Z_SCORE, _MAX_Z_SCORE, out=rows)

    in_turn = Threads(1, threads.progress)  # BLAS has the threads here
    with blas_threads(threads.count):
        if n_cells < n_genes:
            centred = np.concatenate([scaled(cells) for cells in parts])
            centred -= centred.mean(axis=0)
            variances, vectors = _leading(centred @ centred.T, n_comps)
            return oriented(vectors * np.sqrt(np.maximum(variances, 0)))
        scatter, total = np.zeros((n_genes, n_genes)), np.zeros(n_genes)
        for rows in in_turn.map(scaled, parts, "PCA"):
            scatter += rows.T @ rows
            total += rows.sum(axis=0)
        loadings = _leading(scatter - np.outer(total, total) / n_cells, n_comps)[1]
        scores = np.concatenate([rows @ loadings for rows in in_turn.map(scaled, parts, "PCA scores")])
    scores -= total @ loadings / n_cells
    return oriented(scores)


def n_signal_components(scores: np.ndarray, n_genes: int) -> int:
    """Count the components of scaled genes with more variance than noise has: the Marchenko-Pastur edge."""
    edge = (1 + np.sqrt(n_genes / len(scores))) ** 2
    return int(np.count_nonzero(scores.var(axis=0, ddof=1) > _EDGE_MARGIN * edge))


def _leading(symmetric: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = eigh(symmetric, subset_by_index=(len(symmetric) - count, len(symmetric) - 1))
    return values[::-1], vectors[:, ::-1]
