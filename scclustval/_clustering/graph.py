"""The graph as the kernels read it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._errors import InputValueError

MAX_EDGES = 2**32 - 1
LARGE_GRAPH = 2**15  # nodes; above this, a run's arrays outgrow a core's cache


class Graph(NamedTuple):
    """An undirected graph in CSR form, with each edge stored both ways and no self-loops.

    Both objectives reward the edge weight inside a cluster and charge `penalty` times its squared
    mass. A node's mass is its strength for modularity, and its number of cells for CPM.
    Indices are unsigned, which spares numba a check for negative ones.
    """

    starts: np.ndarray  # uint32
    neighbors: np.ndarray  # uint32
    weights: np.ndarray  # float32, all above 0
    masses: np.ndarray  # float64

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return len(self.masses)


class Problem(NamedTuple):
    """A graph with its objective."""

    graph: Graph
    penalty_per_resolution: float
    loop_weight: float
    total_weight: float
    node_of_cell: np.ndarray


def build_problem(adjacency: sparse.csr_matrix, objective: str) -> Problem:
    """Convert a checked adjacency matrix. An asymmetric one is averaged with its transpose."""
    scale = 2.0 ** -np.frexp(adjacency.data.max())[1]  # exact, and keeps any weights within float32
    symmetric = sparse.csr_matrix(
        ((adjacency.data * scale).astype(np.float32), adjacency.indices, adjacency.indptr), adjacency.shape
    )
    symmetric = symmetric + symmetric.T
    symmetric.data *= 0.5
    n_nodes = adjacency.shape[0]
    node_of_cell = np.arange(n_nodes, dtype=np.int32)
    if n_nodes > LARGE_GRAPH:  # give neighbours nearby numbers
        order = reverse_cuthill_mckee(symmetric, symmetric_mode=True)
        node_of_cell[order] = np.arange(n_nodes)
        symmetric = symmetric[order]
        symmetric = sparse.csr_matrix(
            (symmetric.data, node_of_cell[symmetric.indices], symmetric.indptr), symmetric.shape
        )
    strengths = symmetric @ np.ones(n_nodes)
    loops = symmetric.diagonal()
    if loops.any():
        symmetric = symmetric - sparse.diags(loops, format="csr")
    symmetric.eliminate_zeros()
    total = float(strengths.sum())
    masses, penalty = (strengths, 1 / total) if objective == "modularity" else (np.ones(n_nodes), scale)
    loop_weight = float(loops.sum(dtype=np.float64))
    return Problem(from_csr(symmetric, masses), float(penalty), loop_weight, total, node_of_cell)


def from_csr(symmetric: sparse.csr_matrix, masses: np.ndarray) -> Graph:
    """Wrap a symmetric float32 matrix with an empty diagonal."""
    if symmetric.nnz > MAX_EDGES:
        raise InputValueError(
            f"The graph has {symmetric.nnz:,} entries, over {MAX_EDGES:,}. Use fewer neighbours."
        )
    return Graph(
        symmetric.indptr.astype(np.uint32), symmetric.indices.astype(np.uint32), symmetric.data, masses
    )
