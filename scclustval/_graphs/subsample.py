"""The neighbours within a subsample, read off one deeper search of all cells."""

import numpy as np
from scipy.special import bdtr

from .._core import kernel
from .search import Neighbors

_SHORTFALL = 1e-5  # the chance that a cell keeps too few of its listed neighbours


def search_depth(n_neighbors: int, fraction: float, n_cells: int) -> int:
    """Find how many neighbours to list, so that a subsample all but surely keeps `n_neighbors`."""
    depth = n_neighbors
    while depth < n_cells and bdtr(n_neighbors - 2, depth - 1, fraction) > _SHORTFALL:
        depth += 1
    return min(depth, n_cells)


def draw_cells(n_cells: int, fraction: float, seed: int) -> np.ndarray:
    """Draw a subsample without replacement, in the cells' order."""
    return np.sort(np.random.default_rng(seed).permutation(n_cells)[: round(fraction * n_cells)])


def restrict(neighbors: Neighbors, cells: np.ndarray, n_neighbors: int) -> Neighbors:
    """Keep each sampled cell's nearest sampled cells, renumbered.

    The rare cell whose list runs out is topped up with its neighbours' neighbours, at its last distance.
    """
    position = np.full(len(neighbors.indices), -1, np.int32)
    position[cells] = np.arange(len(cells))
    shape = len(cells), n_neighbors
    kept = Neighbors(np.full(shape, -1, np.int32), np.empty(shape, np.float32))
    _filter(neighbors, cells, position, kept)
    for row in np.flatnonzero(kept.indices[:, -1] < 0):
        found, gaps = kept.indices[row], kept.indices[row] < 0
        second_hand = position[neighbors.indices[neighbors.indices[cells[row]]].ravel()]
        pool = dict.fromkeys([*second_hand.tolist(), *range(n_neighbors)])
        kept.distances[row, gaps] = neighbors.distances[cells[row], -1]
        found[gaps] = [cell for cell in pool if cell not in found][: gaps.sum()]
    return kept


@kernel
def _filter(neighbors: Neighbors, cells: np.ndarray, position: np.ndarray, kept: Neighbors) -> None:
    for row in range(len(cells)):
        cell, count = cells[row], 0
        for rank in range(neighbors.indices.shape[1]):
            other = position[neighbors.indices[cell, rank]]
            if other >= 0:
                kept.indices[row, count], kept.distances[row, count] = other, neighbors.distances[cell, rank]
                count += 1
                if count == kept.indices.shape[1]:
                    break
