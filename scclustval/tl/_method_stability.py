"""Stability across algorithms."""

from collections.abc import Iterable, Sequence
from typing import Any

from anndata import AnnData

from .._anndata import Request, Result, check_target, consensus_columns, find_source, store
from .._clustering import ALGORITHMS, Algorithm, Flavor, Method, Objective
from .._core import checks, shared_docs
from .._runs import Directory, Runner
from .._stability import Trials, choose_resolutions, compare_methods, named_methods, try_algorithms


@shared_docs
def method_stability(
    adata: AnnData,
    algorithms: Sequence[Algorithm] | None = None,
    *,
    resolutions: Iterable[float] | None = None,
    n_seeds: int = 30,
    ecs_threshold: float = 1.0,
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
    key_added: str = "method_stability",
    copy: bool = False,
) -> AnnData | None:
    """Run :func:`resolution_stability` for several algorithms, and compare what they find.

    Parameters
    ----------
    {adata}
    algorithms
        Names or functions, as for `algorithm` elsewhere. By default all four built-in algorithms.
    resolutions
        By default 0.1, 0.2, 0.4, 0.6, …, 2. For CPM these are multiplied by the graph's density.
    {seeds}
    {ecs_threshold}
    {method}
    {graph}
    {random_state}
    {threads}
    {runner}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obsm[K_ecc]`, `obsm[K_labels]`
        A column for each algorithm and k, such as `leiden_7`.
    `uns[K]`
        The tables `runs`, `by_resolution`, `by_k` and `resolution_k`, each with a column `algorithm`;
        and `agreement`, the mean ECS between two algorithms' representatives with the same k.
    """
    check_target(adata, key_added, inputs=[neighbors_key])
    chosen = checks.several("algorithms", ALGORITHMS if algorithms is None else algorithms)
    methods = [Method(algorithm, objective, n_iterations, flavor, use_weights) for algorithm in chosen]
    named = named_methods(methods)
    seeds, runner = checks.seeds(random_state, n_seeds), Runner(n_jobs, progress, client, checkpoint)
    checks.proportion("ecs_threshold", ecs_threshold)
    source = find_source(adata, Request("graph", neighbors_key, obsp), runner.threads)
    adjacency = source.adjacency
    grid = choose_resolutions(resolutions, methods[0], adjacency, (0.1, *(step / 5 for step in range(1, 11))))

    trials = Trials(grid, seeds, methods[0], runner, ecs_threshold)
    comparison = compare_methods(try_algorithms(adjacency, named, trials))

    params = {
        "algorithms": list(named),
        "resolutions": grid,
        "n_seeds": n_seeds,
        "ecs_threshold": ecs_threshold,
    }
    params |= {name: value for name, value in methods[0].params.items() if name != "algorithm"}
    result = Result(
        "tl.method_stability",
        params | {"neighbors_key": neighbors_key, "obsp": obsp, "random_state": random_state},
        summary=source.summary,
        tables=comparison.tables,
        obsm=consensus_columns(key_added, comparison.consensuses),
    )
    return store(adata, key_added, result, copy=copy)
