"""How far a graph keeps groups of cells, such as samples, apart."""

import numpy as np
from scipy import sparse

from .._core import edges_by_cluster, one_hot


def segregation(adjacency: sparse.csr_matrix, codes: np.ndarray) -> float:
    """Give Newman's assortativity: 0 if edges ignore the groups, 1 if none joins two. Code -1 is in none."""
    weights = (one_hot(codes + 1).T @ edges_by_cluster(adjacency, codes + 1)).toarray()[1:, 1:]
    if not (total := weights.sum()):
        return 0.0
    by_chance = weights.sum(axis=0) @ weights.sum(axis=1) / total**2
    return float((np.trace(weights) / total - by_chance) / (1 - by_chance)) if by_chance < 1 - 1e-6 else 0.0
