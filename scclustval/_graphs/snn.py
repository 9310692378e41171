"""Shared-nearest-neighbour graphs."""

import numpy as np
from scipy import sparse

from .._core import blocks, kernel, subroutine, uint64
from .search import Neighbors

_ENTRIES_PER_BLOCK = 2**22


def seurat_graph(
    neighbors: Neighbors, prune: float | str, min_prune: float
) -> tuple[sparse.csr_matrix, float]:
    """Join all cells that share a neighbour, counting each cell among its own. Also return the cut-off."""
    n_cells, k = neighbors.indices.shape
    members = neighbors.matrix() + sparse.identity(n_cells, np.float32, "csr")
    return _pruned(
        _shared_below_diagonal(members, k, min_prune if isinstance(prune, str) else prune), k, prune
    )


def monocle_graph(
    neighbors: Neighbors, prune: float | str, min_prune: float
) -> tuple[sparse.csr_matrix, float]:
    """Join only direct neighbours, leaving each cell out of its own. Also return the cut-off."""
    k, members = neighbors.indices.shape[1] - 1, neighbors.matrix()
    cut_off = min_prune if isinstance(prune, str) else prune
    return _pruned(_shared_below_diagonal(members, k, cut_off, only=(members + members.T).sign()), k, prune)


def _weights(k: int) -> np.ndarray:
    """Give the weight of an edge for each number of shared neighbours."""
    return np.arange(k + 1) / (2 * k - np.arange(k + 1))


def _above(shared: sparse.csr_matrix, k: int, cut_off: float) -> sparse.csr_matrix:
    kept = np.flatnonzero(shared.data >= np.count_nonzero(_weights(k) <= cut_off))
    entries = shared.data[kept], shared.indices[kept], kept.searchsorted(shared.indptr)
    return sparse.csr_matrix(entries, shared.shape)


def _shared_below_diagonal(
    members: sparse.csr_matrix, k: int, cut_off: float, only: sparse.csr_matrix | None = None
) -> sparse.csr_matrix:
    """Count the neighbours that each pair shares. SciPy's product takes several times as long."""
    n_cells, holders = members.shape[0], members.T.tocsr()
    lists, holder_starts = (
        members.indices.astype(np.uint32).reshape(n_cells, k),
        holders.indptr.astype(np.uint64),
    )
    holder_cells, n_holders = holders.indices.astype(np.uint32), np.diff(holders.indptr)
    per_row, parts = int((n_holders.astype(np.float64) ** 2).mean()) + 1, []
    for rows in blocks(n_cells, _ENTRIES_PER_BLOCK // per_row):
        room = int(n_holders[lists[rows]].sum())
        starts = np.zeros(len(lists[rows]) + 1, np.int64)
        others, counts = np.empty(room, np.uint32), np.empty(room, np.min_scalar_type(k))
        so_far = np.zeros(n_cells, np.uint32)
        _count_shared(lists[rows], rows.start, holder_starts, holder_cells, so_far, starts, others, counts)
        entries = counts[: starts[-1]], others[: starts[-1]].view(np.int32), starts
        shared = _above(sparse.csr_matrix(entries, (len(starts) - 1, n_cells)), k, cut_off)
        parts.append(shared if only is None else shared.multiply(only[rows].astype(bool)))
    return sparse.vstack(parts, "csr")


@kernel
def _count_shared(
    lists: np.ndarray,
    first_cell: int,
    holder_starts: np.ndarray,
    holders: np.ndarray,
    so_far: np.ndarray,
    starts: np.ndarray,
    others: np.ndarray,
    counts: np.ndarray,
) -> None:
    """For each cell, go through the earlier cells that list one of its neighbours. Those come in order."""
    end = uint64(0)
    for row in range(len(lists)):
        for neighbor in lists[row]:
            place = holder_starts[neighbor]
            while holders[place] < first_cell + row:  # the cell itself is among them
                other = others[end] = holders[place]
                end += uint64(so_far[other] == 0)
                so_far[other] += 1
                place += uint64(1)
        for entry in range(uint64(starts[row]), end):
            counts[entry], so_far[others[entry]] = so_far[others[entry]], 0
        starts[row + 1] = end


def _pruned(shared: sparse.csr_matrix, k: int, prune: float | str) -> tuple[sparse.csr_matrix, float]:
    weight_of = _weights(k)
    if isinstance(prune, str):
        starts, parents = shared.indptr.astype(np.uint64), np.arange(shared.shape[0], dtype=np.uint32)
        needed = _weakest_bridge(starts, shared.indices.astype(np.uint32), shared.data, k, parents)
        prune = float(weight_of[needed - 1])
    upper = _above(shared, k, prune).T.tocsr()  # transposing sorts the rows
    counts = upper + upper.T
    return sparse.csr_matrix((weight_of[counts.data], counts.indices, counts.indptr), counts.shape), prune


@kernel
def _weakest_bridge(
    starts: np.ndarray, others: np.ndarray, counts: np.ndarray, k: int, parents: np.ndarray
) -> int:
    """Add the edges from the highest count down, and find the last count that still joins two components."""
    needed, n_components = k, len(parents)
    for count in range(k, 0, -1):
        for cell in range(uint64(len(parents) if n_components > 1 else 0)):
            for entry in range(starts[cell], starts[cell + uint64(1)]):
                if counts[entry] == count:
                    own, other = _root(parents, cell), _root(parents, others[entry])
                    if own != other:
                        parents[own], needed, n_components = other, count, n_components - 1
    return needed


@subroutine
def _root(parents: np.ndarray, cell: int) -> int:
    """Find the cell that stands for a component, and halve the path to it."""
    root = uint64(cell)
    while parents[root] != root:
        parents[root] = parents[parents[root]]
        root = uint64(parents[root])
    return root
