"""Kernels that keep each cell's nearest candidates so far."""

from typing import Any, NamedTuple

import numpy as np

from .._core import prefetch, subroutine, summing_kernel, trailing_zeros, uint64

TILE_ROWS, TILE_COLUMNS = 96, 1024  # the products of a tile stay in the second-level cache
_STRIDE = 32
_MAX_EDGES = 48  # that are followed from a neighbour; a hub's others are rarely near


class Shortlists(NamedTuple):
    """Each query's best candidates and their squared distances, nearest first. -1 marks a free place."""

    cells: np.ndarray  # int32
    squares: np.ndarray  # float32


def empty_shortlists(n_queries: int, length: int) -> Shortlists:
    """Make lists with every place free."""
    shape = n_queries, length
    return Shortlists(np.full(shape, -1, np.int32), np.full(shape, np.inf, np.float32))


@subroutine
def _insert(lists: Shortlists, row: int, cell: int, square: Any) -> None:
    place = uint64(lists.cells.shape[1] - 1)
    while place > 0 and lists.squares[row, place - uint64(1)] > square:
        before = place - uint64(1)
        lists.cells[row, place], lists.squares[row, place] = (
            lists.cells[row, before],
            lists.squares[row, before],
        )
        place = before
    lists.cells[row, place], lists.squares[row, place] = cell, square


@summing_kernel
def offer_group(
    queries: np.ndarray,
    rows: np.ndarray,
    centre: np.ndarray,
    group: np.ndarray,
    cells: np.ndarray,
    lists: Shortlists,
) -> None:
    """Offer some cells to some rows of `queries`, through a matrix product.

    `group` has a column (-2x, |x|²) for each cell's offset x from `centre`, and is padded to whole strides
    with infinitely distant ones. Measuring from the centre keeps float32 precise.
    """
    n_dimensions = len(centre)
    tile, norms = np.empty((TILE_ROWS, n_dimensions + 1), np.float32), np.empty(TILE_ROWS, np.float32)
    products = np.empty((TILE_ROWS, group.shape[1]), np.float32)
    for start in range(0, len(rows), TILE_ROWS):
        n_rows = min(TILE_ROWS, len(rows) - start)
        for i in range(n_rows):
            norm = np.float32(0)
            for f in range(uint64(n_dimensions)):
                tile[i, f] = offset = queries[rows[start + i], f] - centre[f]
                norm += offset * offset
            tile[i, n_dimensions], norms[i] = 1, norm
        np.dot(tile[:n_rows], group, products[:n_rows])
        for i in range(n_rows):
            row = rows[start + i]
            limit = lists.squares[row, -1] - norms[i]
            for first in range(uint64(0), uint64(group.shape[1]), uint64(_STRIDE)):
                hits = np.uint32(0)
                for lane in range(uint64(_STRIDE)):
                    hits |= np.uint32(products[i, first + lane] < limit) << np.uint32(lane)
                while hits:
                    column = first + uint64(trailing_zeros(hits))
                    hits &= hits - np.uint32(1)
                    if products[i, column] < limit and column < len(cells):
                        _insert(lists, row, cells[column], products[i, column] + norms[i])
                        limit = lists.squares[row, -1] - norms[i]


def prepare_group(offsets: np.ndarray) -> np.ndarray:
    """Lay out the offsets of some cells from a centre for `offer_group`."""
    group = np.zeros((offsets.shape[1] + 1, len(offsets) + -len(offsets) % _STRIDE), np.float32)
    group[:-1, : len(offsets)] = -2 * offsets.T
    group[-1] = np.finfo(np.float32).max
    group[-1, : len(offsets)] = np.square(offsets).sum(axis=1)
    return group


@summing_kernel
def offer_two_hops(
    points: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    first_cell: int,
    lists: Shortlists,
) -> None:
    """Offer consecutive cells themselves, those that they are joined to in a CSR graph, and theirs."""
    seen_by, candidates = np.full(len(points), -1, np.int32), np.empty(len(points) + 1, np.uint32)
    for row in range(len(lists.cells)):
        cell = first_cell + row
        seen_by[cell], candidates[0], n_candidates = cell, cell, uint64(1)
        hop, n_hops = uint64(0), uint64(1)
        while hop < n_hops:
            first = starts[candidates[hop]]
            last = starts[candidates[hop] + uint64(1)]
            for edge in range(first, last if hop == 0 else min(last, first + _MAX_EDGES)):
                other = candidates[n_candidates] = ends[edge]
                n_candidates += uint64(seen_by[uint64(other)] != cell)
                seen_by[uint64(other)] = cell
            if hop == 0:
                n_hops = n_candidates
                for position in range(n_hops):
                    prefetch(ends, starts[candidates[position]])
            hop += uint64(1)
        for position in range(n_candidates):
            ahead = candidates[min(position + uint64(12), n_candidates - uint64(1))] * uint64(points.shape[1])
            prefetch(points, ahead)
            prefetch(points, ahead + uint64(16))
            other, square = candidates[position], np.float32(0)
            for f in range(uint64(points.shape[1])):
                gap = points[uint64(cell), f] - points[other, f]
                square += gap * gap
            if square < lists.squares[row, -1]:
                _insert(lists, row, other, square)
