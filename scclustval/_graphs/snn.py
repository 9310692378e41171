"""Shared-nearest-neighbour graphs."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._core import blocks
from .components import count_components
from .search import Neighbors

_ENTRIES_PER_BLOCK = 2**22


def seurat_graph(neighbors: Neighbors, prune: float | str) -> tuple[sparse.csr_matrix, float]:
    """Join all cells that share a neighbour, counting each cell among its own. Also return the cut-off."""
    n_cells, k = neighbors.indices.shape
    members = (neighbors.matrix() + sparse.identity(n_cells, np.float32, "csr")).astype(np.min_scalar_type(k))
    return _pruned(sparse.vstack(list(_shared_above_diagonal(members)), "csr"), k, prune)


def monocle_graph(neighbors: Neighbors, prune: float | str) -> tuple[sparse.csr_matrix, float]:
    """Join only direct neighbours, leaving each cell out of its own. Also return the cut-off."""
    k, members = neighbors.indices.shape[1] - 1, neighbors.matrix()
    shared = sparse.vstack(list(_shared_above_diagonal(members, only=(members + members.T).sign())), "csr")
    return _pruned(shared, k, prune)


def _shared_above_diagonal(
    members: sparse.csr_matrix, only: sparse.csr_matrix | None = None
) -> Iterator[sparse.csr_matrix]:
    """Count the neighbours that each pair shares, a block of rows at a time."""
    reverse = members.T.tocsr()
    per_row = int((np.diff(reverse.indptr).astype(np.float64) ** 2).mean()) + 1
    for rows in blocks(members.shape[0], _ENTRIES_PER_BLOCK // per_row):
        shared = members[rows] @ reverse
        yield sparse.triu(shared if only is None else shared.multiply(only[rows]), rows.start + 1, "csr")


def _pruned(shared: sparse.csr_matrix, k: int, prune: float | str) -> tuple[sparse.csr_matrix, float]:
    weight_of = np.arange(k + 1) / (2 * k - np.arange(k + 1))

    def above(count: int) -> sparse.csr_matrix:
        kept = shared.copy()
        kept.data[kept.data <= count] = 0
        kept.eliminate_zeros()
        return kept

    if isinstance(prune, str):
        n_components, dropped, too_many = count_components(shared), 0, k
        while too_many - dropped > 1:  # bisect for the highest count that adds no component
            middle = (dropped + too_many) // 2
            dropped, too_many = (
                (middle, too_many) if count_components(above(middle)) == n_components else (dropped, middle)
            )
        prune = float(weight_of[dropped])
    upper = above(int((weight_of <= prune).sum()) - 1)
    graph = sparse.csr_matrix(
        (weight_of[upper.data.astype(np.intp)], upper.indices, upper.indptr), upper.shape
    )
    return graph + graph.T, prune
