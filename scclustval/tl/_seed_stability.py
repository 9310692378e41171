"""Stability of one resolution under a change of seed."""

from typing import Any

from anndata import AnnData

from .._anndata import Request, Result, as_categorical, check_target, find_source, store
from .._clustering import Algorithm, Flavor, Method, Objective
from .._core import checks, shared_docs
from .._runs import Directory, Runner
from .._stability import ecc_by_cluster, open_ensemble


@shared_docs
def seed_stability(
    adata: AnnData,
    *,
    resolution: float = 1.0,
    n_seeds: int = 30,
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
    key_added: str = "seed_stability",
    copy: bool = False,
) -> AnnData | None:
    """Cluster the graph with many seeds, and score how consistently each cell is treated.

    Parameters
    ----------
    {adata}
    resolution
        Higher values give more clusters.
    {seeds}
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

    `obs[K_labels]`
        The most frequent partition; ties go to the one most like the other runs.
    `obs[K_ecc]`
        The element-centric consistency over all runs, from 0 to 1. NaN for a single seed.
    `uns[K]`
        The `mean` ECC, `n_clusters`, `n_partitions`, `top_frequency`, the inconsistency coefficient `ic`,
        and the tables `runs` and `clusters`.
    """
    check_target(adata, key_added, inputs=[neighbors_key])
    resolution, seeds = checks.number("resolution", resolution), checks.seeds(random_state, n_seeds)
    checks.proportion("ecs_threshold", ecs_threshold)
    method = Method(algorithm, objective, n_iterations, flavor, use_weights)
    runner = Runner(n_jobs, progress, client, checkpoint)
    source = find_source(adata, Request("graph", neighbors_key, obsp), runner.threads)
    adjacency = source.adjacency

    with open_ensemble(adjacency, method, runner, ecs_threshold=ecs_threshold) as ensemble:
        runs = ensemble.run([resolution], seeds)
    consensus = ensemble.consensus(runs)

    params: dict[str, Any] = {"resolution": resolution, "n_seeds": n_seeds, "ecs_threshold": ecs_threshold}
    params |= {"neighbors_key": neighbors_key, "obsp": obsp, "random_state": random_state, **method.params}
    summary = {name: consensus.statistics[name] for name in ("n_partitions", "top_frequency", "ic")}
    result = Result(
        "tl.seed_stability",
        params,
        summary={"mean": consensus.statistics["ecc_mean"], "n_clusters": consensus.k}
        | summary
        | source.summary,
        tables={"runs": runs, "clusters": ecc_by_cluster(consensus)},
        obs={f"{key_added}_labels": as_categorical(consensus.labels), f"{key_added}_ecc": consensus.ecc},
    )
    return store(adata, key_added, result, copy=copy)
