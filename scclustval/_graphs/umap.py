"""The fuzzy graph of `sc.pp.neighbors`, without importing umap-learn, which takes a minute to compile."""

import numpy as np
from scipy import sparse

from .._core import kernel
from .search import Neighbors

# UMAP's constants. Its weights depend on exactly where the bisection stops.
_TOLERANCE, _MAX_STEPS, _MIN_BANDWIDTH = 1e-5, 64, 1e-3


def umap_graph(neighbors: Neighbors) -> sparse.csr_matrix:
    """Weight each cell's neighbours, and join the two directions as independent probabilities."""
    distances = np.ascontiguousarray(neighbors.distances)
    weights = np.empty((len(distances), distances.shape[1] - 1), np.float32)
    _memberships(distances, float(distances.mean()), float(np.log2(distances.shape[1])), weights)
    reverse = neighbors.matrix(weights).T.tocsr()
    directed = reverse.T.tocsr()  # transposing sorts the rows, and SciPy adds sorted ones far faster
    both = directed + reverse * np.complex64(1j)  # lines the two up in one pass, where real sums take three
    forth, back = both.data.real, both.data.imag
    return sparse.csr_matrix((forth + back - forth * back, both.indices, both.indptr), both.shape)


@kernel
def _memberships(distances: np.ndarray, overall_mean: float, target: float, weights: np.ndarray) -> None:
    """Decay from each cell's nearest distinct neighbour, at the bandwidth that makes the sum `target`."""
    n_neighbors = distances.shape[1]
    for cell in range(len(distances)):
        nearest, mean = np.float32(0), 0.0
        for rank in range(n_neighbors):
            nearest = nearest if nearest > 0 else distances[cell, rank]
            mean += distances[cell, rank] / n_neighbors
        low, high, bandwidth = 0.0, np.inf, 1.0
        for _ in range(_MAX_STEPS):
            total = np.float32(0)
            for rank in range(1, n_neighbors):
                total += _decay(distances[cell, rank] - nearest, bandwidth)
            if abs(total - target) < _TOLERANCE:
                break
            if total > target:
                high = bandwidth
            else:
                low = bandwidth
            bandwidth = float(np.float32(2 * bandwidth if high == np.inf else (low + high) / 2))
        floor = _MIN_BANDWIDTH * (mean if nearest > 0 else overall_mean)
        for rank in range(1, n_neighbors):
            weights[cell, rank - 1] = _decay(
                distances[cell, rank] - nearest, bandwidth if bandwidth > floor else floor
            )


@kernel
def _decay(excess: float, bandwidth: float) -> np.float32:
    return np.exp(-np.float32(excess) / np.float32(bandwidth)) if excess > 0 else np.float32(1)
