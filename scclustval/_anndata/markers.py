"""Find marker genes for several clusterings: stored ones where they hold, and all made alike."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.labels import Labels
from .._expression.markers import MARKER_METHODS, GeneRanking, is_current, rank_genes, testable_clusters
from .._runs.threads import Threads
from . import read
from .genes import RAW, Genes


class _MarkerTest(NamedTuple):
    method: str
    layer: str | None


def marker_rankings(
    adata: AnnData, clusterings: Mapping[str, Labels], cells: np.ndarray, method: str, layer: str | None
) -> tuple[dict[str, GeneRanking], str]:
    """Rank the genes for each column's labels, which cover the mask `cells`. Also say how."""
    clusters = {column: testable_clusters(labels, column) for column, labels in clusterings.items()}
    genes_in = cache(lambda name: Genes(adata, name, None, Threads()))

    def stored_ranking(key: str) -> GeneRanking:
        return GeneRanking(adata.uns[key]["names"], adata.uns[key]["scores"])

    def still_fits(key: str, test: _MarkerTest, column: str) -> bool:
        genes, labels = genes_in(test.layer), clusterings[column]
        ranking = stored_ranking(key)
        return is_current(ranking, genes.expression, genes.var.index, labels, clusters[column], test.method)

    stored_keys: dict[str, dict[_MarkerTest, str]] = {column: {} for column in clusterings}
    for column in clusterings if cells.all() else ():
        for key, test in _recorded_tests(adata, column, clusters[column]):
            if still_fits(key, test, column):
                stored_keys[column][test] = key

    first, *others = stored_keys.values()
    shared = (test for test in first if layer in (None, test.layer) and all(test in keys for keys in others))
    test = next(shared, _MarkerTest(method, RAW if layer is None and adata.raw is not None else layer))
    reused = {column: keys[test] for column, keys in stored_keys.items() if test in keys}
    genes = genes_in(test.layer)
    values = cache(lambda: genes.expression.matrix()[cells])
    rankings = {
        column: stored_ranking(reused[column])
        if column in reused
        else rank_genes(values(), genes.var.index, labels, clusters[column], test.method)
        for column, labels in clusterings.items()
    }
    places = " and ".join(f'uns["{key}"]' for key in reused.values())
    origin = f", as stored in {places}" if reused else ""
    return rankings, f"Markers by {test.method} from {genes.expression.description}{origin}."


def _recorded_tests(adata: AnnData, column: str, clusters: list[str]) -> Iterator[tuple[str, _MarkerTest]]:
    """Yield the keys of the results that claim to rank all genes for these clusters against the rest."""
    for key, entry in adata.uns.items():
        params = read.stored_params(adata, key)
        layer = RAW if params.get("use_raw") else params.get("layer")
        tested = adata.raw if layer == RAW else adata
        if (
            str(params.get("groupby")) == column
            and params.get("reference") == "rest"
            and params.get("method") in MARKER_METHODS
            and tested is not None
            and layer in (RAW, None, *adata.layers)
            and {"names", "scores"} <= entry.keys()
            and len(entry["names"]) == tested.n_vars  # or the lowest are cut off
            and set(clusters) <= set(entry["names"].dtype.names)
            and not any(pd.isna(entry["names"][name]).any() for name in clusters)  # a filtered result
        ):
            yield key, _MarkerTest(params["method"], layer)
