"""Stability of a clustering when cells are left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice import cluster_names, unmarked
from .._anndata import Request, Result, Source, check_target, find_source, read, recorded_resolution, store
from .._clustering import Algorithm, Flavor, Method, Objective
from .._core import Labels, checks, encode, report_missing, shared_docs, warn
from .._errors import InputValueError
from .._evidence import RunPlan
from .._runs import Directory, Runner
from .._stability import (
    Match,
    Recovery,
    SubsampleJob,
    check_fraction,
    column_name,
    match_resolution,
    open_ensemble,
    recover,
)


@shared_docs
def subsample_stability(
    adata: AnnData,
    groupby: str | Sequence[str],
    *,
    resolution: float | Sequence[float] | None = None,
    n_subsamples: int = 20,
    fraction: float = 0.8,
    neighbors_key: str | None = None,
    obsp: str | None = None,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    n_neighbors: int | None = None,
    algorithm: Algorithm = "leiden",
    objective: Objective = "modularity",
    n_iterations: int = 2,
    flavor: Flavor = "numba",
    use_weights: bool = True,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    client: Any = None,
    checkpoint: Directory | None = None,
    key_added: str = "subsample_stability",
    copy: bool = False,
) -> AnnData | None:
    """Recluster subsamples, and score how well each cluster and cell comes back.

    A cluster's score is its best Jaccard index with any cluster of a subsample. By its median, a cluster
    is `stable` from 0.85, `unstable` below 0.6, and `doubtful` in between. Each subsample's graph is built
    anew, or cut out of a graph that cannot be rebuilt.

    Parameters
    ----------
    {adata}
    groupby
        The column of `obs` with the labels, or several. They share one neighbour search and each
        subsample's graph.
    resolution
        The resolution to recluster at, or one for each column. By default the recorded one, if it gives
        about these clusters, and otherwise the one that comes closest.
    n_subsamples, fraction
        How many subsamples to draw, and the share of the cells in each.
    neighbors_key, obsp
        The graph that the labels were made from. Labels that scclustval wrote know theirs.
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
        The `source`, and the table `clusters` with each one's median `jaccard`, `verdict` and quantiles.
    """
    check_target(adata, key_added, inputs=[neighbors_key])
    columns = list(read.label_columns(adata, groupby, "groupby"))
    groupby = groupby if isinstance(groupby, str) else columns
    for name in _targets(groupby, key_added).values():
        check_target(adata, name, inputs=columns)
    given, fraction = _check_resolutions(resolution, len(columns)), check_fraction(fraction, adata.n_obs)
    method = Method(algorithm, objective, n_iterations, flavor, use_weights)
    plan = RunPlan(random_state, n_subsamples, fraction, given, method)
    plan.check(adata.n_obs)
    runner = Runner(n_jobs, progress, client, checkpoint)
    request = Request("subsamples", neighbors_key, obsp, use_rep, n_pcs, n_neighbors, labels=columns[0])
    source = find_source(adata, request, runner.threads)
    result = subsample_result(adata, groupby, source, plan, runner, key=key_added)
    result.params |= request.graph_params
    return store(adata, key_added, result, copy=copy)


def _targets(groupby: str | Sequence[str], key: str) -> dict[str, str]:
    """Name the column of scores for each column of labels."""
    return (
        {groupby: key} if isinstance(groupby, str) else {own: f"{key}_{column_name(own)}" for own in groupby}
    )


def subsample_result(
    adata: AnnData, groupby: str | list[str], source: Source, plan: RunPlan, runner: Runner, *, key: str
) -> Result:
    """Compute what `subsample_stability` stores. The plan has a resolution for each column, or none."""
    targets, method, random_state = _targets(groupby, key), plan.method, plan.random_state
    columns = {name: encode(adata.obs[name], f"`{name}`") for name in targets}
    given, fraction = list(plan.resolutions or []), plan.fraction
    seeds = range(random_state, random_state + plan.n_subsamples)
    recorded = {key: recorded_resolution(adata, key) for key in columns}
    report_missing(np.logical_and.reduce([labels.codes >= 0 for labels in columns.values()]))

    job = SubsampleJob(source.space.resampler(fraction, random_state, runner.threads), fraction, method)
    resolutions, notes = given, []
    if not given:
        adjacency = source.adjacency if source.graph else job.resampler.whole()
        with open_ensemble(adjacency, method, runner, description="Resolutions") as ensemble:
            for key, labels in columns.items():
                unit = method.resolution_unit(adjacency)
                match = match_resolution(ensemble, labels.codes, recorded[key], unit, random_state)
                resolutions.append(match.resolution)
                notes += _comment(key, labels, recorded[key], match)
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
    params |= {"n_subsamples": plan.n_subsamples, "fraction": fraction}
    return Result(
        "tl.subsample_stability",
        params | source.params | method.params | {"random_state": random_state},
        summary=source.summary | {"source": " ".join([source.sentence, *notes])},
        tables={"clusters": clusters.assign(column=clusters["groupby"].map(targets))},
        obs={targets[key]: recovery.cell_scores for key, recovery in recoveries.items()},
    )


def _check_resolutions(given: Any, n_columns: int) -> list[float]:
    if given is None:
        return []
    values = list(given) if np.ndim(given) else [given] * n_columns
    if len(values) != n_columns:
        raise InputValueError(f"`resolution` has {len(values)} values for {n_columns} columns in `groupby`.")
    return [checks.number("resolution", value) for value in values]


def _comment(column: str, labels: Labels, recorded: float | None, match: Match) -> list[str]:
    """Warn of clusters that the resolution cannot give, and say if it is not the recorded one."""
    if match.elsewhere:
        names = unmarked(cluster_names(list(labels.names[match.elsewhere])))
        warn(
            f"No one resolution gives all clusters of {column!r}. Subsamples are clustered at resolution "
            f"{match.resolution:g}, which does not suit {names}. Even a real cluster can then "
            "score low. Go by the audit, which uses many resolutions."
        )
    if match.is_recorded:
        return []
    rejected = "" if recorded is None else f", which the recorded {recorded:g} does not give"
    return [f"Resolution {match.resolution:g} comes closest to the clusters of {column!r}{rejected}."]
