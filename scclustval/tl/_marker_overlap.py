"""Comparison of two clusterings by their marker genes."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from .._anndata import Result, check_target, marker_rankings, read, store
from .._core import checks, contingency, encode_together, expand, shared_docs
from .._expression import MARKER_METHODS, MarkerMethod, signed_markers


@shared_docs
def marker_overlap(
    adata: AnnData,
    a: str,
    b: str,
    *,
    n_genes: int = 25,
    measure: Literal["jaccard", "count"] = "jaccard",
    method: MarkerMethod = "t-test",
    layer: str | None = None,
    key_added: str = "marker_overlap",
    copy: bool = False,
) -> AnnData | None:
    """Score, for each cell, how far the top markers of its clusters in two clusterings agree.

    Markers are the genes with the largest absolute score, and match only if their signs do. A stored
    :func:`scanpy.tl.rank_genes_groups` result, under any key, is used if its scores still hold for the
    column and the other column's markers are made alike. Otherwise they are computed in a working copy,
    from `adata.raw` if there is one.

    Parameters
    ----------
    {adata}
    a, b
        The columns of `obs` with the two clusterings.
    n_genes
        The number of markers of each cluster.
    measure
        `"jaccard"`, or the `"count"` of shared markers.
    method, layer
        For markers that must be computed: `"t-test"`, `"t-test_overestim_var"` or `"wilcoxon"`, and a layer
        to use. Counts are log-normalised first.
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K]`
        The overlap. NaN where a cluster has no markers, as a single cell has not.
    `uns[K]`
        Its `mean`, and the `source` of the markers.
    """
    check_target(adata, key_added, inputs=[a, b])
    checks.integer("n_genes", n_genes, minimum=1)
    checks.choice("measure", measure, ("jaccard", "count"))
    checks.choice("method", method, MARKER_METHODS)
    (first, second), cells = encode_together(
        {"`a`": read.labels(adata, a, "a"), "`b`": read.labels(adata, b, "b")}
    )
    rankings, source = marker_rankings(adata, {a: first, b: second}, cells, method, layer)
    of_first = signed_markers(rankings[a], first, n_genes)
    of_second = signed_markers(rankings[b], second, n_genes)

    def overlap(row: int, column: int) -> float:
        one, other = of_first[row], of_second[column]
        return (
            len(one & other) / (len(one | other) if measure == "jaccard" else 1) if one and other else np.nan
        )

    table = contingency(first.codes, second.codes)
    scores = np.array(list(map(overlap, table.rows, table.columns)))[table.entry_of_cell]
    params = {"a": a, "b": b, "n_genes": n_genes, "measure": measure, "method": method, "layer": layer}
    result = Result(
        "tl.marker_overlap",
        params,
        summary={"mean": pd.Series(scores).mean(), "source": source},
        obs={key_added: expand(scores, cells)},
    )
    return store(adata, key_added, result, copy=copy)
