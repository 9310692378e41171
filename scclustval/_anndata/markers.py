"""Find marker genes for several clusterings: stored ones where they hold, and all made alike."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.labels import Labels
from .._expression.markers import MARKER_METHODS, Ranking, is_current, rank_genes, testable_clusters
from .._runs.threads import Threads
from . import read
from .genes import RAW, Genes


class _Making(NamedTuple):
    method: str
    layer: str | None


class _Found(NamedTuple):
    key: str
    ranking: Ranking


def marker_rankings(
    adata: AnnData, clusterings: Mapping[str, Labels], cells: np.ndarray, method: str, layer: str | None
) -> tuple[dict[str, Ranking], str]:
    """Rank the genes for each column's labels, which cover the mask `cells`. Also say how."""
    clusters = {column: testable_clusters(labels, column) for column, labels in clusterings.items()}
    genes_of = cache(lambda name: Genes(adata, name, None, Threads()))
    stored: dict[str, dict[_Making, _Found]] = {column: {} for column in clusterings}
    for column, labels in clusterings.items():
        for making, found in _recorded(adata, column, clusters[column]) if cells.all() else ():
            genes = genes_of(making.layer)
            if is_current(
                found.ranking, genes.expression, genes.var.index, labels, clusters[column], making.method
            ):
                stored[column][making] = found

    first, *others = stored.values()
    shared = [
        made for made in first if all(made in other for other in others) and layer in (None, made.layer)
    ]
    making = (
        shared[0] if shared else _Making(method, RAW if layer is None and adata.raw is not None else layer)
    )
    genes = genes_of(making.layer)
    values, rankings = cache(lambda: genes.values[cells]), {}
    for column, labels in clusterings.items():
        if making in stored[column]:
            rankings[column] = stored[column][making].ranking
        else:
            rankings[column] = rank_genes(values(), genes.var.index, labels, clusters[column], making.method)
    reused = [f'uns["{found[making].key}"]' for found in stored.values() if making in found]
    origin = f", as stored in {' and '.join(reused)}" if reused else ""
    return rankings, f"Markers by {making.method} from {genes.expression.description}{origin}."


def _recorded(adata: AnnData, column: str, clusters: list[str]) -> list[tuple[_Making, _Found]]:
    """List the results, under any key, that claim to rank all these clusters against the rest."""
    found = []
    for key, entry in adata.uns.items():
        params = read.stored_params(adata, key)
        layer = RAW if params.get("use_raw") else params.get("layer")
        if (
            str(params.get("groupby")) == column
            and params.get("reference") == "rest"
            and params.get("method") in MARKER_METHODS
            and (adata.raw is not None if layer == RAW else layer is None or layer in adata.layers)
            and {"names", "scores"} <= entry.keys()
            and len(entry["names"])
            == (adata.raw if layer == RAW else adata).n_vars  # or the lowest are cut off
            and set(clusters) <= set(entry["names"].dtype.names)
            and not any(pd.isna(entry["names"][name]).any() for name in clusters)  # a filtered result
        ):
            making = _Making(params["method"], layer)
            found.append((making, _Found(key, Ranking(entry["names"], entry["scores"]))))
    return found
