"""How well the distances between cells bear out one clustering, or many."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import pandas as pd
from anndata import AnnData

from .._anndata import read
from .._anndata.source import Request, Source, find_source
from .._anndata.write import Result, call_params, check_target, store
from .._core import checks
from .._core.distances import DISTANCE_METRICS, check_points
from .._core.docs import shared_docs
from .._core.labels import expand
from .._errors import InputValueError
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
