"""The fuzzy graph of `sc.pp.neighbors`, without importing umap-learn, which takes a minute to compile."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core import blocks, kernel
from .search import Neighbors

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
    reverse = neighbors.matrix(_weights(neighbors.distances)).T.tocsr()
    directed = reverse.T.tocsr()  # transposing sorts the rows, and SciPy adds sorted ones far faster
    reverse.data = reverse.data * np.complex64(1j)
    directed.data = directed.data.astype(np.complex64)
    return directed + reverse


def _weights(distances: np.ndarray) -> np.ndarray:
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
