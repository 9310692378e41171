"""Scores of stored clusterings: against each other, and against the distances between cells."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import metrics
from .._anndata import read
from .._anndata.markers import marker_rankings
from .._anndata.source import Request, Source, find_source
from .._anndata.write import Result, call_params, check_target, store
from .._core import checks
from .._core.contingencies import contingency, overlap_table
from .._core.distances import DISTANCE_METRICS, check_points
from .._core.docs import shared_docs
from .._core.labels import encode, encode_together, expand, restrict
from .._errors import InputValueError
from .._expression.markers import MARKER_METHODS, MarkerMethod, signed_markers
from .._runs.threads import Threads
from ..metrics._compare import scorecard
from ..metrics._hplus import (
    HPlusMethod,
    HPlusSettings,
    Penalty,
    PercentileSearch,
    check_hplus_inputs,
    hplus_of,
)
from ..metrics._hplus_cells import N_REFERENCE, distance_histogram, score_cells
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


@shared_docs
def hplus(
    adata: AnnData,
    groupby: str,
    *,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    obsp: str | None = None,
    neighbors_key: str | None = None,
    metric: str | None = None,
    method: HPlusMethod = "auto",
    penalty: Penalty | None = None,
    n_pairs: int = 2_000_000,
    p: int = 101,
    search: PercentileSearch = "grid",
    r: int | None = None,
    t: int = 100,
    n_reference: int = N_REFERENCE,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    key_added: str = "hplus",
    copy: bool = False,
) -> AnnData | None:
    """Score how well the distances bear out a clustering, each cluster and each cell. Lower is better.

    H+ is the probability that a distance within a cluster exceeds one between clusters. A cell's score
    is that probability among its own distances, and is above 0.5 if it lies far from its cluster. That misses
    a cell with the label of a neighbouring type, which :func:`audit` finds. The mean of the cells' scores is
    not the overall H+.

    Parameters
    ----------
    {adata}
    groupby
        The column of `obs` with the labels.
    {of_graph}
    obsp
        For `metric="precomputed"`: the entry of `obsp` with all distances.
    {hplus}
    n_reference
        With over five times this many cells, each is scored against about this many of other clusters
        and half as many of its own. `method="exact"` uses all cells.
    {random_state}
    {threads}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K]`
        Each cell's score, never penalised. NaN for a cell alone in its cluster.
    `uns[K]`
        The fields of :class:`~scclustval.metrics.HPlus`; the table `clusters`, whose `confused_with` names
        the cluster that each is least separated from; and the table `histogram` of sampled distances.
    """
    params = call_params(locals())
    check_target(adata, key_added, inputs=[groupby])
    settings = HPlusSettings(method, penalty, n_pairs, p, search, r, t, random_state)
    checks.integer("n_reference", n_reference, minimum=4)
    threads = Threads(n_jobs, progress)
    column = read.labels(adata, groupby, "groupby")
    request = Request("coordinates", neighbors_key, use_rep=use_rep, n_pcs=n_pcs, labels=groupby)
    (metric,) = _checked_metrics(metric, use_rep, obsp)
    data, source = _find_distances(adata, request, obsp, metric, threads)
    source = replace(source, metric=metric or source.metric)  # as the user has spelled it
    result = measure_hplus(data, column, source, settings, threads, key_added, n_reference)
    result.params = params | result.params
    return store(adata, key_added, result, copy=copy)


@shared_docs
def score_clusterings(
    adata: AnnData,
    keys: str | Sequence[str],
    *,
    truth: str | None = None,
    metric: str | Sequence[str] | None = None,
    method: HPlusMethod = "auto",
    penalty: Penalty | None = None,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    obsp: str | None = None,
    neighbors_key: str | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    key_added: str = "score_clusterings",
    copy: bool = False,
) -> AnnData | None:
    """Score several clusterings under one or more distances, which are computed once for all.

    Parameters
    ----------
    {adata}
    keys
        The columns of `obs` with the clusterings.
    truth
        A column with known classes, to add the measures of :func:`~scclustval.metrics.compare`.
    metric, method, penalty, obsp
        As in :func:`hplus`, but `metric` may be a list.
    {of_graph}
    {random_state}
    {threads}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `uns[K]`
        The table `scores`, with a row for each `key` and `metric`: `k`, `hplus` with its bounds, the mean
        `silhouette` (of 5,000 sampled cells, if there are more), and the Euclidean within-cluster sum of
        squares `wcss`. H+ and silhouette are NaN for a single cluster and for all singletons.
    """
    params = call_params(locals())
    check_target(adata, key_added)
    settings = HPlusSettings(method, penalty, random_state=random_state)
    threads = Threads(n_jobs, progress)
    clusterings = read.label_columns(adata, keys, "keys")
    classes = None if truth is None else read.labels(adata, truth, "truth")
    keys = list(clusterings)
    request = Request("coordinates", neighbors_key, use_rep=use_rep, n_pcs=n_pcs, labels=keys[0])
    given = _checked_metrics(metric, use_rep, obsp)
    data, source = _find_distances(adata, request, obsp, given[0], threads)
    metrics = [name or source.metric for name in given]
    if len(metrics) > 1 and source.coordinates:
        source = replace(source, sentence=f"Based on distances in {source.coordinates.description}.")

    points = check_points(data, metrics[0], "The data")
    scores = scorecard(points, clusterings, classes, metrics, settings, threads)
    params |= {"keys": keys, "metric": metrics} | source.coordinate_params
    result = Result("tl.score_clusterings", params, source.summary, tables={"scores": scores})
    return store(adata, key_added, result, copy=copy)


def measure_hplus(
    data: Any,
    column: pd.Series,
    source: Source,
    settings: HPlusSettings,
    threads: Threads,
    key: str,
    n_reference: int = N_REFERENCE,
) -> Result:
    """Compute what `hplus` stores. `data` holds the points of the source, or all distances."""
    seed = settings.random_state
    distances, labels, labelled = check_hplus_inputs(data, column, source.metric, settings)
    overall = hplus_of(distances, [labels.codes], settings, threads)[0]
    n_compared = len(column) if settings.method == "exact" else n_reference
    cells = score_cells(distances, labels, n_compared, seed, threads)
    histogram = distance_histogram(distances, labels.codes, seed, threads)

    params = {"groupby": column.name, "metric": source.metric, "n_reference": n_reference}
    scores = {name: value for name, value in asdict(overall).items() if value is not None}
    return Result(
        "tl.hplus",
        params | source.coordinate_params | asdict(settings),
        summary=scores | source.summary,
        tables={"clusters": cells.clusters, "histogram": histogram},
        obs={key: expand(cells.scores, labelled)},
    )


def _checked_metrics(metric: Any, use_rep: str | None, obsp: str | None) -> list[str | None]:
    """List one or more metrics. `None` stands for that of the graph."""
    options = (None, *DISTANCE_METRICS)
    metrics = [checks.choice("metric", name, options) for name in checks.several("metric", metric)]
    if "precomputed" not in metrics and obsp is not None:
        raise InputValueError('`obsp` names a distance matrix, so it needs metric="precomputed".')
    if "precomputed" in metrics and (len(metrics) > 1 or (obsp is None and use_rep is None)):
        raise InputValueError(
            'metric="precomputed" must be the only metric, and needs the distances in `obsp`.'
        )
    return metrics


def _find_distances(
    adata: AnnData, request: Request, obsp: str | None, metric: str | None, threads: Threads
) -> tuple[Any, Source]:
    """Give the points, or the matrix of all distances, and where they came from."""
    if metric == "precomputed":
        sentence = f"Based on the precomputed distances in {obsp or request.use_rep!r}."
        return read.distance_matrix(adata, request.use_rep, obsp), Source(None, metric, None, None, sentence)
    source = find_source(adata, replace(request, metric=metric), threads)
    return source.points, source
