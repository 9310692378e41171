"""Comparisons of clusterings with each other: by their cells, and by their marker genes."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import metrics
from .._anndata import read
from .._anndata.markers import marker_rankings
from .._anndata.write import Result, call_params, check_target, store
from .._core import checks
from .._core.contingencies import contingency, overlap_table
from .._core.docs import shared_docs
from .._core.labels import encode, encode_together, expand, restrict
from .._errors import InputValueError
from .._expression.markers import MARKER_METHODS, MarkerMethod, signed_markers
from ..metrics._jscore import jaccard_matches, jscore_parts


@shared_docs
def ecs(
    adata: AnnData,
    a: str,
    b: str,
    *,
    alpha: float = 0.9,
    scale_rows: bool = True,
    n_jobs: int | None = None,
    progress: bool = True,
    key_added: str = "ecs",
    copy: bool = False,
) -> AnnData | None:
    """Score how similarly two clusterings treat each cell: the element-centric similarity.

    Parameters
    ----------
    {adata}
    a, b
        Each is a column of labels in `obs`, or a cell × cluster matrix of memberships in `obsm`.
    alpha, scale_rows
        For memberships, as in :func:`scclustval.metrics.ecs`.
    {threads}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K]`
        The ECS, from 0 to 1.
    `uns[K]`
        Its `mean`, and for two columns of labels the table `contingency`.
    """
    params = call_params(locals())
    check_target(adata, key_added, inputs=[a, b])
    first, second = read.clustering(adata, a, "a"), read.clustering(adata, b, "b")
    scores = metrics.ecs(first, second, alpha=alpha, scale_rows=scale_rows, n_jobs=n_jobs, progress=progress)
    summary = {"mean": np.nanmean(scores), "source": read.describe_columns([a, b])}
    result = Result("tl.ecs", params, summary, obs={key_added: scores})
    if first.ndim == second.ndim == 1:
        scored = ~np.isnan(scores)
        table = overlap_table(restrict(encode(first, "`a`"), scored), restrict(encode(second, "`b`"), scored))
        result.tables["contingency"] = table.drop(columns="jaccard")
    return store(adata, key_added, result, copy=copy)


@shared_docs
def ecc(
    adata: AnnData,
    keys: Sequence[str],
    *,
    weights: Sequence[int] | None = None,
    alpha: float = 0.9,
    scale_rows: bool = True,
    n_jobs: int | None = None,
    progress: bool = True,
    key_added: str = "ecc",
    copy: bool = False,
) -> AnnData | None:
    """Score how consistently several clusterings treat each cell: the element-centric consistency.

    Parameters
    ----------
    {adata}
    keys
        Two or more columns of labels in `obs`, or matrices of memberships in `obsm`.
    weights
        How many times each clustering occurred.
    alpha, scale_rows
        For memberships, as in :func:`scclustval.metrics.ecs`.
    {threads}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K]`
        The ECC, from 0 to 1.
    `uns[K]`
        Its `mean`.
    """
    params = call_params(locals())
    names = [keys] if isinstance(keys, str) else list(keys)
    check_target(adata, key_added, inputs=names)
    if len(names) < 2:
        raise InputValueError(
            f"`keys` must name at least two clusterings, but it has {checks.listing(names)}."
        )
    clusterings = [read.clustering(adata, name, "keys") for name in names]
    scores = metrics.ecc(
        clusterings, weights=weights, alpha=alpha, scale_rows=scale_rows, n_jobs=n_jobs, progress=progress
    )
    counts = None if weights is None else [int(weight) for weight in weights]
    params |= {"keys": names, "weights": counts}
    summary = {"mean": np.nanmean(scores), "source": read.describe_columns(names)}
    result = Result("tl.ecc", params, summary, obs={key_added: scores})
    return store(adata, key_added, result, copy=copy)


@shared_docs
def jscore(
    adata: AnnData, truth: str, pred: str, *, key_added: str = "jscore", copy: bool = False
) -> AnnData | None:
    """Score how well a clustering recovers known classes, and match the two in both directions.

    Parameters
    ----------
    {adata}
    truth, pred
        The columns of `obs` with the classes and with the clusters.
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K]`
        The Jaccard index of each cell's class and its cluster.
    `uns[K]`
        The J-score `value`, its halves `recall` (over classes) and `precision` (over clusters), and the
        `baseline` J0 that chance gives at these sizes. The table `matches` marks stray clusters and split
        classes, as :func:`~scclustval.metrics.match_clusters` does; `contingency` has every overlap.
    """
    params = call_params(locals())
    check_target(adata, key_added, inputs=[truth, pred])
    columns = {"`truth`": read.labels(adata, truth, "truth"), "`pred`": read.labels(adata, pred, "pred")}
    (classes, clusters), labelled = encode_together(columns)
    table = contingency(classes.codes, clusters.codes)
    matches = jaccard_matches(table, classes, clusters)
    overlaps = overlap_table(classes, clusters).rename(columns={"a": "class", "b": "cluster"})
    result = Result(
        "tl.jscore",
        params,
        summary=jscore_parts(table)._asdict() | {"source": read.describe_columns([truth, pred])},
        tables={"matches": matches, "contingency": overlaps.drop(columns="ecs")},
        obs={key_added: expand(table.jaccard[table.entry_of_cell], labelled)},
    )
    return store(adata, key_added, result, copy=copy)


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
    params = call_params(locals())
    check_target(adata, key_added, inputs=[a, b])
    checks.integer("n_genes", n_genes, minimum=1)
    checks.choice("measure", measure, ("jaccard", "count"))
    checks.choice("method", method, MARKER_METHODS)
    columns = {"`a`": read.labels(adata, a, "a"), "`b`": read.labels(adata, b, "b")}
    (first, second), cells = encode_together(columns)
    rankings, source = marker_rankings(adata, {a: first, b: second}, cells, method, layer)
    of_first = signed_markers(rankings[a], first, n_genes)
    of_second = signed_markers(rankings[b], second, n_genes)

    def overlap(row: int, column: int) -> float:
        one, other = of_first[row], of_second[column]
        if not (one and other):
            return np.nan
        return len(one & other) / (len(one | other) if measure == "jaccard" else 1)

    table = contingency(first.codes, second.codes)
    scores = np.array(list(map(overlap, table.rows, table.columns)))[table.entry_of_cell]
    summary = {"mean": pd.Series(scores).mean(), "source": source}
    result = Result("tl.marker_overlap", params, summary, obs={key_added: expand(scores, cells)})
    return store(adata, key_added, result, copy=copy)
