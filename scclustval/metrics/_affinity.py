"""Element-centric affinities of overlapping and hierarchical clusterings, a block of cells at a time.

With memberships B, a walk steps from a cell to one of its clusters (R, the rows of B scaled to sum 1)
and on to one of that cluster's cells (C, the columns scaled to sum 1). So W = R Cᵀ, and the affinity
(1 - α)(I - αW)⁻¹ equals (1 - α)I + αQ, where Q = (1 - α) R (I - α CᵀR)⁻¹ Cᵀ. The identity cancels
between two clusterings, which leaves ECS = 1 - |Q - Q'|₁ / 2. Each class here gives rows of Q.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.cluster import hierarchy

from .._core import checks
from .._core.jit import kernel, summing_kernel
from .._core.matrices import as_matrix, stored_values, to_dense
from .._errors import InputValueError
from .._runs.threads import Threads, blocks, one_blas_thread

MAX_HIERARCHY_CELLS = 100_000


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """A hierarchical clustering, for :func:`ecs`, :func:`ecc` and :func:`agreement`.

    At most 100,000 cells. For more, cut the tree at several heights and pass the memberships.
    """

    linkage: np.ndarray
    """A SciPy linkage matrix."""
    r: float = 1.0
    """A node weighs `exp(r · depth / (depth + height))`: positive values favour the fine levels."""

    def __post_init__(self) -> None:
        linkage = np.asarray(self.linkage, dtype=np.float64)
        checks.number("r", self.r, above=-500, maximum=500)
        if len(linkage) >= MAX_HIERARCHY_CELLS:
            raise InputValueError(
                f"A hierarchy of {len(linkage) + 1:,} cells is over the limit of "
                f"{MAX_HIERARCHY_CELLS:,}. Cut it "
                "with scipy.cluster.hierarchy.fcluster, and pass the labels or a membership matrix."
            )
        hierarchy.is_valid_linkage(linkage, throw=True, name="linkage")
        if not np.array_equal(np.sort(linkage[:, :2], axis=None), np.arange(2 * len(linkage))):
            raise InputValueError("`linkage` must merge every node exactly once, as scipy's linkage does.")
        object.__setattr__(self, "linkage", linkage)

    def __len__(self) -> int:
        return len(self.linkage) + 1


def prune(tree: Hierarchy, keep: np.ndarray) -> Hierarchy:
    """Remove cells, and the nodes that are left with a single child."""
    if keep.all():
        return tree
    n_kept = np.count_nonzero(keep)
    if n_kept < 2:
        raise InputValueError("Only one cell is labelled in every clustering. A hierarchy needs two.")
    new_node, sizes = np.where(keep, np.cumsum(keep) - 1, -1).tolist(), [1] * n_kept
    merges = []
    for first, second, height, _ in tree.linkage.tolist():
        left, right = new_node[int(first)], new_node[int(second)]
        if min(left, right) < 0:
            new_node.append(max(left, right))
            continue
        new_node.append(len(sizes))
        sizes.append(sizes[left] + sizes[right])
        merges.append((left, right, height, sizes[-1]))
    return Hierarchy(np.array(merges), tree.r)


class HierarchyAffinity:
    """A tree: each row of Q takes one pass up and one down, so nothing is inverted.

    A row solves (D - αA) y = e, where D holds each cell's total membership, and A adds, for every
    node, the square of its weight over its total to all pairs of cells below it. That is a block of
    the two children plus rank one at each node, which the Sherman-Morrison formula undoes.
    """

    def __init__(self, tree: Hierarchy, alpha: float) -> None:
        n = len(tree)
        self._children, self._alpha = tree.linkage[:, :2].astype(np.int64), alpha
        children = self._children.tolist()
        size, height, depth = np.ones(2 * n - 1), np.zeros(2 * n - 1), np.zeros(2 * n - 1)
        for node, pair in enumerate(children, n):
            size[node], height[node] = size[pair].sum(), height[pair].max() + 1
        for node in range(2 * n - 2, n - 1, -1):
            depth[children[node - n]] = depth[node] + 1
        weight = np.exp(tree.r * depth / (depth + height))
        above = np.zeros(2 * n - 1)  # the weight of a node's ancestors
        for node in range(2 * n - 2, n - 1, -1):
            above[children[node - n]] = above[node] + weight[node]
        self._totals = (above + weight)[:n]
        self._diagonal = self._totals - alpha * weight[:n]
        self._coupling = alpha * weight / size
        self._gain = np.ones(2 * n - 1)
        response = np.concatenate([1 / self._diagonal, np.zeros(n - 1)])  # the sum of y for e = 1
        for node, pair in enumerate(children, n):
            self._gain[node] = 1 / (1 - self._coupling[node] * response[pair].sum())
            response[node] = response[pair].sum() * self._gain[node]
        self._response = response

    def rows(self, cells: slice) -> np.ndarray:
        n = len(self._totals)
        own = np.arange(cells.start, cells.stop)
        solution = np.zeros((2 * n - 1, len(own)))
        solution[own, own - cells.start] = 1 / self._diagonal[own]
        _solve_tree(self._children, self._gain, self._coupling, self._response, solution)
        solution = solution[:n] / self._diagonal[:, None]
        solution[own, own - cells.start] += 1 / self._diagonal[own]
        solution *= self._totals[:, None]
        solution[own, own - cells.start] -= 1
        return solution * ((1 - self._alpha) / self._alpha)

    def tile(self, rows: np.ndarray, cells: slice) -> np.ndarray:
        return np.ascontiguousarray(rows[cells].T)


@kernel
def _solve_tree(
    children: np.ndarray, gain: np.ndarray, coupling: np.ndarray, response: np.ndarray, values: np.ndarray
) -> None:
    """Turn the leaves' own solutions into the constant that their ancestors add to the right-hand side."""
    n_cells, n_columns = len(children) + 1, values.shape[1]
    for node in range(n_cells, len(values)):  # upwards: each subtree's sum, as if it stood alone
        left, right = children[node - n_cells, 0], children[node - n_cells, 1]
        for column in range(n_columns):
            values[node, column] = gain[node] * (values[left, column] + values[right, column])
    for column in range(n_columns):
        values[-1, column] *= coupling[-1]
    for node in range(len(values) - 1, n_cells - 1, -1):  # downwards: the constant below each node
        for side in range(2):
            child = children[node - n_cells, side]
            feedback = coupling[child] if child >= n_cells else 0.0
            for column in range(n_columns):
                constant = values[node, column]
                values[child, column] = constant + feedback * (
                    values[child, column] + constant * response[child]
                )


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
