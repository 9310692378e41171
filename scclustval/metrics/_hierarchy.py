"""Hierarchical clusterings, and their element-centric affinity as `_affinity` defines it."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster import hierarchy

from .._core import checks, kernel
from .._errors import InputValueError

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
