"""Coordinates in the form that covariances and matrix products need."""

import numpy as np

from .._core import Matrix, to_dense
from .search import euclidean_form

_MAX_DIMENSIONS = 100


def dense_coordinates(points: Matrix, metric: str) -> np.ndarray:
    """Give centred, dense coordinates, reduced by SVD if there are many."""
    if points.shape[1] > _MAX_DIMENSIONS:
        from sklearn.utils.extmath import randomized_svd

        axes = randomized_svd(points, min(_MAX_DIMENSIONS, points.shape[0]), random_state=0)[2]
        if metric == "correlation":
            axes, metric = axes - axes.mean(axis=1, keepdims=True), "cosine"
        points = points @ axes.T
    return euclidean_form(to_dense(points), metric, np.float32)
