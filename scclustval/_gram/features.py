"""The matrix M: G with its diagonal moved to an extra column, and replaced by means."""

import numpy as np

from .._core import Threads, one_blas_thread, oriented, progress_bar
from .eigen import lanczos, newton
from .standardised import Standardised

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
