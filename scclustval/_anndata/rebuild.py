"""Work out how the user's graph was made, so that graphs of subsamples can be made the same way."""

from typing import Any, NamedTuple

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._core import Matrix, warn
from .._graphs import METRICS, Neighbors, Recipe, Search
from . import read

_DEFAULTS: dict[str, Any] = {
    "use_rep": None,
    "n_pcs": None,
    "n_neighbors": 15,
    "kind": "umap",
    "prune": "auto",
    "exact": None,
}
_MIN_SHARED_EDGES = 0.6


class Blueprint(NamedTuple):
    """Coordinates, and how to get from them to a graph."""

    points: Matrix
    recipe: Recipe
    search: Search
    params: dict[str, Any]


def blueprint(
    adata: AnnData, recorded: dict[str, Any], seed: int, points: Matrix | None = None, **given: Any
) -> Blueprint:
    """Combine scanpy's defaults, a graph's recorded parameters and the arguments that are not `None`."""
    if given.get("use_rep") is not None:
        recorded = recorded | {"n_pcs": None}
    params = {name: recorded.get(name, default) for name, default in _DEFAULTS.items()}
    params["metric"] = recorded["metric"] if recorded.get("metric") in METRICS else "euclidean"
    params["n_neighbors"] = min(params["n_neighbors"], adata.n_obs)
    params |= {name: value for name, value in given.items() if value is not None}
    recipe = Recipe(params["n_neighbors"], params["kind"], params["prune"])
    if points is None:
        points = read.representation(adata, params["use_rep"], params["n_pcs"])
    return Blueprint(points, recipe, Search(params["metric"], params["exact"], seed), params)


def warn_if_different(adjacency: sparse.csr_matrix, neighbors: Neighbors, recipe: Recipe) -> None:
    """Warn if the user's graph lacks many of the nearest neighbours that a rebuilt one would join."""
    cells = np.arange(0, adjacency.shape[0], adjacency.shape[0] // 1000 + 1)
    nearest = neighbors.indices[cells, 1 : min(recipe.n_neighbors, 5)]
    rows, columns = cells.repeat(nearest.shape[1]), nearest.ravel()
    shared = np.mean(adjacency[rows, columns] + adjacency[columns, rows] > 0)
    if shared < _MIN_SHARED_EDGES:
        warn(
            f"The stored graph joins only {shared:.0%} of the nearest neighbours in the coordinates that the "
            "subsamples' graphs are built from, so clusters may look less stable than they are. Pass the "
            "use_rep= that the graph was made from. Graphs such as BBKNN's cannot be rebuilt."
        )
