"""The cells as the array code sees them, and the graphs of their subsamples."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.special import bdtr

from .._core.jit import kernel
from .._core.matrices import Matrix
from .._errors import InputValueError
from .._runs.threads import Threads
from .build import GraphRecipe
from .search import MAX_EXACT_CELLS, Neighbors, SearchSettings, find_neighbors, is_indexable

_SHORTFALL = 1e-5  # the chance that a cell keeps too few of its listed neighbours


@dataclass(frozen=True)
class RebuiltGraphs:
    """Each subsample gets a graph of its own nearest neighbours, read off one deeper search."""

    neighbors: Neighbors
    recipe: GraphRecipe

    @property
    def n_cells(self) -> int:
        return len(self.neighbors.indices)

    def whole(self) -> sparse.csr_matrix:
        return self.recipe.build(self.neighbors).adjacency

    def graph(self, cells: np.ndarray) -> sparse.csr_matrix:
        neighbors = restrict(self.neighbors, cells, min(self.recipe.n_neighbors, len(cells)))
        return self.recipe.build(neighbors).adjacency

    def reordered(self, order: np.ndarray) -> "RebuiltGraphs":
        position = np.empty(len(order), np.int32)
        position[order] = np.arange(len(order))
        indices, distances = (values.take(order, axis=0) for values in self.neighbors)
        return RebuiltGraphs(Neighbors(position.take(indices), distances), self.recipe)

    def identity(self) -> tuple[str, tuple[np.ndarray, ...]]:
        """Give the settings and the arrays that decide every graph, for a checkpoint's fingerprint."""
        return f"{self.recipe.n_neighbors} {self.recipe.kind} {self.recipe.prune}", self.neighbors


@dataclass(frozen=True)
class InducedGraphs:
    """Each subsample keeps the edges among its cells. This serves any graph, however it was made."""

    adjacency: sparse.csr_matrix

    @property
    def n_cells(self) -> int:
        return self.adjacency.shape[0]

    def whole(self) -> sparse.csr_matrix:
        return self.adjacency

    def graph(self, cells: np.ndarray) -> sparse.csr_matrix:
        induced = self.adjacency[cells][:, cells]
        if induced.nnz == 0:
            raise InputValueError("A subsample keeps no edge of the graph. Raise `fraction`.")
        return induced

    def reordered(self, order: np.ndarray) -> "InducedGraphs":
        return InducedGraphs(self.adjacency[order][:, order].sorted_indices())

    def identity(self) -> tuple[str, tuple[np.ndarray, ...]]:
        """Give the graph's values, whichever types hold them, for a checkpoint's fingerprint."""
        graph = self.adjacency
        return "induced", (graph.indptr.astype("<i8"), graph.indices.astype("<u4"), graph.data.astype("<f8"))


Resampler: TypeAlias = (
    RebuiltGraphs | InducedGraphs
)  # gives the graph of any subsample, whose cells must ascend


@dataclass(frozen=True)
class PointsAndGraph:
    """Coordinates and a graph. Without `adjacency` one is built; without `recipe` it cannot be rebuilt."""

    points: Matrix | None
    metric: str
    adjacency: sparse.csr_matrix | None
    recipe: GraphRecipe | None
    exact: bool | None = None

    def resampler(
        self, fraction: float, seed: int, threads: Threads, *, exact_up_to: int = MAX_EXACT_CELLS
    ) -> Resampler:
        """Prepare the graphs of subsamples. Above `exact_up_to` cells, a stored graph spares the search."""
        if self.recipe is None or self.points is None:
            return InducedGraphs(self.adjacency)
        n_cells = self.points.shape[0]
        holds_neighbors = self.adjacency is not None and self.recipe.kind in ("umap", "knn")
        may_approximate = n_cells > exact_up_to and not self.exact and is_indexable(self.points, self.metric)
        known = self.adjacency if holds_neighbors and may_approximate else None
        search = SearchSettings(self.metric, self.exact if known is None else False, seed)
        depth = search_depth(self.recipe.n_neighbors, fraction, n_cells)
        return RebuiltGraphs(find_neighbors(self.points, depth, search, threads, known), self.recipe)


def draw_cells(n_cells: int, fraction: float, seed: int) -> np.ndarray:
    """Draw a subsample without replacement, in the cells' order."""
    return np.sort(np.random.default_rng(seed).permutation(n_cells)[: round(fraction * n_cells)])


def search_depth(n_neighbors: int, fraction: float, n_cells: int) -> int:
    """Find how many neighbours to list, so that a subsample all but surely keeps `n_neighbors`."""
    depth = n_neighbors
    while depth < n_cells and bdtr(n_neighbors - 2, depth - 1, fraction) > _SHORTFALL:
        depth += 1
    return min(depth, n_cells)


def restrict(neighbors: Neighbors, cells: np.ndarray, n_neighbors: int) -> Neighbors:
    """Keep each sampled cell's nearest sampled cells, renumbered.

    The rare cell whose list runs out is topped up with its neighbours' neighbours, at its last distance.
    """
    position = np.full(len(neighbors.indices), -1, np.int32)
    position[cells] = np.arange(len(cells))
    shape = len(cells), n_neighbors
    kept = Neighbors(np.full(shape, -1, np.int32), np.empty(shape, np.float32))
    _keep_sampled(neighbors, cells, position, kept)
    for row in np.flatnonzero(kept.indices[:, -1] < 0):
        listed = kept.indices[row]
        is_free = listed < 0
        second_hand = position[neighbors.indices[neighbors.indices[cells[row]]].ravel()]
        candidates = dict.fromkeys([*second_hand.tolist(), *range(n_neighbors)])
        listed[is_free] = [cell for cell in candidates if cell not in listed][: is_free.sum()]
        kept.distances[row, is_free] = neighbors.distances[cells[row], -1]
    return kept


@kernel
def _keep_sampled(neighbors: Neighbors, cells: np.ndarray, position: np.ndarray, kept: Neighbors) -> None:
    for row in range(len(cells)):
        cell = cells[row]
        count = 0
        for rank in range(neighbors.indices.shape[1]):
            other = position[neighbors.indices[cell, rank]]
            if other >= 0:
                kept.indices[row, count] = other
                kept.distances[row, count] = neighbors.distances[cell, rank]
                count += 1
                if count == kept.indices.shape[1]:
                    break
