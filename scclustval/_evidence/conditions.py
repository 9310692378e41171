"""Which conditions hold the cells of any group of leaves, and in how many of their samples."""

import numpy as np

from .._core import Labels
from .batch_counts import NO_SAMPLE, BatchCounts
from .geometry import Group


class ConditionCounts(BatchCounts):
    """The cells of each leaf in each condition. A donor measured under two conditions is a sample of each."""

    def __init__(self, leaves: np.ndarray, conditions: Labels, batches: Labels | None) -> None:
        super().__init__(leaves, conditions)
        batch_codes = np.zeros(len(leaves), int) if batches is None else batches.codes
        is_known, samples = conditions.codes >= 0, np.full(len(leaves), -1)
        if batches is not None:  # cells without a sample are no replicate of those that have one
            has_sample = (batches.names != NO_SAMPLE)[batch_codes]
            is_known &= has_sample | ~np.isin(conditions.codes, conditions.codes[has_sample])
        pairs = batch_codes[is_known].astype(np.int64) * len(self.names) + conditions.codes[is_known]
        found, samples[is_known] = np.unique(pairs, return_inverse=True)
        self._samples, self._condition_of = (
            BatchCounts(leaves, Labels(samples, found)),
            found % len(self.names),
        )
        self.n_samples = np.bincount(self._condition_of, minlength=len(self.names))

    def n_holding(self, *groups: Group) -> np.ndarray:
        """Count, for each condition, the samples that hold any of these groups."""
        holds = np.any([self._samples.holding(group) for group in groups], axis=0)
        return np.bincount(self._condition_of[holds], minlength=len(self.names))
