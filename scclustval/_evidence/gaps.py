"""Whether the density drops between two groups of cells. `docs/rules.md` describes the test."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, ndtr, ndtri

_N_FOLDS = 3
_FITTED_CELLS = 1500  # of each side: more would hardly turn the axis
_HALF_WINDOW = 1 / 6
_MIDDLES = 0.5 + np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 24  # a tie goes to the most central


class Valley(NamedTuple):
    """How much emptier it is between two groups than at the emptier of their medians."""

    depth: float  # 1 for empty space, 0 for no dip, and negative for a hump
    p_value: float
    error: float = 0.0  # the standard error of the depth

    def shifted(self, n_errors: float) -> "Valley":
        """Make it deeper and surer by so many standard errors, or the opposite."""
        p_value = float(ndtr(ndtri(self.p_value) - n_errors))
        return self._replace(depth=self.depth + n_errors * self.error, p_value=p_value)


def find_valley(first: np.ndarray, second: np.ndarray) -> Valley:
    """Test two groups of cells, each in random order. No cell is counted on an axis that it helped to fit."""
    counts = np.zeros(3, int)
    for along, is_fitted in _fold_positions(first, second):
        emptiest = _MIDDLES[_count_windows(along[is_fitted], _MIDDLES).argmin()]
        counts += _count_windows(along[~is_fitted], np.array([0, emptiest, 1]))
    middle, flank = counts[1], counts[[0, 2]].min()
    if flank == 0:
        return Valley(depth=0.0, p_value=1.0)
    error = np.sqrt(max(middle, 1) * (1 + middle / flank)) / flank
    return Valley(float(1 - middle / flank), float(bdtr(middle, middle + flank, 0.5)), float(error))


def held_out_positions(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """Place each cell of two groups as `find_valley` does. NaN where there is no axis."""
    positions = np.full(len(first) + len(second), np.nan)
    for along, is_fitted in _fold_positions(first, second):
        positions[~is_fitted] = along[~is_fitted]
    return np.split(positions, [len(first)])


def discriminant(shift: np.ndarray, covariance: np.ndarray, n_cells: int) -> np.ndarray:
    """Find Fisher's axis, shrinking the pooled covariance to a sphere the more the fewer cells there are."""
    n_dimensions = len(shift)
    variance = np.trace(covariance) / n_dimensions
    if not variance > 1e-12 * (shift @ shift):  # each side is one point
        return shift
    shrinkage = min(0.1 + n_dimensions / n_cells, 1)
    shrunk = (1 - shrinkage) * covariance
    shrunk.flat[:: n_dimensions + 1] += shrinkage * variance
    return np.linalg.solve(shrunk, shift)


def _fold_positions(first: np.ndarray, second: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each fold with an axis, yield all cells' positions on it, and a mask of those that fitted it.

    The medians of the two groups lie at 0 and 1.
    """
    if min(len(first), len(second)) < _N_FOLDS:
        return
    folds = np.arange(len(first) + len(second)) % _N_FOLDS
    for fold in range(_N_FOLDS):
        is_fitted = folds != fold
        n_fitted = np.count_nonzero(is_fitted)
        means, sides = [], []
        covariance = np.zeros((first.shape[1], first.shape[1]))
        for cells, mask in ((first, is_fitted[: len(first)]), (second, is_fitted[len(first) :])):
            rows = mask.nonzero()[0]
            side = cells.take(rows[:_FITTED_CELLS], axis=0).astype(np.float64, copy=False)
            means.append(np.ones(len(side)) @ side / len(side))
            side -= means[-1]
            covariance += side.T @ side * (len(rows) / n_fitted / len(side))
            sides.append(side)
        axis = discriminant(means[1] - means[0], covariance, int(n_fitted))
        low, high = (_median(side @ axis) + mean @ axis for side, mean in zip(sides, means, strict=True))
        if high > low:
            axis = (axis / (high - low)).astype(first.dtype)
            yield np.concatenate([first @ axis, second @ axis]) - low / (high - low), is_fitted


def _median(values: np.ndarray) -> float:
    """Sort the values in place, which takes a fraction of the time of `np.median` on so few."""
    values.sort()
    return (values[len(values) // 2] + values[(len(values) - 1) // 2]) / 2


def _count_windows(along: np.ndarray, centres: np.ndarray) -> np.ndarray:
    starts, ends = np.sort(along).searchsorted([centres - _HALF_WINDOW, centres + _HALF_WINDOW])
    return ends - starts
