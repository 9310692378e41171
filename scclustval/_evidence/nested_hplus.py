"""H+ for every cut of a tree at once. A cell's score depends only on the node that holds it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core import Distances, Threads, blocks, members
from .geometry import Group, Pair

_N_PAIRS = 500_000
_N_REFERENCE, _MIN_PER_LEAF, _N_OWN = 200, 3, 40
_CELLS_PER_TASK, _CONFUSION_CELLS = 1024, 32


def hplus_by_k(
    splits: Sequence[Pair], leaves: np.ndarray, distances: Distances, seed: int, threads: Threads
) -> dict[int, float]:
    """Score each cut on one set of pairs: all, or a sample if there are many. NaN if it has no H+."""
    n_cells, n_leaves = len(leaves), len(splits) + 1
    if n_cells * (n_cells - 1) // 2 <= _N_PAIRS:
        first, second = (np.ascontiguousarray(cells) for cells in np.triu_indices(n_cells, 1))
    else:
        rng = np.random.default_rng(seed)
        first = np.sort(rng.integers(n_cells, size=_N_PAIRS))
        second = (first + rng.integers(1, n_cells, size=_N_PAIRS)) % n_cells
    parted_at = np.full((n_leaves, n_leaves), n_leaves + 1, np.int16)
    for k, sides in enumerate(splits, 2):
        parted_at[np.ix_(*sides)] = parted_at[np.ix_(*sides[::-1])] = k
    parted = parted_at[leaves[first], leaves[second]]
    # Among equal distances, the pairs that stay together longest come first, so that a tie counts as 0.
    parted = parted[np.lexsort((-parted, distances.paired(first, second)))]

    def score(k: int) -> float:
        ranks = np.flatnonzero(parted > k)
        n_within, n_between = len(ranks), len(parted) - len(ranks)
        n_discordant = int(ranks.sum()) - n_within * (n_within - 1) // 2
        return n_discordant / (n_within * n_between) if n_within and n_between else np.nan

    ks = range(2, n_leaves + 1)
    return dict(zip(ks, threads.map(score, ks, "H+ by k"), strict=True))


class _Reference(NamedTuple):
    """Cells to measure against, the closest relatives of one leaf first."""

    cells: np.ndarray
    weights: np.ndarray  # how many cells each stands for
    in_node: np.ndarray  # cell × ancestor


class NodeScores:
    """Each cell's H+ within each node that holds it, against a sample of the other cells."""

    def __init__(
        self, splits: Sequence[Pair], leaves: np.ndarray, distances: Distances, seed: int, threads: Threads
    ) -> None:
        shuffled = np.random.default_rng(seed).permutation(len(leaves))
        self._cells = [shuffled[cells] for cells in members(leaves[shuffled])]
        self._leaves, self._distances = leaves, distances
        self._ancestors = [
            [side for sides in splits[::-1] for side in sides if leaf in side]
            for leaf in range(len(self._cells))
        ]
        self._scores: list[np.ndarray] = []
        self._confusion: dict[Group, np.ndarray] = defaultdict(lambda: np.zeros((2, len(self._cells))))
        for leaf, (scores, confusion) in enumerate(threads.map(self._score, range(len(self._cells)), "H+")):
            self._scores.append(scores)
            for node, totals in zip(self._ancestors[leaf], confusion, strict=True):
                self._confusion[node] += totals

    def cells(self, groups: list[Group]) -> np.ndarray:
        """Give each cell's score in one cut."""
        scores = np.empty(len(self._leaves), np.float32)
        for group in groups:
            for leaf in group:
                scores[self._cells[leaf]] = self._scores[leaf][self._ancestors[leaf].index(group)]
        return scores

    def rivals(self, groups: list[Group]) -> list[int]:
        """Find the group against which each scores highest; the nearest, if it is confused with none."""
        shares = np.zeros((len(self._cells), len(groups)))
        for position, group in enumerate(groups):
            shares[list(group), position] = [len(self._cells[leaf]) for leaf in group]
        shares /= shares.sum(axis=0)
        rivals = []
        for position, group in enumerate(groups):
            confusion, distance = self._confusion[group] @ shares
            confusion[position] = -1
            rivals.append(int(np.lexsort((distance, -confusion))[0]))
        return rivals

    def _reference(self, leaf: int) -> _Reference:
        n_drawn = [
            max(_MIN_PER_LEAF, _N_REFERENCE * len(cells) // len(self._leaves)) for cells in self._cells
        ]
        n_drawn[leaf] = max(n_drawn[leaf], _N_OWN)
        drawn = np.concatenate([cells[:count] for cells, count in zip(self._cells, n_drawn, strict=True)])
        in_node = np.column_stack([np.isin(self._leaves[drawn], node) for node in self._ancestors[leaf]])
        order = np.argsort(-in_node.sum(axis=1), kind="stable")
        stands_for = np.array([len(cells) for cells in self._cells]) / np.bincount(self._leaves[drawn])
        return _Reference(drawn[order], stands_for[self._leaves[drawn[order]]], in_node[order])

    def _score(self, leaf: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the ancestor × cell scores of a leaf, and its share in the confusion of each ancestor."""
        reference, cells = self._reference(leaf), self._cells[leaf]
        measure, in_node = self._distances.to(reference.cells), reference.in_node.astype(np.float64)
        scores = np.empty((in_node.shape[1], len(cells)), np.float32)
        for part in blocks(len(cells), _CELLS_PER_TASK):
            order, weights = _ranked(measure(cells[part]), cells[part], reference)
            # Mann and Whitney's U, from the weighted midranks of the node's cells.
            midranks = np.empty(weights.shape)
            np.put_along_axis(midranks, order, weights * (np.cumsum(weights, axis=1) - weights / 2), axis=1)
            outside = reference.weights @ (1 - in_node)
            inside = weights.sum(axis=1, keepdims=True) - outside
            scores[:, part] = np.clip((midranks @ in_node - inside**2 / 2) / (inside * outside), 0, 1).T
        sample = cells[:_CONFUSION_CELLS]
        return scores, len(cells) * self._confuse(measure(sample), sample, reference)

    def _confuse(self, distances: np.ndarray, cells: np.ndarray, reference: _Reference) -> np.ndarray:
        """Average, for each ancestor and leaf, the score against that leaf and the distance to it."""
        order, weights = _ranked(distances, cells, reference)
        leaves = self._leaves[reference.cells]
        n_values = np.bincount(leaves) * len(cells)
        mean_distance = np.bincount(leaves, distances.sum(axis=0)) / n_values
        totals = []
        for in_node in reference.in_node.T:
            nearer = np.cumsum(weights * in_node[order], axis=1)
            further = 1 - nearer / nearer[:, -1:]
            totals.append([np.bincount(leaves[order].ravel(), further.ravel()) / n_values, mean_distance])
        return np.array(totals)


def _ranked(distances: np.ndarray, cells: np.ndarray, reference: _Reference) -> tuple[np.ndarray, np.ndarray]:
    """Order each row's reference cells by distance, ties by their order. A cell itself weighs nothing."""
    # With the position in the low bits of each distance, one plain sort does it.
    low_bits = 2 ** len(reference.cells).bit_length() - 1
    keys = distances.view(np.int64) & ~low_bits | np.arange(len(reference.cells))
    keys.sort(axis=1)
    order = keys & low_bits
    return order, reference.weights.take(order) * (reference.cells.take(order) != cells[:, None])
