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
    (n_cells, n_dimensions), n_places = points.shape, n_neighbors + _SPARE_PLACES
    found, is_sure = np.empty((n_cells, n_neighbors), np.int32), np.zeros(n_cells, bool)
    if n_cells < n_places or not points.any():
        return found, is_sure
    points = points / np.abs(points).max()
    rounded, lengths = points.astype(np.float32), np.linalg.norm(points, axis=1)
    tiles = [
        (np.arange(n_cells, dtype=np.int32)[part], prepare_group(rounded[part]))
        for part in blocks(n_cells, TILE_COLUMNS)
    ]

    def search(cells: slice) -> None:
        lists, origin = empty_shortlists(len(rounded[cells]), n_places), np.zeros(n_dimensions, np.float32)
        for names, tile in tiles:
            offer_group(rounded[cells], np.arange(len(lists.cells)), origin, tile, names, lists)
        squares = np.column_stack(
            [np.square(points[others] - points[cells]).sum(axis=1) for others in lists.cells.T]
        )
        order = squares.argsort(axis=1)
        found[cells] = np.take_along_axis(lists.cells, order[:, :n_neighbors], axis=1)
        last, first_left_out = np.take_along_axis(
            squares, order[:, n_neighbors - 1 : n_neighbors + 1], axis=1
        ).T
        # A cell as near as the last is no longer than this reach, which bounds the rounding of its product.
        error = (n_dimensions + 8) * _ROUNDING * (2 * lengths[cells] + np.sqrt(last)) ** 2 + 1e-30
        is_sure[cells] = (last + error < lists.squares[:, -1]) & (last + 1e-6 * error < first_left_out)

    list(threads.map(search, blocks(n_cells, _QUERIES_PER_TASK), "Neighbours"))
    return found, is_sure
