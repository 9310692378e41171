"""The proportion of ambiguously clustered pairs (PAC), tallied as the repeats come in."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from .._core import kernel

MAX_REPEATS = 2**16 - 1  # the tallies are 16 bits wide


def choose_pairs(n_cells: int, n_pairs: int, seed: int) -> np.ndarray:
    """List all pairs of cells, or a uniform sample if there are more than `n_pairs`."""
    if n_cells * (n_cells - 1) // 2 <= n_pairs:
        return np.array(np.triu_indices(n_cells, 1), dtype=np.uint32)
    rng = np.random.default_rng([seed, 1])  # apart from the streams that draw the subsamples
    first = np.sort(rng.integers(n_cells, size=n_pairs))
    return np.array([first, (first + rng.integers(1, n_cells, size=n_pairs)) % n_cells], dtype=np.uint32)


def pac_by_repeat(
    repeats: Iterable[tuple[np.ndarray, Sequence[np.ndarray]]],
    ks: Sequence[int],
    n_cells: int,
    pairs: np.ndarray,
    limits: tuple[float, float],
) -> pd.DataFrame:
    """Give the PAC after each repeat. A repeat is its sampled cells, and their labels for each k."""
    drawn, together = np.zeros(pairs.shape[1], np.uint16), np.zeros((len(ks), pairs.shape[1]), np.uint16)
    rows = []
    for repeat, (cells, labelings) in enumerate(repeats, 1):
        labels = np.full(n_cells, -1, np.int32)
        labels[cells] = 0
        _tally(labels, pairs, drawn)
        for k, sampled, counts in zip(ks, labelings, together, strict=True):
            labels[cells] = sampled
            _tally(labels, pairs, counts)
            rows.append((k, repeat, _count_ambiguous(counts, drawn, *limits) / len(drawn)))
    return pd.DataFrame(rows, columns=["k", "repeat", "pac"]).sort_values(["k", "repeat"])


@kernel
def _tally(labels: np.ndarray, pairs: np.ndarray, counts: np.ndarray) -> None:
    for pair in range(len(counts)):
        first, second = labels[pairs[0, pair]], labels[pairs[1, pair]]
        counts[pair] += (first == second) & (first >= 0)


@kernel
def _count_ambiguous(together: np.ndarray, drawn: np.ndarray, lower: float, upper: float) -> int:
    count = 0
    for pair in range(len(drawn)):
        consensus = together[pair] / drawn[pair]  # NaN, and so not ambiguous, if never drawn
        count += (lower < consensus) & (consensus < upper)
    return count
