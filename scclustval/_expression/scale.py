"""Decide what kind of values a matrix holds. `docs/integrated.md` lists the signs."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from .._core import Matrix

_LARGEST_LOG = 20  # log2 of a million
_BASES = (np.e, 2.0, 10.0)


class Scale(NamedTuple):
    """What the values are."""

    kind: Literal["counts", "normalised", "logs", "scaled"]
    base: float = np.e  # of logarithms
    unit: float = 1.0  # of normalised values: what one count became in a typical cell
    is_whole: bool = False

    @property
    def description(self) -> str:
        """Say what they are, and what is done about it."""
        logs = "natural logarithms" if self.base == np.e else f"logarithms to base {self.base:g}"
        return {
            "counts": f"{'' if self.is_whole else 'fractional '}counts, log-normalised in a working copy",
            "normalised": "normalised values such as CPM or TPM, logged in a working copy",
            "logs": logs,
            "scaled": "scaled values",
        }[self.kind]


def find_scale(sample: Matrix) -> Scale:
    """Judge a sample of cells. Nothing that `uns` records is needed, so nothing stale can mislead."""
    cells = sparse.csr_matrix(sample, dtype=np.float64, copy=True)
    cells.eliminate_zeros()
    values = cells.data
    if (values < 0).any():
        return Scale("scaled")
    if (is_whole := values == np.rint(values)).sum() >= 0.5 * len(values):
        return Scale("counts", is_whole=bool(is_whole.mean() > 0.9) if len(values) else True)
    rungs = _lowest_two(cells)
    if _doubles(rungs):
        return Scale("normalised", unit=max(float(np.median(rungs[:, 0])), 1))
    if _has_equal_totals(cells):
        return Scale("normalised", unit=max(float(np.median(rungs[:, 0])), 1) if len(rungs) else 1)
    if values.max() > _LARGEST_LOG:
        return Scale("counts")
    for base in _BASES:
        if _doubles(base**rungs - 1) or _has_equal_totals((cells * np.log(base)).expm1()):
            return Scale("logs", base)
    if _grows_with_depth(cells):
        return Scale("counts")
    return Scale("logs", 2.0 if values.max() > np.log(1e6) else np.e)


def _lowest_two(cells: sparse.csr_matrix) -> np.ndarray:
    """List the two lowest distinct values of each cell that has two."""
    lowest = [np.unique(values)[:2] for values in np.split(cells.data, cells.indptr[1:-1])]
    return np.reshape([pair for pair in lowest if len(pair) == 2], (-1, 2))


def _doubles(rungs: np.ndarray) -> bool:
    """Tell whether most cells' lowest values are one count and two counts, times some factor."""
    return bool(np.isclose(rungs[:, 1], 2 * rungs[:, 0], rtol=2e-3).sum() > len(rungs) / 2)


def _has_equal_totals(cells: sparse.csr_matrix) -> bool:
    totals = np.ravel(cells.sum(axis=1))
    low, high = np.quantile(totals[totals > 0], [0.1, 0.9])
    return bool(high < 1.002 * low)


def _grows_with_depth(cells: sparse.csr_matrix) -> bool:
    """Tell whether cells with more genes have higher values. Normalising makes them lower."""
    n_genes = np.diff(cells.indptr)
    means = np.ravel(cells.sum(axis=1)) / np.maximum(n_genes, 1)
    is_sparse = cells.nnz < 0.7 * cells.shape[0] * cells.shape[1]
    return bool(
        is_sparse and n_genes.std() > 0 and means.std() > 0 and np.corrcoef(n_genes, means)[0, 1] > 0.3
    )
