"""How the user's PCA was made: what scanpy has recorded of it, and the test that we can make it again."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.matrices import Matrix
from .._expression.pca import UNCLIPPED, UNSCALED, Z_SCORES, Scaling
from .._expression.ranking import N_GENES, as_recorded
from .._graphs.fit import measure_fit
from .._graphs.search import SearchSettings, find_neighbors
from .._runs.threads import Threads
from . import read
from .fields import is_result
from .genes import Genes
from .source import Coordinates, Source

# The neighbours that a PCA must give again, relative to those that the user's coordinates give.
_SAME_NEIGHBORS, _IDENTICAL = 0.9, 0.99
_MIN_FIT = 0.75  # with less, the graph does not come from those coordinates either


class Recipe(NamedTuple):
    """A PCA of ours that gives the user's neighbours again."""

    genes: pd.Index
    scaling: Scaling
    points: np.ndarray


def recorded_genes(adata: AnnData, coordinates: Coordinates | None) -> pd.Index:
    """Name the genes of a PCA, or else the highly variable ones. There are none if nothing records them."""
    if coordinates and coordinates.genes is not None:
        return coordinates.genes
    if coordinates:
        key = _record_key(adata, coordinates)
        if is_result(adata.uns.get(key)) and "genes" in adata.uns[key]:
            return pd.Index(adata.uns[key]["genes"]["gene"])
        loadings = adata.varm.get("PCs" if key == "pca" else key)
        if loadings is not None:
            return adata.var_names[np.nan_to_num(np.asarray(loadings)).any(axis=1)]
    return adata.var_names[adata.var.get("highly_variable", pd.Series(False, adata.var_names)).isin([True])]


def recorded_layer(adata: AnnData, coordinates: Coordinates) -> str | None:
    """Name the layer of a PCA, if that is still there."""
    layer = read.stored_params(adata, _record_key(adata, coordinates), "pca_params").get("layer")
    return layer if isinstance(layer, str) and layer in adata.layers else None


def reproduce(source: Source, genes: Genes, names: pd.Index, n_comps: int, threads: Threads) -> Recipe | None:
    """Find the scaling with which a PCA of the named genes gives the user's neighbours, if any does.

    scanpy does not record whether it was of a scaled copy. Without names, the most variable genes are tried.
    """
    expression = genes.expression
    columns = np.flatnonzero(genes.var.index.isin(names))
    if not len(columns):
        columns = as_recorded(expression, genes.var)[:N_GENES]
    is_processed = expression.scale.kind in ("logs", "scaled")  # the likeliest comes first
    scalings = (UNSCALED, Z_SCORES, UNCLIPPED) if is_processed else (Z_SCORES, UNSCALED, UNCLIPPED)

    fit_of = _neighbor_fit(source, threads)
    attainable = max(fit_of(source.points), _MIN_FIT)
    best, best_fit = None, _SAME_NEIGHBORS * attainable
    for scaling in scalings:
        (points,) = expression.pcas(columns, [len(columns)], n_comps, scaling)
        fit = fit_of(points[:, : source.points.shape[1]].copy())
        if fit > best_fit:
            best, best_fit = Recipe(genes.var.index[columns], scaling, points), fit
        if fit >= _IDENTICAL * attainable:
            break
    return best


def _record_key(adata: AnnData, coordinates: Coordinates) -> str:
    """Name the entry of `uns` for a PCA: a result of ours, scanpy's `key_added`, or else its default."""
    use_rep = str(coordinates.use_rep)
    if is_result(adata.uns.get(maker := use_rep.removesuffix("_pca"))):
        return maker
    return use_rep if use_rep in adata.varm else "pca"


def _neighbor_fit(source: Source, threads: Threads) -> Callable[[Matrix], float]:
    """Give a function that measures how many of the user's neighbours some coordinates give."""
    if graph := source.graph:
        return lambda points: graph.fit(points).whole
    assert source.recipe is not None
    n_neighbors = source.recipe.n_neighbors
    nearest = find_neighbors(source.points, n_neighbors, SearchSettings(source.metric), threads).matrix()
    return lambda points: measure_fit(nearest, points, source.metric, n_neighbors).whole
