"""Algorithms that take the number of clusters."""

from collections.abc import Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy.cluster import hierarchy

from .._core import Matrix, one_openmp_thread, to_dense

Linkage: TypeAlias = Literal["complete", "average", "single", "ward"]
LINKAGES = get_args(Linkage)
MAX_HIERARCHICAL_CELLS = 10_000


def hierarchical(points: Matrix, ks: Sequence[int], linkage: str) -> list[np.ndarray]:
    """Build one tree on Euclidean distances, and cut it at each k."""
    tree = hierarchy.linkage(to_dense(points), linkage)
    tree[:, 2] = np.arange(len(tree))  # cutting by the order of merges gives exactly k despite ties
    return [hierarchy.fcluster(tree, k, "maxclust") for k in ks]


def kmeans(points: Matrix, ks: Sequence[int], seed: int) -> list[np.ndarray]:
    """Take the best of three starts for each k, on one thread, so that no sum depends on the cores."""
    from sklearn.cluster import KMeans

    points = points.astype(np.float64)
    with one_openmp_thread():
        return [KMeans(k, n_init=3, random_state=seed).fit_predict(points) for k in ks]
