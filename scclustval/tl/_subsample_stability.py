"""Stability of a clustering when cells are left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._anndata import Result, blueprint, check_target, read, store, warn_if_different
from .._clustering import Algorithm, Method
from .._core import checks, encode, report_missing, shared_docs
from .._runs import Directory, Runner
from .._stability import Recovery, SubsampleJob, column_name, recover, search_for_subsamples


@shared_docs
def subsample_stability(
    adata: AnnData,
    groupby: str | Sequence[str],
    *,
    resolution: float | Sequence[float] | None = None,
    n_subsamples: int = 20,
    fraction: float = 0.8,
    neighbors_key: str | None = None,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    n_neighbors: int | None = None,
    algorithm: Algorithm = "leiden",
    objective: str = "modularity",
    n_iterations: int = 2,
    flavor: str = "numba",
    use_weights: bool = True,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    client: Any = None,
    checkpoint: Directory | None = None,
    key_added: str = "subsample_stability",
    copy: bool = False,
) -> AnnData | None:
    """Recluster subsamples on rebuilt graphs, and score how well each cluster and cell comes back.

    A cluster's score is its best Jaccard index with any cluster of a subsample. By its median, a cluster
    is `stable` from 0.85, `unstable` below 0.6, and `doubtful` in between.

    Parameters
    ----------
    {adata}
    groupby
        The column of `obs` with the labels, or several. They share one neighbour search and each
        subsample's graph.
    resolution
        The resolution to recluster at, or one for each column. By default the one recorded by
        :func:`scanpy.tl.leiden`, :func:`seed_stability` or :func:`assess`.
    n_subsamples, fraction
        How many subsamples to draw, and the share of the cells in each.
    neighbors_key
        The graph that the labels were made from.
    {rebuild}
    {algorithm}
    {method}
    {random_state}
    {threads}
    {runner}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K]`
        The Jaccard index of the cell's cluster and the one it landed in, averaged over the subsamples
        that drew it; NaN if none did. For a list of columns, `obs[K_column]` for each.
    `uns[K]`
        The table `clusters`, with each one's median `jaccard`, its `verdict` and its quantiles.
    """
    check_target(adata, key_added, inputs=[neighbors_key])
    columns = {
        key: encode(labels, f"`{key}`")
        for key, labels in read.label_columns(adata, groupby, "groupby").items()
    }
    targets = {
        key: key_added if isinstance(groupby, str) else f"{key_added}_{column_name(key)}" for key in columns
    }
    for name in targets.values():
        check_target(adata, name, inputs=columns)
    resolutions = _resolutions(adata, list(columns), resolution)
    seeds = checks.seeds(random_state, n_subsamples, "n_subsamples")
    method = Method(algorithm, objective, n_iterations, flavor, use_weights)
    runner = Runner(n_jobs, progress, client, checkpoint)
    recorded = read.graph_settings(adata, neighbors_key)
    plan = blueprint(adata, recorded, random_state, use_rep=use_rep, n_pcs=n_pcs, n_neighbors=n_neighbors)
    report_missing(np.logical_and.reduce([labels.codes >= 0 for labels in columns.values()]))

    neighbors = search_for_subsamples(plan.points, plan.recipe, fraction, plan.search, runner.threads)
    if use_rep is None and read.graph_key(adata, neighbors_key, None) in adata.obsp:
        warn_if_different(read.graph(adata, neighbors_key, None), neighbors, plan.recipe)
    job = SubsampleJob(neighbors, plan.recipe, fraction, method)
    recoveries = {key: Recovery(labels.codes) for key, labels in columns.items()}
    with runner.open(job, "Subsamples") as session:
        recover(job, session, list(zip(resolutions, recoveries.values(), strict=True)), seeds)

    clusters = pd.concat(
        recoveries[key].table(labels.names).assign(groupby=key, resolution=at)
        for (key, labels), at in zip(columns.items(), resolutions, strict=True)
    )
    single = isinstance(groupby, str)
    params: dict[str, Any] = {
        "groupby": groupby if single else list(columns),
        "resolution": resolutions[0] if single else resolutions,
    }
    params |= {"n_subsamples": n_subsamples, "fraction": fraction, "neighbors_key": neighbors_key}
    result = Result(
        "tl.subsample_stability",
        params | plan.params | method.params | {"random_state": random_state},
        tables={"clusters": clusters.assign(column=clusters["groupby"].map(targets))},
        obs={targets[key]: recovery.cell_scores for key, recovery in recoveries.items()},
    )
    return store(adata, key_added, result, copy=copy)


def _resolutions(adata: AnnData, columns: list[str], given: Any) -> list[float]:
    if given is None:
        given = [read.resolution_of(adata, column) for column in columns]
    values = list(given) if np.ndim(given) else [given] * len(columns)
    if len(values) != len(columns):
        raise ValueError(f"`resolution` has {len(values)} values for {len(columns)} columns in `groupby`.")
    return [checks.number("resolution", value) for value in values]
