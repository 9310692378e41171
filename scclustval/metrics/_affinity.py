"""Element-centric affinities of overlapping and hierarchical clusterings, a block of cells at a time.

With memberships B, a walk steps from a cell to one of its clusters (R, the rows of B scaled to sum 1)
and on to one of that cluster's cells (C, the columns scaled to sum 1). So W = R Cᵀ, and the affinity
(1 - α)(I - αW)⁻¹ equals (1 - α)I + αQ, where Q = (1 - α) R (I - α CᵀR)⁻¹ Cᵀ. The identity cancels
between two clusterings, which leaves ECS = 1 - |Q - Q'|₁ / 2. Each class here gives rows of Q.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse

from .._core import Threads, as_matrix, blocks, one_blas_thread, stored_values, summing_kernel, to_dense
from .._errors import InputValueError

MAX_MEMBERSHIP_CLUSTERS = 10_000
_ROWS_PER_TILE, _COLUMNS_PER_TILE = 128, 512  # two tiles fit in a core's cache


class Affinity(Protocol):
    """The matrix Q of one clustering."""

    def rows(self, cells: slice) -> Any:
        """Prepare a block of rows, in any form that `tile` takes."""

    def tile(self, rows: Any, cells: slice) -> np.ndarray:
        """Return some columns of prepared rows."""


class FlatAffinity:
    """A partition: Q is uniform on each cell's cluster."""

    def __init__(self, codes: np.ndarray) -> None:
        self._codes, self._shares = codes, 1 / np.bincount(codes)[codes]

    def rows(self, cells: slice) -> np.ndarray:
        return self._codes[cells, None]

    def tile(self, rows: np.ndarray, cells: slice) -> np.ndarray:
        return (rows == self._codes[cells]) * self._shares[cells]


class MembershipAffinity:
    """Soft or overlapping clusters: Q has their rank, so only a cluster × cluster system is solved."""

    def __init__(self, memberships: Any, alpha: float, *, scale_rows: bool) -> None:
        memberships = sparse.csr_matrix(memberships, dtype=np.float64)
        to_cluster = sparse.diags(1 / (memberships @ np.ones(memberships.shape[1]))) @ memberships
        weights = to_cluster if scale_rows else memberships
        totals = weights.T @ np.ones(weights.shape[0])
        to_cell = weights @ sparse.diags(1 / np.where(totals > 0, totals, 1))
        if to_cell.nnz > 0.03 * np.prod(to_cell.shape):  # from here on BLAS wins
            to_cluster, to_cell = to_cluster.toarray(), to_cell.toarray()
        self._to_cluster, self._to_cell = to_cluster, to_cell
        system = -alpha * to_dense(to_cell.T @ to_cluster)
        system[np.diag_indices_from(system)] += 1
        self._visits = linalg.inv(system, overwrite_a=True)
        self._visits *= 1 - alpha

    def rows(self, cells: slice) -> np.ndarray:
        return self._to_cluster[cells] @ self._visits

    def tile(self, rows: np.ndarray, cells: slice) -> np.ndarray:
        return np.ascontiguousarray(rows @ self._to_cell[cells].T)


def check_memberships(data: Any, name: str) -> tuple[Any, np.ndarray]:
    """Return non-negative memberships and the mask of cells that have any."""
    matrix = as_matrix(data, name)
    if (stored_values(matrix) < 0).any():
        raise InputValueError(
            f"{name} holds negative values. A membership matrix needs weights of 0 or more."
        )
    if matrix.shape[1] > MAX_MEMBERSHIP_CLUSTERS:
        raise InputValueError(
            f"{name} has {matrix.shape[1]:,} clusters, over the limit of "
            f"{MAX_MEMBERSHIP_CLUSTERS:,}. It must "
            "be cells × clusters. Flat labels have no limit."
        )
    return matrix, matrix @ np.ones(matrix.shape[1], matrix.dtype) > 0


def weighted_similarity(
    affinities: Sequence[Affinity], pairs: Sequence[tuple[int, int, float]], n_cells: int, threads: Threads
) -> np.ndarray:
    """Sum the per-cell ECS of pairs of clusterings, given as their two positions and a weight."""

    def score(cells: slice) -> np.ndarray:
        prepared = [affinity.rows(cells) for affinity in affinities]
        distance = np.zeros(cells.stop - cells.start)
        for columns in blocks(n_cells, _COLUMNS_PER_TILE):
            tiles = [
                affinity.tile(rows, columns) for affinity, rows in zip(affinities, prepared, strict=True)
            ]
            for first, second, weight in pairs:
                _add_distances(tiles[first], tiles[second], weight, distance)
        return sum(weight for *_, weight in pairs) - distance / 2

    with one_blas_thread():
        return np.concatenate(list(threads.map(score, blocks(n_cells, _ROWS_PER_TILE), "ECS")))


@summing_kernel
def _add_distances(first: np.ndarray, second: np.ndarray, weight: float, distance: np.ndarray) -> None:
    for row in range(len(first)):
        total = 0.0
        for column in range(first.shape[1]):
            total += abs(first[row, column] - second[row, column])
        distance[row] += weight * total
