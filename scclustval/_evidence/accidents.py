"""What merging several objects can leave behind: genes that whole samples lack, and copies of cells."""

import numpy as np
import pandas as pd

from .._core import one_hot
from .._expression import SEX, Profiles

_EXPECTED = 20  # log values that a sample should sum to, for their absence to mean anything
_LOW = 0.1  # of what is expected
_LEAST_GENES, _LEAST_RATIO = 10, 3
_MOST_COPIES = 10  # of one cell; more are empty cells, or a coarse measurement
_TELLING_COLUMNS = 10  # in fewer, cells agree by chance; and so many are a quick first test
_LEAST_COPIED = 0.02  # of all cells


def unmeasured_genes(profiles: Profiles) -> np.ndarray:
    """Mark the genes that some samples lack altogether, if an outer join is the likely cause.

    A cell type that a sample lacks leaves many genes low, and few at exactly 0. A join does the opposite.
    """
    is_unmeasured = np.zeros(len(profiles.genes.symbols), bool)
    if (sums := profiles.by_sample) is None or profiles.detected is None:
        return is_unmeasured
    by_sample, sizes = one_hot(sums.samples).T @ sums.values, np.bincount(sums.samples, sums.sizes)
    is_absent = (by_sample == 0) & ~profiles.genes.sets[SEX][sums.genes]
    expected = np.outer(sizes, by_sample.sum(axis=0) / np.maximum(sizes @ (by_sample > 0), 1))
    is_telling = expected >= _EXPECTED
    n_absent = (is_absent & is_telling).sum(axis=1)
    n_low = ((by_sample > 0) & (by_sample < _LOW * expected) & is_telling).sum(axis=1)
    is_joined = n_absent >= np.maximum(_LEAST_GENES, _LEAST_RATIO * n_low)
    # A weak gene is absent from one sample by chance, but hardly from all that were joined.
    lacking = (expected * is_absent)[is_joined].sum(axis=0)
    is_unmeasured[sums.genes] = lacking >= _EXPECTED / 2
    return is_unmeasured


def find_originals(positions: np.ndarray) -> np.ndarray | None:
    """Give each cell the first of those with the same coordinates, if copies are common."""
    if positions.shape[1] < _TELLING_COLUMNS or _originals(positions[:, :_TELLING_COLUMNS]) is None:
        return None
    return _originals(positions)


def _originals(positions: np.ndarray) -> np.ndarray | None:
    rounded = np.rint(positions / positions.std(axis=0).clip(1e-30) * 1e3).astype(np.int32)
    codes = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(rounded), index=False))[0]
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    own = np.arange(len(codes))
    originals = np.where(counts[codes] <= _MOST_COPIES, first[codes], own)
    return originals if np.mean(originals != own) >= _LEAST_COPIED else None
