"""Which batches hold the cells of any group of leaves."""

import numpy as np
from scipy.special import chdtrc

from .geometry import Group


class BatchCounts:
    """The cells of each leaf in each batch. Cells with the batch code -1 are not counted."""

    def __init__(self, leaves: np.ndarray, codes: np.ndarray) -> None:
        self._counts = np.zeros((int(leaves.max()) + 1, int(codes.max()) + 1))
        np.add.at(self._counts, (leaves[codes >= 0], codes[codes >= 0]), 1)
        self.overall = self.shares(tuple(range(len(self._counts))))

    def counts(self, group: Group) -> np.ndarray:
        """Count a group's cells in each batch."""
        return self._counts[list(group)].sum(axis=0)

    def shares(self, group: Group) -> np.ndarray:
        """Give the share of a group's cells that each batch holds."""
        counts = self.counts(group)
        return counts / max(counts.sum(), 1)

    def overlap(self, first: Group, second: Group) -> float:
        """Find how far two groups share their batches, relative to how far either could.

        A type that one sample holds, beside one that all samples hold, scores 1 however many there are.
        """
        a, b = self.shares(first), self.shares(second)
        possible = min(np.minimum(a, self.overall).sum(), np.minimum(b, self.overall).sum())
        return float(min(np.minimum(a, b).sum() / possible, 1)) if possible else 1.0

    def p_value(self, first: Group, second: Group) -> float:
        """Test by chi-squared whether two groups are drawn alike from the batches."""
        observed = np.array([self.counts(first), self.counts(second)])
        observed = observed[:, observed.any(axis=0)]
        expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / observed.sum()
        return float(chdtrc(observed.shape[1] - 1, ((observed - expected) ** 2 / expected).sum()))
