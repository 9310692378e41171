"""Which batches and conditions hold the cells of any group of leaves."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from .._core.labels import Labels
from .geometry import Group

# Such cells may come from any samples, so they never show that one holds two groups.
NO_SAMPLE = "(no sample)"

# A group's frequency in a batch, relative to its usual one, above which it counts as found or as held.
_FOUND, _HELD = 0.05, 0.2


class BatchCounts:
    """The cells of each leaf in each batch. Cells with the batch code -1 are not counted."""

    def __init__(self, leaves: np.ndarray, batches: Labels) -> None:
        codes, self.names = batches
        self._counts = np.zeros((int(leaves.max()) + 1, len(self.names)))
        np.add.at(self._counts, (leaves[codes >= 0], codes[codes >= 0]), 1)
        self._sizes = self._counts.sum(axis=0)
        self.is_named = np.array([name != NO_SAMPLE for name in self.names], bool)
        self.overall = _as_shares(self._sizes)

    def counts(self, group: Group) -> np.ndarray:
        return self._counts[list(group)].sum(axis=0)

    def shares(self, group: Group) -> np.ndarray:
        """Give the share of a group's cells that each batch holds."""
        return _as_shares(self.counts(group))

    def n_found(self, group: Group) -> int:
        """Count the batches with more than a trace of a group."""
        return int(np.count_nonzero(self._relative_frequencies(group) > _FOUND))

    def holding(self, group: Group) -> np.ndarray:
        """Mark the named batches with more of a group than the strays that any clustering leaves."""
        return (self._relative_frequencies(group) > _HELD) & self.is_named

    def spanning(self, first: Group, second: Group) -> np.ndarray:
        """Mark the batches that hold both of two groups."""
        return self.holding(first) & self.holding(second)

    def unspanned(self, groups: Sequence[Group]) -> np.ndarray:
        """Mark each two groups that no batch holds both of, although one holds either."""
        holding = np.array([self.holding(group) for group in groups])
        is_held = holding.any(axis=1)
        return ~(holding @ holding.T) & np.logical_or.outer(is_held, is_held)

    def overlaps(self, groups: Sequence[Group]) -> np.ndarray:
        """Find how far each two groups share their batches, relative to how far either could.

        A type that one sample holds, beside one that all samples hold, scores 1 however many there are.
        """
        shares = np.array([_as_shares(self.counts(group) * self.is_named) for group in groups])
        with_all = np.minimum(shares, _as_shares(self._sizes * self.is_named)).sum(axis=1)
        shared = np.array([np.minimum(of_group, shares).sum(axis=1) for of_group in shares])
        possible = np.minimum.outer(with_all, with_all)
        return np.divide(shared, possible, np.ones(shared.shape), where=possible > 0).clip(max=1)

    def overlap(self, first: Group, second: Group) -> float:
        return float(self.overlaps([first, second])[0, 1])

    def p_value(self, first: Group, second: Group) -> float:
        """Test by chi-squared whether two groups are drawn alike from the batches."""
        observed = np.array([self.counts(first), self.counts(second)])
        observed = observed[:, observed.any(axis=0)]
        expected = np.outer(observed.sum(axis=1), observed.sum(axis=0)) / observed.sum()
        return float(chdtrc(observed.shape[1] - 1, ((observed - expected) ** 2 / expected).sum()))

    def _relative_frequencies(self, group: Group) -> np.ndarray:
        """Compare each frequency with that in the batch of the median cell, which no tiny batch can shift."""
        frequencies = self.counts(group) / np.maximum(self._sizes, 1)
        order = np.argsort(frequencies)
        usual = frequencies[order[np.argmax(self.shares(group)[order].cumsum() >= 0.5)]]
        return frequencies / max(usual, 1e-30)


class ConditionCounts(BatchCounts):
    """The cells of each leaf in each condition. A donor measured under two conditions is a sample of each."""

    def __init__(self, leaves: np.ndarray, conditions: Labels, batches: Labels | None) -> None:
        super().__init__(leaves, conditions)
        n_conditions = len(self.names)
        is_known = conditions.codes >= 0
        pair_codes = conditions.codes.astype(np.int64)
        if batches is not None:  # cells without a sample are no replicate of those that have one
            has_sample = (batches.names != NO_SAMPLE)[batches.codes]
            is_known &= has_sample | ~np.isin(conditions.codes, conditions.codes[has_sample])
            pair_codes += batches.codes.astype(np.int64) * n_conditions
        samples = np.full(len(leaves), -1)
        pairs, samples[is_known] = np.unique(pair_codes[is_known], return_inverse=True)
        self._samples = BatchCounts(leaves, Labels(samples, pairs))
        self._condition_of = pairs % n_conditions
        self.n_samples = np.bincount(self._condition_of, minlength=n_conditions)

    def n_holding(self, *groups: Group) -> np.ndarray:
        """Count, for each condition, the samples that hold any of these groups."""
        holds = np.any([self._samples.holding(group) for group in groups], axis=0)
        return np.bincount(self._condition_of[holds], minlength=len(self.names))


def _as_shares(counts: np.ndarray) -> np.ndarray:
    return counts / max(counts.sum(), 1)
