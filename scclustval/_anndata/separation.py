"""Whether a new PCA undoes an integration that no name gives away."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from .._core import Labels, Matrix, Threads
from .._graphs import Recipe, Search, find_neighbors, segregation
from .source import Source

_TESTED_CELLS = 2000
_MORE_SEGREGATED = 0.1  # without an integration, a new PCA adds up to about 0.05


def newly_separated(
    samples: Mapping[str, Labels], points: Matrix, whole: Source, cells: np.ndarray, threads: Threads
) -> str | None:
    """Name a column that the old graph mixes, and the new coordinates of some of its cells do not."""
    if not samples:
        return None
    tested = np.random.default_rng(0).permutation(np.count_nonzero(cells))[:_TESTED_CELLS]

    def graph_of(points: Matrix, metric: str) -> sparse.csr_matrix:
        n_neighbors = min(Recipe.n_neighbors, len(tested))
        return find_neighbors(points[tested], n_neighbors, Search(metric), threads).matrix()

    if whole.recipe is None:
        positions = np.flatnonzero(cells)[tested]
        old = whole.adjacency[positions][:, positions]
    else:
        old = graph_of(whole.points[cells], whole.metric)
    new = graph_of(points, "euclidean")
    for column, labels in samples.items():
        before, after = (segregation(graph, labels.codes[cells][tested]) for graph in (old, new))
        if after > before + _MORE_SEGREGATED:
            return column
    return None
