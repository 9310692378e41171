"""Which labels each cell's neighbours in the graph carry."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core import blocks, edges_by_cluster

_CELLS_PER_BLOCK = 4096


class Votes(NamedTuple):
    """The shares of each cell's edge weight that go to its own cluster and to the strongest other one.

    They are NaN for a cell without a label, or without a neighbour that counts.
    """

    own: np.ndarray
    rival: np.ndarray
    rival_codes: np.ndarray


def count_votes(adjacency: sparse.csr_matrix, codes: np.ndarray, is_counted: np.ndarray) -> Votes:
    """Count the neighbours in the clusters that `is_counted` marks. No cell is its own neighbour."""
    edges, loops = edges_by_cluster(adjacency, codes + 1), adjacency.diagonal()
    votes = Votes(np.empty(len(codes)), np.empty(len(codes)), np.empty(len(codes), int))
    for cells in blocks(len(codes), _CELLS_PER_BLOCK):
        weights = edges[cells].astype(np.float64).toarray()
        own = np.arange(len(weights)), codes[cells] + 1
        weights[own] -= loops[cells]
        weights *= np.append(False, is_counted)
        totals = weights.sum(axis=1)
        totals[(totals <= 0) | (codes[cells] < 0)] = np.nan
        votes.own[cells] = weights[own] / totals
        weights[own] = 0
        votes.rival[cells], votes.rival_codes[cells] = (
            weights.max(axis=1) / totals,
            weights.argmax(axis=1) - 1,
        )
    return votes
