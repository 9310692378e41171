"""How the user's PCA was made: what scanpy has recorded of it, and the test that we can make it again."""

from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.matrices import to_dense
from .._expression.pca import UNCLIPPED, UNSCALED, Z_SCORES, Scaling
from .._expression.ranking import N_GENES, as_recorded
from .._graphs.fit import measure_fit
from .._graphs.search import SearchSettings, find_neighbors
from .._runs.threads import Threads
from . import read
from .fields import is_result
from .genes import Genes
from .source import Coordinates, Source

_SAME_SCORES = 1e-3  # a relative error
_SAME_NEIGHBORS = 0.9  # a share of them
_MIN_FIT = 0.75  # to the graph, relative to the fit of the user's coordinates
_TESTED_CELLS, _TESTED_NEIGHBORS = 2000, 15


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


def unrecorded_n_pcs(source: Source) -> int | None:
    """Find how many leading components give the graph, if nothing records that and all of them do not."""
    graph, coordinates = source.graph, source.coordinates
    if graph is None or coordinates is None or coordinates.n_pcs or not source.is_plain_pca:
        return None
    if graph.fit(source.points).whole >= _SAME_NEIGHBORS:
        return None
    fits = {n: graph.fit(source.points[:, :n].copy()).whole for n in range(2, source.points.shape[1])}
    best = max(fits, key=fits.__getitem__, default=None)
    return best if best and fits[best] >= _SAME_NEIGHBORS else None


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

    n_pcs = source.points.shape[1]
    candidates = []
    for scaling in scalings:
        (points,) = expression.pcas(columns, [len(columns)], n_comps, scaling)
        error = _error(points[:, :n_pcs], to_dense(source.points))
        candidates.append((error, Recipe(genes.var.index[columns], scaling, points)))
        if error < _SAME_SCORES:
            break
    _, closest = min(candidates, key=lambda candidate: candidate[0])
    return closest if _gives_neighbors(closest.points[:, :n_pcs].copy(), source, threads) else None


def _record_key(adata: AnnData, coordinates: Coordinates) -> str:
    """Name the entry of `uns` for a PCA: a result of ours, scanpy's `key_added`, or else its default."""
    use_rep = str(coordinates.use_rep)
    if is_result(adata.uns.get(maker := use_rep.removesuffix("_pca"))):
        return maker
    return use_rep if use_rep in adata.varm else "pca"


def _error(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Compare the cells' distances from the centre, which no sign or order of the components changes."""
    our_radii, their_radii = (
        np.linalg.norm(points - points.mean(axis=0), axis=1) for points in (ours, theirs)
    )
    return float(np.linalg.norm(our_radii - their_radii) / (np.linalg.norm(their_radii) or 1))


def _gives_neighbors(points: np.ndarray, source: Source, threads: Threads) -> bool:
    """Be strict only with the leading third of the columns: a randomised solver gets the last wrong."""
    graph = source.graph
    if graph and graph.fit(points).whole < _MIN_FIT * max(graph.fit(source.points).whole, _MIN_FIT):
        return False
    tested = np.random.default_rng(0).permutation(len(points))[:_TESTED_CELLS]
    n_leading, n_neighbors = ceil(points.shape[1] / 3), min(_TESTED_NEIGHBORS, len(tested))
    ours, theirs = (to_dense(scores[tested][:, :n_leading]).copy() for scores in (points, source.points))
    nearest = find_neighbors(theirs, n_neighbors, SearchSettings(), threads).matrix()
    return measure_fit(nearest, ours, "euclidean", n_neighbors).whole >= _SAME_NEIGHBORS
