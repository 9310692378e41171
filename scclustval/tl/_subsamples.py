"""Recluster subsamples of the cells: which clusters come back, and which number of them is clearest."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
from anndata import AnnData

from .._anndata import read
from .._anndata.hints import recorded_resolution
from .._anndata.source import Request, Source, find_source
from .._anndata.write import Result, call_params, check_target, store
from .._clustering.algorithms import ALGORITHMS
from .._clustering.community import Algorithm, Flavor, Method, Objective
from .._core import checks
from .._core.docs import shared_docs
from .._core.labels import Labels, encode, report_missing
from .._core.messages import warn
from .._errors import InputValueError
from .._evidence.gathering import RunPlan
from .._runs.runner import Directory, Runner
from .._stability.comparisons import column_name
from .._stability.ensemble import open_ensemble
from .._stability.pac import (
    LINKAGES,
    MAX_HIERARCHICAL_CELLS,
    MAX_REPEATS,
    Linkage,
    choose_pairs,
    coordinate_repeats,
    graph_repeats,
    pac_by_repeat,
    resolutions_for,
)
from .._stability.resolutions import Match, match_resolution
from .._stability.subsamples import Recovery, SubsampleJob, check_fraction, recover
from .._text.vocabulary import cluster_names, unmarked

_ON_COORDINATES = ("hierarchical", "kmeans")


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
    for name in _score_columns(groupby, key_added).values():
        check_target(adata, name, inputs=columns)
    resolutions = _checked_resolutions(resolution, len(columns))
    method = Method(algorithm, objective, n_iterations, flavor, use_weights)
    plan = RunPlan(random_state, n_subsamples, check_fraction(fraction, adata.n_obs), resolutions, method)
    plan.check(adata.n_obs)
    runner = Runner(n_jobs, progress, client, checkpoint)
    request = Request("subsamples", neighbors_key, obsp, use_rep, n_pcs, n_neighbors, labels=columns[0])
    source = find_source(adata, request, runner.threads)
    result = recluster_subsamples(adata, groupby, source, plan, runner, key_added)
    result.params |= request.graph_params
    return store(adata, key_added, result, copy=copy)


@shared_docs
def pac(
    adata: AnnData,
    *,
    n_clusters: int | Iterable[int] | None = None,
    algorithm: Literal["hierarchical", "kmeans"] | Algorithm = "hierarchical",
    linkage: Linkage = "complete",
    n_repeats: int = 50,
    fraction: float = 0.8,
    limits: tuple[float, float] = (0.1, 0.9),
    n_pairs: int = 2_000_000,
    neighbors_key: str | None = None,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    n_neighbors: int | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    key_added: str = "pac",
    copy: bool = False,
) -> AnnData | None:
    """Compute the proportion of ambiguously clustered pairs (PAC) for each k. Lower is better.

    Subsamples are clustered repeatedly. A pair's consensus is the times it was clustered together over
    the times it was sampled together, and it is ambiguous if that lies strictly between the `limits`.

    Parameters
    ----------
    {adata}
    n_clusters
        The values of k. By default 2 to 12.
    algorithm
        `"hierarchical"` (as in ClustAssess; at most 10,000 cells), `"kmeans"`, or a graph algorithm such as
        `"leiden"`. That runs at a resolution which gives k on all cells, so a subsample's k may differ.
    linkage
        For `"hierarchical"`: `"complete"`, `"average"`, `"single"` or `"ward"`, on Euclidean distances.
    n_repeats, fraction
        How many subsamples to draw, and the share of the cells in each.
    limits
        The consensus values between which a pair is ambiguous.
    n_pairs
        With more pairs than this, estimate from this many. The default is exact up to 2,000 cells, and
        has a standard error below 0.0004 above.
    neighbors_key
        The graph whose recorded settings are followed.
    {rebuild}
    {random_state}
    {threads}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `uns[K]`
        The table `pac` (`k`, `pac`), the table `convergence` with the PAC after each `repeat`, and
        `n_clusters`, the k with the lowest PAC (the largest, in a tie).
    """
    params = call_params(locals())
    check_target(adata, key_added, inputs=[neighbors_key])
    if not callable(algorithm):
        checks.choice("algorithm", algorithm, (*_ON_COORDINATES, *ALGORITHMS))
    if algorithm == "hierarchical" and adata.n_obs > MAX_HIERARCHICAL_CELLS:
        raise InputValueError(
            f"Hierarchical clustering holds every distance, and {adata.n_obs:,} cells are over its limit of "
            f'{MAX_HIERARCHICAL_CELLS:,}. Use algorithm="kmeans" or "leiden".'
        )
    checks.choice("linkage", linkage, LINKAGES)
    checks.integer("n_pairs", n_pairs, minimum=1)
    bounds = [checks.proportion("limits", limit) for limit in checks.several("limits", limits)]
    if len(bounds) != 2 or bounds[0] > bounds[1]:
        raise InputValueError(
            f"`limits` must be a lower and a higher consensus, such as (0.1, 0.9), not {limits!r}."
        )
    n_sampled = round(checks.number("fraction", fraction, maximum=1) * adata.n_obs)
    wanted = range(2, min(13, max(n_sampled, 3))) if n_clusters is None else n_clusters
    ks = checks.integers("n_clusters", wanted, minimum=2, maximum=n_sampled - 1)
    seeds = checks.seeds(random_state, checks.integer("n_repeats", n_repeats, minimum=2, maximum=MAX_REPEATS))
    runner = Runner(n_jobs, progress)
    request = Request("subsamples", neighbors_key, None, use_rep, n_pcs, n_neighbors)

    if algorithm in _ON_COORDINATES:  # both work with Euclidean distances, whatever the graph's metric
        source = find_source(adata, replace(request, needs="coordinates", metric="euclidean"), runner.threads)
        repeats = coordinate_repeats(
            source.points, ks, str(algorithm), linkage, fraction, seeds, runner.threads
        )
    else:
        check_fraction(fraction, adata.n_obs)
        source = find_source(adata, request, runner.threads)
        resampler = source.space.resampler(fraction, random_state, runner.threads)
        job = SubsampleJob(resampler, fraction, Method(cast(Algorithm, algorithm)))
        resolutions = resolutions_for(job, ks, seeds, runner)
        ks = list(resolutions)
        params["algorithm"] = job.method.name
        repeats = graph_repeats(job, list(resolutions.values()), seeds, runner)
    pairs = choose_pairs(adata.n_obs, n_pairs, random_state)
    convergence = pac_by_repeat(repeats, ks, adata.n_obs, pairs, (bounds[0], bounds[1]))
    final = convergence.loc[convergence["repeat"] == n_repeats, ["k", "pac"]]

    result = Result(
        "tl.pac",
        params | {"n_clusters": ks, "limits": bounds} | source.params,
        summary={"n_clusters": final["k"][final["pac"] == final["pac"].min()].max()} | source.summary,
        tables={"pac": final, "convergence": convergence},
    )
    return store(adata, key_added, result, copy=copy)


def recluster_subsamples(
    adata: AnnData, groupby: str | list[str], source: Source, plan: RunPlan, runner: Runner, key: str
) -> Result:
    """Compute what `subsample_stability` stores. The plan has a resolution for each column, or none."""
    targets = _score_columns(groupby, key)
    clusterings = {column: encode(adata.obs[column], f"`{column}`") for column in targets}
    report_missing(np.logical_and.reduce([labels.codes >= 0 for labels in clusterings.values()]))
    seed, method = plan.random_state, plan.method
    job = SubsampleJob(source.space.resampler(plan.fraction, seed, runner.threads), plan.fraction, method)

    resolutions = list(plan.resolutions or [])
    if not resolutions:
        adjacency = source.adjacency if source.graph else job.resampler.whole()
        unit = method.resolution_unit(adjacency)
        with open_ensemble(adjacency, method, runner, description="Resolutions") as ensemble:
            for column, labels in clusterings.items():
                recorded = recorded_resolution(adata, column)
                match = match_resolution(ensemble, labels.codes, recorded, unit, seed)
                resolutions.append(match.resolution)
                source = source.with_note(_comment_on_resolution(column, labels, recorded, match))
    recoveries = {column: Recovery(labels.codes) for column, labels in clusterings.items()}
    with runner.open(job, "Subsamples") as session:
        seeds = range(seed, seed + plan.n_subsamples)
        recover(job, session, list(zip(resolutions, recoveries.values(), strict=True)), seeds)

    clusters = pd.concat(
        recoveries[column].table(labels.names).assign(groupby=column, resolution=resolution)
        for (column, labels), resolution in zip(clusterings.items(), resolutions, strict=True)
    )
    params = {
        "groupby": groupby,
        "resolution": resolutions[0] if isinstance(groupby, str) else resolutions,
        "n_subsamples": plan.n_subsamples,
        "fraction": plan.fraction,
        **source.params,
        **method.params,
        "random_state": seed,
    }
    return Result(
        "tl.subsample_stability",
        params,
        source.summary,
        tables={"clusters": clusters.assign(column=clusters["groupby"].map(targets))},
        obs={targets[column]: recovery.cell_scores for column, recovery in recoveries.items()},
    )


def _score_columns(groupby: str | Sequence[str], key: str) -> dict[str, str]:
    """Name the column of scores for each column of labels."""
    if isinstance(groupby, str):
        return {groupby: key}
    return {column: f"{key}_{column_name(column)}" for column in groupby}


def _checked_resolutions(given: Any, n_columns: int) -> list[float]:
    if given is None:
        return []
    values = list(given) if np.ndim(given) else [given] * n_columns
    if len(values) != n_columns:
        raise InputValueError(f"`resolution` has {len(values)} values for {n_columns} columns in `groupby`.")
    return [checks.number("resolution", value) for value in values]


def _comment_on_resolution(column: str, labels: Labels, recorded: float | None, match: Match) -> str:
    """Warn of clusters that the resolution cannot give. Return a note if it is not the recorded one."""
    if match.elsewhere:
        names = unmarked(cluster_names(list(labels.names[match.elsewhere])))
        warn(
            f"No one resolution gives all clusters of {column!r}. Subsamples are clustered at resolution "
            f"{match.resolution:g}, which does not suit {names}. Even a real cluster can then "
            "score low. Go by the audit, which uses many resolutions."
        )
    if match.is_recorded:
        return ""
    rejected = "" if recorded is None else f", which the recorded {recorded:g} does not give"
    return f"Resolution {match.resolution:g} comes closest to the clusters of {column!r}{rejected}."
