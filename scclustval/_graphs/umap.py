"""The fuzzy graph of `sc.pp.neighbors`, without importing umap-learn, which takes a minute to compile."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core import kernel, subroutine, uint64
from .search import Neighbors

# UMAP's constants. Its weights depend on exactly where the bisection stops.
_TOLERANCE, _MAX_STEPS, _MIN_BANDWIDTH = 1e-5, 64, 1e-3

_ROUGH_STEPS, _CELLS_AT_ONCE = 18, 256
_ROUGHNESS = 1e-5  # bounds the error of one `_rough_decay`


class _Bisections(NamedTuple):
    """The search for the bandwidths of a few cells, with a column for each. All is float32."""

    excess: np.ndarray  # by neighbour: its distance beyond the nearest
    nearest: np.ndarray
    low: np.ndarray
    high: np.ndarray
    bandwidth: np.ndarray
    n_steps: np.ndarray
    rate: np.ndarray  # this and the next are room for a rough step
    total: np.ndarray


def umap_graph(neighbors: Neighbors) -> sparse.csr_matrix:
    """Weight each cell's neighbours, and join the two directions as independent probabilities."""
    distances = np.ascontiguousarray(neighbors.distances)
    weights = np.empty((len(distances), distances.shape[1] - 1), np.float32)
    search = _Bisections(
        np.empty((weights.shape[1], _CELLS_AT_ONCE), np.float32), *np.empty((7, _CELLS_AT_ONCE), np.float32)
    )
    _memberships(distances, float(distances.mean()), float(np.log2(distances.shape[1])), search, weights)
    reverse = neighbors.matrix(weights).T.tocsr()
    directed = reverse.T.tocsr()  # transposing sorts the rows, and SciPy adds sorted ones far faster
    both = directed + reverse * np.complex64(1j)  # lines the two up in one pass, where real sums take three
    forth, back = both.data.real, both.data.imag
    return sparse.csr_matrix((forth + back - forth * back, both.indices, both.indptr), both.shape)


@kernel
def _memberships(
    distances: np.ndarray, overall_mean: float, target: float, search: _Bisections, weights: np.ndarray
) -> None:
    """Decay from each cell's nearest distinct neighbour, at the bandwidth that makes the sum `target`."""
    for first in range(0, len(distances), _CELLS_AT_ONCE):
        own = distances[first : first + _CELLS_AT_ONCE]
        _start(own, search)
        for _ in range(_ROUGH_STEPS):
            _step_roughly(uint64(len(own)), target, search)
        for cell in range(len(own)):
            _finish(cell, target, search)
            mean = 0.0
            for distance in own[cell]:
                mean += distance / own.shape[1]
            floor = _MIN_BANDWIDTH * (mean if search.nearest[cell] > 0 else overall_mean)
            bandwidth = search.bandwidth[cell] if search.bandwidth[cell] > floor else np.float32(floor)
            for rank in range(len(search.excess)):
                weights[first + cell, rank] = _decay(search.excess[rank, cell], bandwidth)


@subroutine
def _start(distances: np.ndarray, search: _Bisections) -> None:
    for cell in range(len(distances)):
        nearest = np.float32(0)
        for distance in distances[cell]:
            nearest = nearest if nearest > 0 else distance
        for rank in range(len(search.excess)):
            search.excess[rank, cell] = max(distances[cell, rank + 1] - nearest, np.float32(0))
        search.nearest[cell], search.n_steps[cell] = nearest, 0
        search.low[cell], search.high[cell], search.bandwidth[cell] = 0, np.inf, 1


@subroutine
def _step_roughly(n_cells: int, target: float, search: _Bisections) -> None:
    """Take a step wherever a rough sum shows the way. Across cells, that runs in vector instructions."""
    for cell in range(n_cells):
        search.total[cell], search.rate[cell] = 0, np.float32(1) / search.bandwidth[cell]
    for rank in range(len(search.excess)):
        for cell in range(n_cells):
            search.total[cell] += _rough_decay(search.excess[rank, cell] * search.rate[cell])
    margin = _TOLERANCE + _ROUGHNESS * len(search.excess)
    for cell in range(n_cells):
        _step(cell, search.total[cell] > target + margin, search.total[cell] < target - margin, search)


@subroutine
def _finish(cell: int, target: float, search: _Bisections) -> None:
    while search.n_steps[cell] < _MAX_STEPS:
        total = np.float32(0)
        for rank in range(len(search.excess)):
            total += _decay(search.excess[rank, cell], search.bandwidth[cell])
        if abs(total - target) < _TOLERANCE:
            return
        _step(cell, bool(total > target), not total > target, search)


@subroutine
def _step(cell: int, is_over: bool, is_under: bool, search: _Bisections) -> None:
    """Halve a cell's interval, or double its bandwidth while the interval is open."""
    bandwidth = search.bandwidth[cell]
    high = search.high[cell] = bandwidth if is_over else search.high[cell]
    low = search.low[cell] = bandwidth if is_under else search.low[cell]
    following = bandwidth + bandwidth if high == np.inf else (low + high) * np.float32(0.5)
    search.bandwidth[cell] = following if is_over | is_under else bandwidth
    search.n_steps[cell] += np.float32(is_over | is_under)


@subroutine
def _decay(excess: np.float32, bandwidth: np.float32) -> np.float32:
    return np.exp(-excess / bandwidth) if excess > 0 else np.float32(1)


@subroutine
def _rough_decay(x: np.float32) -> np.float32:
    """Approximate exp(-x) by the 16th power of a Taylor series for exp(-x / 16)."""
    one, x = np.float32(1), min(x, np.float32(50)) * np.float32(1 / 16)
    value = one / (
        one + x * (one + x * (np.float32(1 / 2) + x * (np.float32(1 / 6) + x * np.float32(1 / 24))))
    )
    for _ in range(4):
        value *= value
    return value
