"""Whether the density drops between two groups of cells. `docs/rules.md` describes the test."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, ndtr, ndtri

_N_FOLDS = 3
_FITTED_CELLS = 1500  # of each side: more would hardly turn the axis
_HALF_WINDOW = 1 / 6
_MIDDLES = 0.5 + np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 24  # a tie goes to the most central


class Valley(NamedTuple):
    """How much emptier it is between two groups than at the emptier of their medians.

    `depth` is 1 for empty space, 0 for no dip and negative for a hump.
    """

    depth: float
    p_value: float
    error: float = 0.0  # the standard error of the depth

    def shifted(self, n_errors: float) -> "Valley":
        """Make it deeper and surer by so many standard errors, or the opposite."""
        p_value = float(ndtr(ndtri(self.p_value) - n_errors))
        return self._replace(depth=self.depth + n_errors * self.error, p_value=p_value)


NO_VALLEY = Valley(0.0, 1.0)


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


def _positions(first: np.ndarray, second: np.ndarray, fitted: np.ndarray) -> np.ndarray | None:
    """Place the cells of both groups on the axis of those in the mask `fitted`, with medians at 0 and 1."""
    masks, n_fitted = (fitted[: len(first)], fitted[len(first) :]), np.count_nonzero(fitted)
    means, sides, covariance = [], [], np.zeros((first.shape[1], first.shape[1]))
    for cells, mask in zip((first, second), masks, strict=True):
        rows = mask.nonzero()[0]
        side = cells.take(rows[:_FITTED_CELLS], axis=0).astype(np.float64, copy=False)
        means.append(np.ones(len(side)) @ side / len(side))
        side -= means[-1]
        covariance += side.T @ side * (len(rows) / n_fitted / len(side))
        sides.append(side)
    axis = discriminant(means[1] - means[0], covariance, int(n_fitted))
    low, high = (_median(side @ axis) + mean @ axis for side, mean in zip(sides, means, strict=True))
    if not high > low:
        return None
    axis = (axis / (high - low)).astype(first.dtype)
    return np.concatenate([first @ axis, second @ axis]) - low / (high - low)


def _median(values: np.ndarray) -> float:
    """Sort them in place, which takes a fraction of the time of `np.median` on so few."""
    values.sort()
    return (values[len(values) // 2] + values[(len(values) - 1) // 2]) / 2


def find_valley(first: np.ndarray, second: np.ndarray) -> Valley:
    """Test two groups of cells, each in random order. No cell is counted on an axis that it helped to fit."""
    if min(len(first), len(second)) < _N_FOLDS:
        return NO_VALLEY
    folds, counts = np.arange(len(first) + len(second)) % _N_FOLDS, np.zeros(3, int)
    for fold in range(_N_FOLDS):
        fitted = folds != fold
        if (along := _positions(first, second, fitted)) is not None:
            emptiest = _MIDDLES[_count_windows(along[fitted], _MIDDLES).argmin()]
            counts += _count_windows(along[~fitted], np.array([0, emptiest, 1]))
    middle, flank = counts[1], counts[[0, 2]].min()
    if flank == 0:
        return NO_VALLEY
    error = np.sqrt(max(middle, 1) * (1 + middle / flank)) / flank
    return Valley(float(1 - middle / flank), float(bdtr(middle, middle + flank, 0.5)), float(error))


def held_out_positions(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """Place each cell of two groups as the test does. NaN where there is no axis."""
    folds = np.arange(len(first) + len(second)) % _N_FOLDS
    placed = np.full(len(folds), np.nan)
    for fold in range(_N_FOLDS if min(len(first), len(second)) >= _N_FOLDS else 0):
        if (along := _positions(first, second, folds != fold)) is not None:
            placed[folds == fold] = along[folds == fold]
    return np.split(placed, [len(first)])


def _count_windows(along: np.ndarray, centres: np.ndarray) -> np.ndarray:
    starts, ends = np.sort(along).searchsorted([centres - _HALF_WINDOW, centres + _HALF_WINDOW])
    return ends - starts
