"""Marker genes of clusters, from `sc.tl.rank_genes_groups`."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core import Labels, as_matrix, logger
from . import read
from .genes import is_counts, log_normalised


def signed_markers(
    adata: AnnData,
    column: str,
    labels: Labels,
    cells: np.ndarray,
    n_genes: int,
    method: str,
    layer: str | None,
) -> list[set[tuple[str, bool]]]:
    """Give each cluster's genes with the largest scores either way, each with its sign.

    `labels` covers the cells in the mask `cells`. A single cell has no markers.
    """
    testable = labels.names[np.bincount(labels.codes) > 1]
    if len(labels.names) < 2 or not len(testable):
        raise ValueError(f"Markers need two clusters, one with several cells, and {column!r} has not.")
    ranking = _stored(adata, column, testable) or _computed(adata, labels, cells, testable, method, layer)
    markers: dict[str, set[tuple[str, bool]]] = {name: set() for name in labels.names}
    for name in testable:
        genes, scores = np.asarray(ranking["names"][name]), np.nan_to_num(ranking["scores"][name])
        top = np.lexsort((genes.astype(str), -np.abs(scores)))[:n_genes]
        markers[name] = {(str(genes[rank]), bool(scores[rank] > 0)) for rank in top if scores[rank]}
    return list(markers.values())


def _stored(adata: AnnData, column: str, clusters: np.ndarray) -> Mapping[str, Any] | None:
    """Find a result, under any key, that ranks all these clusters against the rest."""
    for key, entry in adata.uns.items():
        params = read.stored_params(adata, key)
        if (
            str(params.get("groupby")) == column
            and params.get("reference") == "rest"
            and {"names", "scores"} <= entry.keys()
            and set(clusters) <= set(entry["names"].dtype.names)
            and not any(pd.isna(entry["names"][name]).any() for name in clusters)  # a filtered result
        ):
            logger.info("Using the markers of %r in adata.uns[%r]", column, key)
            return entry
    return None


def _computed(
    adata: AnnData, labels: Labels, cells: np.ndarray, clusters: np.ndarray, method: str, layer: str | None
) -> Mapping[str, Any]:
    import scanpy as sc

    if layer is None and adata.raw is not None:
        values, genes = as_matrix(adata.raw.X, "adata.raw.X"), adata.raw.var_names
    else:
        values, genes = read.expression(adata, layer), adata.var_names
    values = (log_normalised(values) if is_counts(values) else values)[cells]
    scratch = AnnData(values, var=pd.DataFrame(index=genes))
    scratch.obs["cluster"] = pd.Categorical.from_codes(labels.codes, labels.names)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # fold changes of scaled values, which go unused
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        sc.tl.rank_genes_groups(scratch, "cluster", groups=list(clusters), method=method)
    return scratch.uns["rank_genes_groups"]
