"""From neighbours to a graph of any kind."""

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


def count_components(graph: sparse.csr_matrix) -> int:
    """Count the components, whichever way the edges point."""
    return int(connected_components(graph, connection="weak", return_labels=False))


def components_by_k(neighbors: Neighbors, ks: Sequence[int]) -> list[int]:
    """Count the components of the kNN graph for ascending numbers of neighbours."""
    counts: list[int] = []
    for k in ks:
        counts.append(1 if counts[-1:] == [1] else count_components(neighbors.nearest(k).matrix()))
    return counts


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


# UMAP's constants. Its weights depend on exactly where the bisection stops.
_TOLERANCE, _MAX_STEPS, _MIN_BANDWIDTH = 1e-5, 64, 1e-3

_ROUGH_STEPS, _VALUES_AT_ONCE = 16, 2**19
_ROUNDING = 1e-6  # bounds how far NumPy's exp, and its sum, can be from UMAP's for one neighbour


class _Bisections(NamedTuple):
    """The search for some cells' bandwidths, in float32."""

    low: np.ndarray
    high: np.ndarray
    bandwidth: np.ndarray
    n_steps: np.ndarray


def umap_graph(neighbors: Neighbors) -> sparse.csr_matrix:
    """Weight each cell's neighbours, and join the two directions as independent probabilities."""
    both = _both_directions(neighbors)
    forth, back = both.data.real, both.data.imag
    joined = forth + back
    joined -= np.multiply(forth, back, out=forth)
    return sparse.csr_matrix((joined, both.indices, both.indptr), both.shape)


def _both_directions(neighbors: Neighbors) -> sparse.csr_matrix:
    """Hold each edge's two weights as one complex number. That takes one pass, and real sums take three."""
    reverse = neighbors.matrix(_weights_umap(neighbors.distances)).T.tocsr()
    directed = reverse.T.tocsr()  # transposing sorts the rows, and SciPy adds sorted ones far faster
    reverse.data = reverse.data * np.complex64(1j)
    directed.data = directed.data.astype(np.complex64)
    return directed + reverse


def _weights_umap(distances: np.ndarray) -> np.ndarray:
    overall_mean = float(distances.mean())
    parts = blocks(len(distances), _VALUES_AT_ONCE // distances.shape[1])
    return np.concatenate([_memberships(distances[cells], overall_mean) for cells in parts])


def _memberships(distances: np.ndarray, overall_mean: float) -> np.ndarray:
    """Decay from each cell's nearest distinct neighbour, at the bandwidth that gives a fixed sum."""
    nearest = distances[np.arange(len(distances)), (distances > 0).argmax(axis=1)]
    excess = np.maximum(np.ascontiguousarray(distances.T[1:]) - nearest, 0)  # neighbour × cell
    floors = _MIN_BANDWIDTH * np.where(nearest > 0, distances.mean(axis=1, dtype=np.float64), overall_mean)
    target = float(np.log2(distances.shape[1]))
    search = _bisect_roughly(excess, target)
    weights = np.empty(excess.T.shape, np.float32)
    _finish(excess, target, search, floors.astype(np.float32), weights)
    return weights


def _bisect_roughly(excess: np.ndarray, target: float) -> _Bisections:
    """Step for all cells at once, wherever no rounding could change the way."""
    n_cells = excess.shape[1]
    low, high = np.zeros(n_cells, np.float32), np.full(n_cells, np.inf, np.float32)
    bandwidth, n_steps = np.ones(n_cells, np.float32), np.zeros(n_cells, np.float32)
    margin = _TOLERANCE + _ROUNDING * len(excess) * target
    for _ in range(_ROUGH_STEPS):
        decays = excess * (-1 / bandwidth)
        surplus = np.exp(decays, out=decays).sum(axis=0) - target
        high = np.where(surplus > margin, bandwidth, high)
        low = np.where(surplus < -margin, bandwidth, low)
        moves = np.abs(surplus) > margin
        bandwidth = np.where(moves, np.where(high == np.inf, 2 * bandwidth, (low + high) / 2), bandwidth)
        n_steps += moves
    return _Bisections(low, high, bandwidth, n_steps)


@kernel
def _finish(
    excess: np.ndarray, target: float, search: _Bisections, floors: np.ndarray, weights: np.ndarray
) -> None:
    """Take the last steps with UMAP's own arithmetic, and fill in the weights."""
    for cell in range(len(weights)):
        low, high, bandwidth = search.low[cell], search.high[cell], search.bandwidth[cell]
        for _ in range(_MAX_STEPS - int(search.n_steps[cell])):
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


GraphKind: TypeAlias = Literal["umap", "snn", "snn_monocle", "knn"]
KINDS = get_args(GraphKind)


class Built(NamedTuple):
    """A symmetric graph, and the SNN cut-off that was applied, if any."""

    adjacency: sparse.csr_matrix
    prune: float | None = None


@dataclass(frozen=True)
class Recipe:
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

    def build(self, neighbors: Neighbors) -> Built:
        """Build from a search for at least `n_neighbors`."""
        neighbors = neighbors.nearest(self.n_neighbors)
        if self.kind == "umap":
            built = Built(umap_graph(neighbors))
        elif self.kind == "knn":
            directed = neighbors.matrix()
            built = Built(directed.maximum(directed.T))
        else:
            build = seurat_graph if self.kind == "snn" else monocle_graph
            built = Built(*build(neighbors, self.prune, self.min_prune))
        if built.adjacency.nnz == 0:
            raise InputValueError(
                f"The {self.kind} graph has no edges. Lower `prune`, or raise `n_neighbors`."
            )
        built.adjacency.sort_indices()
        return built
