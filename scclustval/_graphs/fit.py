"""Tests of a stored graph against the coordinates and settings that it is said to come from."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.distances import distances_between
from .._core.labels import edges_by_cluster, one_hot
from .._core.matrices import Matrix
from .._runs.threads import blocks

_N_CELLS = 64
_N_CLOSEST = 3


class GraphFit(NamedTuple):
    """How far a graph joins nearest neighbours: 1 if it does, and near 0 if it is unrelated to them."""

    closest: float  # for each cell's closest few
    whole: float  # for whole neighbourhoods


def measure_fit(adjacency: sparse.csr_matrix, points: Matrix, metric: str, n_neighbors: int) -> GraphFit:
    """For some cells, find what share of those within reach of their m nearest edges are joined to them."""
    distances = distances_between(points, metric)
    joined = np.flatnonzero(np.diff(adjacency.indptr) > (adjacency.diagonal() > 0))
    if not len(joined):
        return GraphFit(0.0, 0.0)
    cells = joined[np.unique(np.linspace(0, len(joined) - 1, _N_CELLS).astype(int))]
    ranks, radii, n_nearer = np.zeros((3, 2, len(cells)))  # each has a row for either field of the result
    for column, cell in enumerate(cells):
        ends = adjacency.indices[adjacency.indptr[cell] : adjacency.indptr[cell + 1]].astype(cells.dtype)
        ends = ends[ends != cell]
        lengths = np.sort(distances.paired(np.full(len(ends), cell), ends))
        ranks[:, column] = wanted = np.minimum([_N_CLOSEST, n_neighbors - 1], len(ends))
        radii[:, column] = lengths[wanted - 1] * (1 - 1e-9)
    to_cells = distances.to(cells)
    for part in blocks(distances.n_cells, min(2048, 2**19 // distances.n_features)):
        # The cell itself makes up for the edge's far end.
        n_nearer += np.less(to_cells(part).T, radii[..., None]).sum(axis=2)
    closest, whole = (ranks / np.maximum(n_nearer, ranks)).mean(axis=1)
    return GraphFit(float(closest), float(whole))


def share_short(adjacency: sparse.csr_matrix, n_neighbors: int) -> float:
    """Find the share of cells with fewer edges than every cell has in a whole graph."""
    return float(np.mean(np.diff(adjacency.indptr) < min(n_neighbors, adjacency.shape[0]) - 1))


def has_umap_weights(adjacency: sparse.csr_matrix) -> bool:
    """Tell whether each cell's strongest edge weighs 1, and the others decay."""
    sample = adjacency[:: math.ceil(adjacency.shape[0] / 1000)]
    strongest = np.ravel(sample.max(axis=1).toarray())
    return bool(np.isclose(strongest, 1, atol=1e-3).mean() > 0.7 and len(np.unique(sample.data)) > 2)


def has_extra_edges(adjacency: sparse.csr_matrix, neighbors: sparse.csr_matrix) -> bool:
    """Tell whether cells have more edges than the stored neighbours, taken both ways, could give them."""
    possible = np.diff(neighbors.indptr) + np.bincount(neighbors.indices, minlength=neighbors.shape[0])
    return bool(np.mean(np.diff(adjacency.indptr) > possible) > 0.01)


def segregation(adjacency: sparse.csr_matrix, codes: np.ndarray) -> float:
    """Give Newman's assortativity: 0 if edges ignore the groups, 1 if none joins two. Code -1 is in none."""
    weights = (one_hot(codes + 1).T @ edges_by_cluster(adjacency, codes + 1)).toarray()[1:, 1:]
    total = weights.sum()
    if not total:
        return 0.0
    by_chance = weights.sum(axis=0) @ weights.sum(axis=1) / total**2
    return float((np.trace(weights) / total - by_chance) / (1 - by_chance)) if by_chance < 1 - 1e-6 else 0.0
