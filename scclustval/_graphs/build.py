"""From neighbours to a graph of any kind: UMAP's, one of shared neighbours, or the plain one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._core import checks
from .._core.jit import kernel, subroutine, uint64
from .._errors import InputValueError
from .._runs.threads import blocks
from .search import Neighbors

GraphKind: TypeAlias = Literal["umap", "snn", "snn_monocle", "knn"]
KINDS = get_args(GraphKind)

_ENTRIES_PER_BLOCK = 2**22
# UMAP's constants. Its weights depend on exactly where the bisection stops.
_TOLERANCE, _MAX_STEPS, _MIN_BANDWIDTH = 1e-5, 64, 1e-3
_ROUGH_STEPS, _VALUES_AT_ONCE = 16, 2**19
_ROUNDING = 1e-6  # bounds how far NumPy's exp, and its sum, can be from UMAP's for one neighbour


class BuiltGraph(NamedTuple):
    adjacency: sparse.csr_matrix  # symmetric
    prune: float | None  # the cut-off that was applied to shared neighbours


@dataclass(frozen=True)
class GraphRecipe:
    """How to build a graph from neighbours."""

    n_neighbors: int = 15
    kind: GraphKind = "umap"
    prune: float | str = "auto"
    min_prune: float = 0.0  # "auto" starts from this, and then adds no further component

    def __post_init__(self) -> None:
        checks.integer("n_neighbors", self.n_neighbors, minimum=2)
        checks.choice("kind", self.kind, KINDS)
        if self.prune != "auto":
            checks.proportion("prune", self.prune)

    def build(self, neighbors: Neighbors) -> BuiltGraph:
        """Build from a search for at least `n_neighbors`."""
        neighbors = neighbors.nearest(self.n_neighbors)
        cut_off = None
        if self.kind == "umap":
            adjacency = _umap_graph(neighbors)
        elif self.kind == "knn":
            directed = neighbors.matrix()
            adjacency = directed.maximum(directed.T)
        else:
            adjacency, cut_off = _snn_graph(neighbors, self)
        if adjacency.nnz == 0:
            raise InputValueError(
                f"The {self.kind} graph has no edges. Lower `prune`, or raise `n_neighbors`."
            )
        adjacency.sort_indices()
        return BuiltGraph(adjacency, cut_off)


def count_components(graph: sparse.csr_matrix) -> int:
    """Count the components, whichever way the edges point."""
    return int(connected_components(graph, connection="weak", return_labels=False))


def components_by_k(neighbors: Neighbors, ks: Sequence[int]) -> list[int]:
    """Count the components of the kNN graph for ascending numbers of neighbours."""
    counts: list[int] = []
    for k in ks:
        counts.append(1 if 1 in counts else count_components(neighbors.nearest(k).matrix()))
    return counts


def _umap_graph(neighbors: Neighbors) -> sparse.csr_matrix:
    """Weight each cell's neighbours, and join the two directions as independent probabilities."""
    both = _both_directions(neighbors)
    forth, back = both.data.real, both.data.imag
    joined = forth + back
    joined -= np.multiply(forth, back, out=forth)
    return sparse.csr_matrix((joined, both.indices, both.indptr), both.shape)


def _both_directions(neighbors: Neighbors) -> sparse.csr_matrix:
    """Hold each edge's two weights as one complex number. That takes one pass, and real sums take three."""
    reverse = neighbors.matrix(_umap_weights(neighbors.distances)).T.tocsr()
    directed = reverse.T.tocsr()  # transposing sorts the rows, and SciPy adds sorted ones far faster
    reverse.data = reverse.data * np.complex64(1j)
    directed.data = directed.data.astype(np.complex64)
    return directed + reverse


def _umap_weights(distances: np.ndarray) -> np.ndarray:
    """Decay from each cell's nearest distinct neighbour, at the bandwidth that gives a fixed sum."""
    n_cells, k = distances.shape
    target = float(np.log2(k))
    overall_mean = float(distances.mean())
    weights = np.empty((n_cells, k - 1), np.float32)
    for cells in blocks(n_cells, _VALUES_AT_ONCE // k):
        block = distances[cells]
        nearest = block[np.arange(len(block)), (block > 0).argmax(axis=1)]
        excess = np.maximum(np.ascontiguousarray(block.T[1:]) - nearest, 0)  # neighbour × cell
        floors = _MIN_BANDWIDTH * np.where(nearest > 0, block.mean(axis=1, dtype=np.float64), overall_mean)
        progress = _bisect_roughly(excess, target)
        _finish_bisection(excess, target, progress, floors.astype(np.float32), weights[cells])
    return weights


def _bisect_roughly(excess: np.ndarray, target: float) -> np.ndarray:
    """Step for all cells at once, wherever no rounding could change the way.

    Return a column for each cell: the two bounds, the bandwidth, and the steps taken.
    """
    low, n_steps = np.zeros((2, excess.shape[1]), np.float32)
    high, bandwidth = np.full_like(low, np.inf), np.ones_like(low)
    margin = _TOLERANCE + _ROUNDING * len(excess) * target
    for _ in range(_ROUGH_STEPS):
        decays = excess * (-1 / bandwidth)
        surplus = np.exp(decays, out=decays).sum(axis=0) - target
        high = np.where(surplus > margin, bandwidth, high)
        low = np.where(surplus < -margin, bandwidth, low)
        moves = np.abs(surplus) > margin
        bandwidth = np.where(moves, np.where(high == np.inf, 2 * bandwidth, (low + high) / 2), bandwidth)
        n_steps += moves
    return np.array([low, high, bandwidth, n_steps])


@kernel
def _finish_bisection(
    excess: np.ndarray, target: float, progress: np.ndarray, floors: np.ndarray, weights: np.ndarray
) -> None:
    """Take the last steps with UMAP's own arithmetic, and fill in the weights."""
    for cell in range(len(weights)):
        low, high, bandwidth, n_steps = progress[:, cell]
        for _ in range(_MAX_STEPS - int(n_steps)):
            total = np.float32(0)
            for rank in range(len(excess)):
                total += np.exp(-excess[rank, cell] / bandwidth)
            if abs(total - target) < _TOLERANCE:
                break
            low, high = (low, bandwidth) if total > target else (bandwidth, high)
            bandwidth = bandwidth + bandwidth if high == np.inf else (low + high) * np.float32(0.5)
        bandwidth = bandwidth if bandwidth > floors[cell] else floors[cell]
        for rank in range(len(excess)):
            weights[cell, rank] = np.exp(-excess[rank, cell] / bandwidth)


def _snn_graph(neighbors: Neighbors, recipe: GraphRecipe) -> tuple[sparse.csr_matrix, float]:
    """Weight pairs of cells by the Jaccard index of their neighbours. Also return the cut-off.

    Seurat joins all cells that share a neighbour, and counts each among its own. Monocle does neither.
    """
    n_cells, k = neighbors.indices.shape
    members = neighbors.matrix()
    if recipe.kind == "snn":
        members = members + sparse.identity(n_cells, np.float32, "csr")
        allowed = None
    else:
        k -= 1
        allowed = (members + members.T).sign()
    weight_of_count = np.arange(k + 1) / (2 * k - np.arange(k + 1))
    cut_off = recipe.min_prune if isinstance(recipe.prune, str) else recipe.prune
    least = int(np.count_nonzero(weight_of_count <= cut_off))
    shared = _shared_below_diagonal(members, k, least, allowed)
    if isinstance(recipe.prune, str):
        parents = np.arange(n_cells, dtype=np.uint32)
        starts, others = shared.indptr.astype(np.uint64), shared.indices.astype(np.uint32)
        needed = _weakest_bridge(starts, others, shared.data, k, parents)
        cut_off = float(weight_of_count[needed - 1])
        shared = _at_least(shared, needed)
    upper = shared.T.tocsr()  # transposing sorts the rows
    counts = upper + upper.T
    entries = weight_of_count[counts.data], counts.indices, counts.indptr
    return sparse.csr_matrix(entries, counts.shape), cut_off


def _shared_below_diagonal(
    members: sparse.csr_matrix, k: int, least: int, allowed: sparse.csr_matrix | None
) -> sparse.csr_matrix:
    """Count the neighbours that each pair shares, from `least` up. SciPy's product is far slower."""
    n_cells = members.shape[0]
    lists = members.indices.astype(np.uint32).reshape(n_cells, k)
    by_neighbor = members.T.tocsr()  # the cells that hold each in their list
    holder_starts, holders = by_neighbor.indptr.astype(np.uint64), by_neighbor.indices.astype(np.uint32)
    n_holders = np.diff(by_neighbor.indptr)
    entries_per_row = int((n_holders.astype(np.float64) ** 2).mean()) + 1
    parts = []
    for rows in blocks(n_cells, _ENTRIES_PER_BLOCK // entries_per_row):
        room = int(n_holders[lists[rows]].sum())
        starts = np.zeros(len(lists[rows]) + 1, np.int64)
        others, counts = np.empty(room, np.uint32), np.empty(room, np.min_scalar_type(k))
        so_far = np.zeros(n_cells, np.uint32)
        _count_shared(lists[rows], rows.start, holder_starts, holders, so_far, starts, others, counts)
        entries = counts[: starts[-1]], others[: starts[-1]].view(np.int32), starts
        shared = _at_least(sparse.csr_matrix(entries, (len(starts) - 1, n_cells)), least)
        parts.append(shared if allowed is None else shared.multiply(allowed[rows].astype(bool)))
    return sparse.vstack(parts, "csr")


def _at_least(counts: sparse.csr_matrix, least: int) -> sparse.csr_matrix:
    kept = np.flatnonzero(counts.data >= least)
    entries = counts.data[kept], counts.indices[kept], kept.searchsorted(counts.indptr)
    return sparse.csr_matrix(entries, counts.shape)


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
            counts[entry] = so_far[others[entry]]
            so_far[others[entry]] = 0
        starts[row + 1] = end


@kernel
def _weakest_bridge(
    starts: np.ndarray, others: np.ndarray, counts: np.ndarray, k: int, parents: np.ndarray
) -> int:
    """Add the edges from the highest count down, and find the last count that still joins two components."""
    needed = k
    n_components = len(parents)
    for count in range(k, 0, -1):
        for cell in range(uint64(len(parents))):
            for entry in range(starts[cell], starts[cell + uint64(1)]):
                if counts[entry] == count:
                    root, other_root = _root(parents, cell), _root(parents, others[entry])
                    if root != other_root:
                        parents[root] = other_root
                        needed = count
                        n_components -= 1
        if n_components == 1:
            break
    return needed


@subroutine
def _root(parents: np.ndarray, cell: int) -> int:
    """Find the cell that stands for a component, and halve the path to it."""
    root = uint64(cell)
    while parents[root] != root:
        parents[root] = parents[parents[root]]
        root = uint64(parents[root])
    return root
