"""Exact neighbours at the speed of single precision: screen all cells, and then measure the nearest few."""

import numpy as np
import scipy.linalg  # noqa: F401  (the kernels use its BLAS, which can be limited only once it is loaded)

from .._core import Threads, blocks
from .shortlists import TILE_COLUMNS, empty_shortlists, offer_group, prepare_group

_SPARE_PLACES = 3
_QUERIES_PER_TASK = 1024
_ROUNDING = 2.0**-23


def screened_neighbors(
    points: np.ndarray, n_neighbors: int, threads: Threads
) -> tuple[np.ndarray, np.ndarray]:
    """Give each cell's nearest, and whether neither rounding nor a tie leaves any doubt about them."""
    if len(points) < n_neighbors + _SPARE_PLACES or not points.any():
        return np.empty((len(points), n_neighbors), np.int32), np.zeros(len(points), bool)
    search = _Screen(points / np.abs(points).max(), n_neighbors)
    found, is_sure = zip(
        *threads.spread(search, blocks(len(points), _QUERIES_PER_TASK), "Neighbours"), strict=True
    )
    return np.concatenate(found), np.concatenate(is_sure)


class _Screen:
    def __init__(self, points: np.ndarray, n_neighbors: int) -> None:
        self._points, self._n_neighbors = points, n_neighbors
        names, rounded = np.arange(len(points), dtype=np.int32), points.astype(np.float32)
        self._tiles = [
            (names[part], prepare_group(rounded[part])) for part in blocks(len(points), TILE_COLUMNS)
        ]

    def __call__(self, cells: slice) -> tuple[np.ndarray, np.ndarray]:
        own, n_neighbors = self._points[cells], self._n_neighbors
        rounded, lists = own.astype(np.float32), empty_shortlists(len(own), n_neighbors + _SPARE_PLACES)
        for names, tile in self._tiles:
            offer_group(rounded, np.arange(len(own)), np.zeros(own.shape[1], np.float32), tile, names, lists)
        squares = np.column_stack(
            [np.square(self._points[others] - own).sum(axis=1) for others in lists.cells.T]
        )
        order = squares.argsort(axis=1)
        last, first_left_out = np.take_along_axis(
            squares, order[:, n_neighbors - 1 : n_neighbors + 1], axis=1
        ).T
        # A cell as near as the last is no longer than this reach, which bounds the rounding of its product.
        reach = 2 * np.linalg.norm(own, axis=1) + np.sqrt(last)
        error = (own.shape[1] + 8) * _ROUNDING * reach**2 + 1e-30
        is_sure = (last + error < lists.squares[:, -1]) & (last + 1e-6 * error < first_left_out)
        return np.take_along_axis(lists.cells, order[:, :n_neighbors], axis=1), is_sure
