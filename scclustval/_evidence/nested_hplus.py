"""H+ for every cut of a tree at once. A cell's score depends only on the node that holds it."""

from collections.abc import Sequence

import numpy as np

from .._core import Distances, Threads
from ..metrics import find_rival, score_groups
from .geometry import Group, Pair

_N_PAIRS = 500_000
_N_REFERENCE = 200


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
    parted = _by_distance(parted_at[leaves[first], leaves[second]], distances.paired(first, second))

    def score(k: int) -> float:
        ranks = np.flatnonzero(parted > k)
        n_within, n_between = len(ranks), len(parted) - len(ranks)
        n_discordant = int(ranks.sum()) - n_within * (n_within - 1) // 2
        return n_discordant / (n_within * n_between) if n_within and n_between else np.nan

    ks = range(2, n_leaves + 1)
    return dict(zip(ks, threads.map(score, ks, "H+ by k"), strict=True))


def _by_distance(parted: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Sort the cuts that part some pairs. Among equal distances the latest come first, so a tie counts as 0.

    Each cut replaces the last bits of its distance, since one plain sort is ten times as fast as `lexsort`.
    """
    mask = 2 ** int(parted.max()).bit_length() - 1
    keys = np.sort((distances.view(np.int64) | mask) - parted)
    return (mask - (keys & mask)).astype(parted.dtype)


class NodeScores:
    """The H+ of the cells of some nodes, against a small sample of the other cells."""

    def __init__(
        self, nodes: Sequence[Group], leaves: np.ndarray, distances: Distances, seed: int, threads: Threads
    ) -> None:
        self._sizes = np.bincount(leaves)
        scored = score_groups(distances, leaves, nodes, _N_REFERENCE, seed, threads)
        self._nodes = dict(zip(nodes, scored, strict=True))

    def cells(self, groups: Sequence[Group]) -> np.ndarray:
        """Give each cell's score in one cut."""
        scores = np.empty(self._sizes.sum(), np.float32)
        for group in groups:
            scores[self._nodes[group].cells] = self._nodes[group].scores
        return scores

    def rivals(self, groups: Sequence[Group]) -> list[int]:
        """Find the group that each is most confused with."""
        shares = np.zeros((len(self._sizes), len(groups)))
        for position, group in enumerate(groups):
            shares[list(group), position] = self._sizes[list(group)]
        shares /= shares.sum(axis=0)
        return [
            find_rival(position, self._nodes[group].confusion @ shares, self._nodes[group].distance @ shares)
            for position, group in enumerate(groups)
        ]
