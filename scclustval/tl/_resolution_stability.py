"""Stability across resolutions."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
from anndata import AnnData

from .._anndata import Request, Result, check_target, consensus_columns, find_source, store
from .._clustering import Algorithm, Flavor, Method, Objective
from .._core import checks, shared_docs
from .._errors import InputValueError
from .._runs import Directory, Runner
from .._stability import choose_resolutions, open_ensemble, summarise, sweep_targets


@shared_docs
def resolution_stability(
    adata: AnnData,
    resolutions: Iterable[float] | None = None,
    *,
    n_seeds: int = 30,
    n_clusters: int | Iterable[int] | None = None,
    ecs_threshold: float = 1.0,
    algorithm: Algorithm = "leiden",
    objective: Objective = "modularity",
    n_iterations: int = 2,
    flavor: Flavor = "numba",
    use_weights: bool = True,
    neighbors_key: str | None = None,
    obsp: str | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    client: Any = None,
    checkpoint: Directory | None = None,
    key_added: str = "resolution_stability",
    copy: bool = False,
) -> AnnData | None:
    """Find which numbers of clusters survive a change of seed, and which cells do not.

    Parameters
    ----------
    {adata}
    resolutions
        By default 0.05, 0.1, 0.2, …, 2. For CPM these are multiplied by the graph's density.
    {seeds}
    n_clusters
        Instead of `resolutions`: search for a resolution that gives each of these numbers of clusters.
        A warning names those that cannot be reached.
    {ecs_threshold}
    {algorithm}
    {method}
    {graph}
    {random_state}
    {threads}
    {runner}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obsm[K_labels]`
        A column for each k: the most frequent partition with k clusters.
    `obsm[K_ecc]`
        A column for each k: the ECC over the runs with k clusters, NaN if there was only one.
    `uns[K]`
        The tables `runs`, `by_resolution`, `by_k` and `resolution_k`; `tree` and `splits`, with the clusters
        at each k and the cells that pass between them; and with `n_clusters`, also `search`.

    Examples
    --------
    >>> import scanpy as sc, scclustval as ccv
    >>> adata = sc.datasets.pbmc68k_reduced()
    >>> ccv.tl.resolution_stability(adata, [0.1, 0.5, 1.0], n_seeds=10)
    >>> stable = ccv.get.table(adata, "resolution_stability", "by_k").query("ecc_mean >= 0.9")
    """
    check_target(adata, key_added, inputs=[neighbors_key])
    seeds = checks.seeds(random_state, n_seeds)
    checks.proportion("ecs_threshold", ecs_threshold)
    if resolutions is not None and n_clusters is not None:
        raise InputValueError("Both `resolutions` and `n_clusters` are given. Pass one of them.")
    targets = None if n_clusters is None else checks.integers("n_clusters", n_clusters, minimum=1)
    method = Method(algorithm, objective, n_iterations, flavor, use_weights)
    runner = Runner(n_jobs, progress, client, checkpoint)
    source = find_source(adata, Request("graph", neighbors_key, obsp), runner.threads)
    adjacency = source.adjacency

    extra: dict[str, pd.DataFrame] = {}
    with open_ensemble(adjacency, method, runner, ecs_threshold=ecs_threshold) as ensemble:
        if targets is None:
            runs = ensemble.run(choose_resolutions(resolutions, method, adjacency), seeds)
        else:
            runs, extra["search"] = sweep_targets(ensemble, targets, seeds, method.resolution_unit(adjacency))
    sweep = summarise(ensemble, runs)

    params = {"resolutions": runs["resolution"].unique().tolist(), "n_clusters": targets, "n_seeds": n_seeds}
    params |= {"ecs_threshold": ecs_threshold, "neighbors_key": neighbors_key, "obsp": obsp}
    result = Result(
        "tl.resolution_stability",
        params | {"random_state": random_state, **method.params},
        summary=source.summary,
        tables=sweep.tables | sweep.tree() | extra,
        obsm=consensus_columns(key_added, sweep.by_k),
    )
    return store(adata, key_added, result, copy=copy)
