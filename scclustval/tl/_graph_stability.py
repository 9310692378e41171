"""Stability across graphs."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from anndata import AnnData

from .._anndata import Result, check_target, consensus_columns, find_embeddings, store
from .._clustering import Algorithm, Flavor, Method, Objective
from .._core import checks, shared_docs
from .._graphs import GraphKind, Recipe, Search, SearchMetric, find_neighbors
from .._runs import Directory, Runner
from .._stability import Trial, Trials, compare_graphs, try_graphs

_DEFAULT_NEIGHBORS = (5, 10, 15, 20, 30, 50)


@shared_docs
def graph_stability(
    adata: AnnData,
    n_neighbors: Iterable[int] | None = None,
    *,
    kinds: GraphKind | Sequence[GraphKind] = ("umap", "snn", "knn"),
    prune: float | str = "auto",
    use_rep: str | Sequence[str] | None = None,
    n_pcs: int | None = None,
    metric: SearchMetric | None = None,
    exact: bool | None = None,
    resolution: float = 1.0,
    n_seeds: int = 30,
    ecs_threshold: float = 1.0,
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
    key_added: str = "graph_stability",
    copy: bool = False,
) -> AnnData | None:
    """Compare the seed stability of graphs that differ in neighbourhood size, kind and embedding.

    Parameters
    ----------
    {adata}
    n_neighbors
        The neighbourhood sizes, counting the cell itself. By default 5, 10, 15, 20, 30 and 50.
    kinds, prune
        The kinds of graph, as in :func:`~scclustval.pp.graph`.
    {embeddings}
    {search}
    resolution
        The resolution of all runs.
    {seeds}
    {ecs_threshold}
    {algorithm}
    {method}
    {random_state}
    {threads}
    {runner}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obsm[K_ecc]`, `obsm[K_labels]`
        A column for each graph: the ECC, and the most frequent partition.
    `uns[K]`
        The tables `runs` and `by_graph`, whose `column` names those columns.
    """
    check_target(adata, key_added)
    ks, kinds = (
        checks.neighborhood_sizes(n_neighbors, _DEFAULT_NEIGHBORS, adata.n_obs),
        checks.several("kinds", kinds),
    )
    recipes = [Recipe(k, kind, prune) for kind in kinds for k in ks]
    method = Method(algorithm, objective, n_iterations, flavor, use_weights)
    runner = Runner(n_jobs, progress, client, checkpoint)
    trials = Trials(
        [checks.number("resolution", resolution)],
        checks.seeds(random_state, n_seeds),
        method,
        runner,
        ecs_threshold,
    )
    embeddings = find_embeddings(adata, use_rep, n_pcs, metric, runner.threads)
    search = Search(embeddings.metric, exact, random_state)

    def try_each() -> Iterator[Trial]:
        for name, _, points in embeddings.each([random_state], runner.threads):
            yield from try_graphs(
                name, find_neighbors(points, ks[-1], search, runner.threads), recipes, trials
            )

    comparison = compare_graphs(try_each())

    params = {
        "n_neighbors": ks,
        "kinds": kinds,
        "prune": prune,
        "n_pcs": n_pcs,
        "metric": search.metric,
        "exact": exact,
    }
    result = Result(
        "tl.graph_stability",
        params | {"use_rep": list(comparison.tables["by_graph"]["embedding"].unique())} | trials.params,
        summary={"source": embeddings.sentence},
        tables=comparison.tables,
        obsm=consensus_columns(key_added, comparison.consensuses),
    )
    return store(adata, key_added, result, copy=copy)
