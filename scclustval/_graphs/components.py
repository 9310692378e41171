"""Connected components."""

from collections.abc import Sequence

from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .search import Neighbors


def count_components(graph: sparse.csr_matrix) -> int:
    """Count the components, whichever way the edges point."""
    return int(connected_components(graph, connection="weak", return_labels=False))


def components_by_k(neighbors: Neighbors, ks: Sequence[int]) -> list[int]:
    """Count the components of the kNN graph for ascending numbers of neighbours."""
    counts: list[int] = []
    for k in ks:
        counts.append(1 if counts[-1:] == [1] else count_components(neighbors.nearest(k).matrix()))
    return counts
