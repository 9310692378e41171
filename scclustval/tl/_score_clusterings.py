"""One table of scores for many stored clusterings."""

from collections.abc import Sequence
from typing import Any

from anndata import AnnData

from .._anndata import Request, Result, check_target, find_distances, read, store
from .._core import Threads, check_points, shared_docs
from ..metrics import HPlusMethod, Penalty, Settings, scorecard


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
    check_target(adata, key_added)
    settings, threads = Settings(method, penalty, random_state=random_state), Threads(n_jobs, progress)
    clusterings = read.label_columns(adata, keys, "keys")
    classes = None if truth is None else read.labels(adata, truth, "truth")
    request = Request(
        "coordinates", neighbors_key, use_rep=use_rep, n_pcs=n_pcs, labels=next(iter(clusterings))
    )
    source = find_distances(adata, request, obsp, metric, threads)
    metrics, points = source.metrics, check_points(source.data, source.metrics[0], "The data")

    scores = scorecard(points, clusterings, classes, metrics, settings, threads)

    params: dict[str, Any] = {
        "keys": list(clusterings),
        "truth": truth,
        "metric": metrics,
        "method": method,
        "penalty": penalty,
    }
    params |= source.params | {"obsp": obsp, "neighbors_key": neighbors_key}
    result = Result(
        "tl.score_clusterings",
        params | {"random_state": random_state},
        source.summary,
        tables={"scores": scores},
    )
    return store(adata, key_added, result, copy=copy)
