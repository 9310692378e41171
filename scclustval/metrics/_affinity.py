"""Element-centric affinities of overlapping and hierarchical clusterings, a block of cells at a time.

With memberships B, a walk steps from a cell to one of its clusters (R, the rows of B scaled to sum 1)
and on to one of that cluster's cells (C, the columns scaled to sum 1). So W = R Cᵀ, and the affinity
(1 - α)(I - αW)⁻¹ equals (1 - α)I + αQ, where Q = (1 - α) R (I - α CᵀR)⁻¹ Cᵀ. The identity cancels
between two clusterings, which leaves ECS = 1 - |Q - Q'|₁ / 2. Each affinity class prepares a block
of `rows` of Q in a form of its choice, from which `tile` gives some columns.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, sparse
from scipy.cluster import hierarchy

from .._core import checks
from .._core.jit import kernel, summing_kernel
from .._core.labels import align, encode, labelled_by_all
from .._core.matrices import Matrix, as_matrix, stored_values, to_dense
from .._errors import InputValueError
from .._runs.threads import Threads, blocks, one_blas_thread

_MAX_HIERARCHY_CELLS = 100_000
_MAX_MEMBERSHIP_CLUSTERS = 10_000
_ROWS_PER_TILE, _COLUMNS_PER_TILE = 128, 512  # two tiles fit in a core's cache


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
        if len(linkage) >= _MAX_HIERARCHY_CELLS:
            raise InputValueError(
                f"A hierarchy of {len(linkage) + 1:,} cells is over the limit of {_MAX_HIERARCHY_CELLS:,}. "
                "Cut it with scipy.cluster.hierarchy.fcluster, and pass the labels or a membership matrix."
            )
        hierarchy.is_valid_linkage(linkage, throw=True, name="linkage")
        if not np.array_equal(np.sort(linkage[:, :2], axis=None), np.arange(2 * len(linkage))):
            raise InputValueError("`linkage` must merge every node exactly once, as scipy's linkage does.")
        object.__setattr__(self, "linkage", linkage)

    def __len__(self) -> int:
        return len(self.linkage) + 1


class FlatAffinity:
    """A partition: Q is uniform on each cell's cluster."""

    def __init__(self, codes: np.ndarray) -> None:
        self._codes = codes
        self._shares = 1 / np.bincount(codes)[codes]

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


class HierarchyAffinity:
    """A tree: each row of Q takes one pass up and one down, so nothing is inverted.

    A row solves (D - αA) y = e, where D holds each cell's total membership, and A adds, for every
    node, the square of its weight over its total to all pairs of cells below it. That is a block of
    the two children plus rank one at each node, which the Sherman-Morrison formula undoes.
    """

    def __init__(self, tree: Hierarchy, alpha: float) -> None:
        n = len(tree)
        self._alpha = alpha
        self._children = tree.linkage[:, :2].astype(np.int64)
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
        chosen = np.arange(cells.start, cells.stop)
        on_diagonal = chosen, chosen - cells.start
        solution = np.zeros((2 * n - 1, len(chosen)))
        solution[on_diagonal] = 1 / self._diagonal[chosen]
        _solve_tree(self._children, self._gain, self._coupling, self._response, solution)
        solution = solution[:n] / self._diagonal[:, None]
        solution[on_diagonal] += 1 / self._diagonal[chosen]
        solution *= self._totals[:, None]
        solution[on_diagonal] -= 1
        return solution * ((1 - self._alpha) / self._alpha)

    def tile(self, rows: np.ndarray, cells: slice) -> np.ndarray:
        return np.ascontiguousarray(rows[cells].T)


Affinity: TypeAlias = FlatAffinity | MembershipAffinity | HierarchyAffinity


def is_flat(clustering: Any) -> bool:
    return not isinstance(clustering, Hierarchy) and np.ndim(clustering) != 2


def to_affinities(
    clusterings: Mapping[str, Any], alpha: float, *, scale_rows: bool
) -> tuple[list[Affinity], np.ndarray]:
    """Set up clusterings of any form over the cells that all of them cover, and give the mask of those."""
    checked: dict[str, Any] = {}
    covered: dict[str, np.ndarray] = {}
    for name, clustering in align(clusterings).items():
        if isinstance(clustering, Hierarchy):
            checked[name], covered[name] = clustering, np.ones(len(clustering), dtype=bool)
        elif is_flat(clustering):
            checked[name] = encode(clustering, name).codes
            covered[name] = checked[name] >= 0
        else:
            checked[name], covered[name] = _check_memberships(clustering, name)
    labelled = labelled_by_all(covered)

    def affinity(clustering: Any) -> Affinity:
        if isinstance(clustering, Hierarchy):
            return HierarchyAffinity(_prune(clustering, labelled), alpha)
        if clustering.ndim == 1:
            return FlatAffinity(clustering[labelled])
        return MembershipAffinity(clustering[labelled], alpha, scale_rows=scale_rows)

    return [affinity(clustering) for clustering in checked.values()], labelled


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


def _check_memberships(data: Any, name: str) -> tuple[Matrix, np.ndarray]:
    """Return non-negative memberships and the mask of cells that have any."""
    matrix = as_matrix(data, name)
    if (stored_values(matrix) < 0).any():
        raise InputValueError(
            f"{name} holds negative values. A membership matrix needs weights of 0 or more."
        )
    if matrix.shape[1] > _MAX_MEMBERSHIP_CLUSTERS:
        raise InputValueError(
            f"{name} has {matrix.shape[1]:,} clusters, over the limit of {_MAX_MEMBERSHIP_CLUSTERS:,}. It "
            "must be cells × clusters. Flat labels have no limit."
        )
    return matrix, matrix @ np.ones(matrix.shape[1], matrix.dtype) > 0


def _prune(tree: Hierarchy, keep: np.ndarray) -> Hierarchy:
    """Remove cells, and the nodes that are left with a single child."""
    if keep.all():
        return tree
    n_kept = np.count_nonzero(keep)
    if n_kept < 2:
        raise InputValueError("Only one cell is labelled in every clustering. A hierarchy needs two.")
    new_node = np.where(keep, np.cumsum(keep) - 1, -1).tolist()
    sizes = [1] * n_kept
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
                below = values[child, column] + constant * response[child]
                values[child, column] = constant + feedback * below


@summing_kernel
def _add_distances(first: np.ndarray, second: np.ndarray, weight: float, distance: np.ndarray) -> None:
    for row in range(len(first)):
        total = 0.0
        for column in range(first.shape[1]):
            total += abs(first[row, column] - second[row, column])
        distance[row] += weight * total
