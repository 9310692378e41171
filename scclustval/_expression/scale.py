"""Decide what kind of values a matrix holds. `docs/integrated.md` lists the signs."""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from .._core import Matrix, mean_and_deviation

_LARGEST_LOG = 20  # log2 of a million
_MAX_CHANNELS = 60
_BASES = (math.e, 2.0, 10.0)


class Scale(NamedTuple):
    """What the values are."""

    kind: Literal["counts", "normalised", "logs", "scaled"]
    base: float = math.e  # of logarithms
    unit: float = 1.0  # of normalised values: what one count became in a typical cell
    is_whole: bool = False
    is_levelled: bool = False  # of counts: see `has_level_totals`

    @property
    def processing(self) -> int:
        """Rank it by how much has been done to the counts."""
        if self.kind == "counts":
            return 2 if self.is_levelled else int(not self.is_whole)
        return {"normalised": 3, "logs": 4, "scaled": 5}[self.kind]

    @property
    def is_raw(self) -> bool:
        """Whether nothing has been done to the counts."""
        return self.processing == 0

    @property
    def description(self) -> str:
        """Say what they are, and what is done about it."""
        logs = "natural logarithms" if self.base == math.e else f"logarithms to base {self.base:g}"
        counts = (
            "corrected counts" if self.is_levelled else "counts" if self.is_whole else "fractional counts"
        )
        return {
            "counts": f"{counts}, which we log-normalised",
            "normalised": "normalised values such as CPM or TPM, which we logged",
            "logs": logs,
            "scaled": "scaled values",
        }[self.kind]


def find_scale(sample: Matrix) -> Scale:
    """Judge a sample of cells. Nothing that `uns` records is needed, so nothing stale can mislead."""
    cells = sparse.csr_matrix(sample, dtype=np.float64, copy=True)
    cells.eliminate_zeros()
    values, is_panel = cells.data, cells.shape[1] <= _MAX_CHANNELS
    if not len(values):
        return Scale("counts", is_whole=True)
    if (values < 0).any():
        return Scale("scaled")
    share_whole = np.mean(values == np.rint(values))
    for base in (
        _BASES if share_whole < 1 else ()
    ):  # to base 2, the logarithms of 1 and 3 counts are whole too
        if _are_logs_of_counts(values, base):
            return Scale("logs", base)
    if is_panel and np.count_nonzero(values > 2) > 0.99 * np.prod(cells.shape):  # a cytometer's channels
        return Scale("logs" if values.max() <= _LARGEST_LOG else "scaled")
    if share_whole >= 0.5:
        is_levelled = has_level_totals(np.ravel(cells.sum(axis=1)))
        return Scale("counts", is_whole=bool(share_whole > 0.9), is_levelled=is_levelled)
    rungs = _lowest_two(cells)
    if _doubles(rungs):
        return Scale("normalised", unit=max(float(np.median(rungs[:, 0])), 1))
    if _has_equal_totals(cells):
        return Scale("normalised", unit=max(float(np.median(rungs[:, 0])), 1) if len(rungs) else 1)
    if _is_highest_in_rare_genes(cells):
        return Scale("scaled")
    if values.max() > _LARGEST_LOG:
        return Scale("scaled" if is_panel else "counts")
    for base in _BASES:
        if _doubles(base**rungs - 1) or _has_equal_totals((cells * np.log(base)).expm1()):
            return Scale("logs", base)
    if not is_panel and _grows_with_depth(cells):
        return Scale("counts")
    return Scale("logs", 2.0 if values.max() > np.log(1e6) else math.e)


def has_level_totals(totals: np.ndarray) -> bool:
    """Tell whether no cells have far more counts than is usual, as after SCTransform or downsampling."""
    usual, high, highest = np.quantile(totals, [0.5, 0.9, 0.995])
    return bool(high < 1.3 * usual and highest < 1.5 * usual)


def _are_logs_of_counts(values: np.ndarray, base: float) -> bool:
    """Go by the low values, since rounding hides whether high ones are whole."""
    low = base ** values[values < np.log(100) / np.log(base)]
    return (
        values.max() <= _LARGEST_LOG
        and len(low) > len(values) / 2
        and np.allclose(low, np.rint(low), atol=1e-3)
    )


def _is_highest_in_rare_genes(cells: sparse.csr_matrix) -> bool:
    """Tell whether genes were divided by their deviation, but not centred. In counts, rare genes are low."""
    n_cells = np.bincount(cells.indices, minlength=cells.shape[1])
    is_found = n_cells > 0
    rarity, means = (
        -np.log(n_cells[is_found]),
        np.log(np.ravel(cells.sum(axis=0))[is_found] / n_cells[is_found]),
    )
    has_unit_deviation = 0.7 < np.median(mean_and_deviation(cells)[1][is_found]) < 1.3
    return bool(
        has_unit_deviation and np.ptp(rarity) > 1 and np.ptp(means) and np.corrcoef(rarity, means)[0, 1] > 0.5
    )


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
