"""The steps of ClustAssess, each by itself: genes, connectivity, graph, algorithm, resolution and seed."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
from anndata import AnnData

from .._anndata.embeddings import find_embeddings
from .._anndata.genes import Genes, eligible_genes
from .._anndata.source import Request, find_source
from .._anndata.starting_point import RankedGenes
from .._anndata.write import Result, as_categorical, call_params, check_target, consensus_columns, store
from .._clustering.algorithms import ALGORITHMS
from .._clustering.community import Algorithm, Flavor, Method, Objective
from .._core import checks
from .._core.docs import shared_docs
from .._core.labels import describe_scores, members
from .._errors import InputValueError
from .._expression.ranking import gene_rankings
from .._graphs.build import GraphKind, GraphRecipe, components_by_k
from .._graphs.search import SearchMetric, SearchSettings, find_neighbors
from .._runs.runner import Directory, Runner
from .._runs.threads import Threads
from .._stability.comparisons import (
    Trial,
    Trials,
    Variant,
    algorithm_tables,
    algorithm_variants,
    describe_trials,
    graph_variants,
    incremental_table,
    named_methods,
    rank_genes,
    with_names,
)
from .._stability.ensemble import Ensemble, check_resolutions, choose_resolutions, summarise
from .._stability.pipeline import CONNECTIVITY_NEIGHBORS, build_graph
from .._stability.resolutions import sweep_targets

_GRAPH_NEIGHBORS = (5, 10, 15, 20, 30, 50)
_METHOD_RESOLUTIONS = (0.1, *(step / 5 for step in range(1, 11)))


@shared_docs
def feature_stability(
    adata: AnnData,
    feature_sets: Mapping[str, Sequence[str]] | None = None,
    steps: Iterable[int] | None = None,
    *,
    resolutions: Iterable[float] | None = None,
    n_seeds: int = 30,
    embedding: Callable[[AnnData], Any] | None = None,
    n_pcs: int = 30,
    layer: str | None = None,
    mask_var: Any = None,
    n_neighbors: int = 15,
    kind: GraphKind = "umap",
    metric: SearchMetric = "euclidean",
    exact: bool | None = None,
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
    key_added: str = "feature_stability",
    copy: bool = False,
) -> AnnData | None:
    """Find which genes, and how many, give a clustering that is stable and has stopped changing.

    Counts, CPM and TPM are log-normalised in a working copy.

    Parameters
    ----------
    {adata}
    feature_sets
        Named lists of genes, best first. By default the highly variable and the most abundant.
    steps
        The numbers of genes to take from the top of each list; by default 500, 1,000, 1,500 and 2,000,
        or quarters of a shorter list. A step beyond the end of a list takes all of it.
    resolutions
        By default 0.3, 0.6 and 1.
    {seeds}
    embedding
        A function that gets a copy of `adata` with the chosen genes and returns the cells' coordinates,
        for example after Harmony. By default, PCA of the scaled genes.
    n_pcs
        The number of components of the default embedding.
    {expression}
    n_neighbors, kind
        The graph, as in :func:`~scclustval.pp.graph`.
    {search}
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
        A column for each set, step and resolution: the ECC, and the most frequent partition.
    `var[K_genes]`
        True for the genes of the set that ClustAssess's rule prefers. Pass its name to scanpy as `mask_var`.
    `uns[K]`
        The table `by_step`, whose `column` names those columns; `incremental`, with the ECS between the
        partitions of consecutive steps; and `rankings`, with the genes of every set in order.
    """
    params = call_params(locals())
    check_target(adata, key_added)
    checks.integer("n_pcs", n_pcs, minimum=1)
    steps = None if steps is None else checks.integers("steps", steps, minimum=2)
    method = Method(algorithm, objective, n_iterations, flavor, use_weights)
    runner = Runner(n_jobs, progress, client, checkpoint)
    seeds = checks.seeds(random_state, n_seeds)
    trials = Trials(check_resolutions(resolutions), seeds, method, runner, ecs_threshold=ecs_threshold)
    recipe = GraphRecipe(n_neighbors, kind)
    search = SearchSettings(metric, exact, random_state)
    genes = Genes(adata, layer, mask_var if feature_sets else eligible_genes(adata, mask_var), runner.threads)
    ranked = RankedGenes(genes, gene_rankings(genes.expression, genes.var, feature_sets), embedding, n_pcs)

    sizes = ranked.sizes(steps)
    variants = (
        Variant(setting, build_graph(points, recipe, search, runner.threads))
        for setting, points in ranked.embed(sizes)
    )
    n_variants = sum(map(len, sizes.values()))
    by_step, _, consensuses = describe_trials(trials.run(variants, n_variants, "Sets of genes"))
    incremental = incremental_table(by_step, consensuses)
    is_best = with_names(by_step)["setting"] == rank_genes(by_step, incremental)[0]
    best = by_step[is_best].iloc[0]

    params |= {"feature_sets": list(ranked.rankings), "steps": steps, "resolutions": trials.resolutions}
    result = Result(
        "tl.feature_stability",
        params | method.params | {"embedding": params["embedding"] or "pca"},
        summary={"source": f"Based on {genes.expression.description}."},
        tables={"by_step": by_step, "incremental": incremental, "rankings": ranked.table(steps)},
        obsm=consensus_columns(key_added, consensuses),
        var={f"{key_added}_genes": ranked.mask(adata, best["feature_set"], best["step"])},
    )
    return store(adata, key_added, result, copy=copy)


@shared_docs
def knn_connectivity(
    adata: AnnData,
    n_neighbors: Iterable[int] | None = None,
    *,
    use_rep: str | Sequence[str] | None = None,
    n_pcs: int | None = None,
    n_seeds: int = 10,
    metric: SearchMetric | None = None,
    exact: bool | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    key_added: str = "knn_connectivity",
    copy: bool = False,
) -> AnnData | None:
    """Count the connected components of the kNN graph, which is the fewest clusters it can give.

    Parameters
    ----------
    {adata}
    n_neighbors
        The neighbourhood sizes, counting the cell itself. By default eleven from 2 to 50.
    {embeddings}
    n_seeds
        The number of UMAPs to compute if `use_rep` includes `"umap"`.
    {search}
    {random_state}
    {threads}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `uns[K]`
        The table `components`, with `embedding`, `seed`, `n_neighbors` and `n_components`.
    """
    params = call_params(locals())
    check_target(adata, key_added)
    ks = checks.neighborhood_sizes(n_neighbors, CONNECTIVITY_NEIGHBORS, adata.n_obs)
    seeds = checks.seeds(random_state, n_seeds)
    threads = Threads(n_jobs, progress)
    embeddings = find_embeddings(adata, use_rep, n_pcs, metric, threads)
    search = SearchSettings(embeddings.metric, exact, random_state)

    rows = []
    for name, seed, points in embeddings.each(seeds, threads):
        counts = components_by_k(find_neighbors(points, ks[-1], search, threads), ks)
        rows += [(name, seed, k, count) for k, count in zip(ks, counts, strict=True)]
    table = pd.DataFrame(rows, columns=["embedding", "seed", "n_neighbors", "n_components"])

    params |= {"n_neighbors": ks, "use_rep": list(table["embedding"].unique()), "metric": search.metric}
    result = Result("tl.knn_connectivity", params, {"source": embeddings.sentence}, {"components": table})
    return store(adata, key_added, result, copy=copy)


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
    params = call_params(locals())
    check_target(adata, key_added)
    ks = checks.neighborhood_sizes(n_neighbors, _GRAPH_NEIGHBORS, adata.n_obs)
    kinds = checks.several("kinds", kinds)
    recipes = [GraphRecipe(k, kind, prune) for kind in kinds for k in ks]
    method = Method(algorithm, objective, n_iterations, flavor, use_weights)
    runner = Runner(n_jobs, progress, client, checkpoint)
    resolutions = [checks.number("resolution", resolution)]
    seeds = checks.seeds(random_state, n_seeds)
    trials = Trials(resolutions, seeds, method, runner, ecs_threshold=ecs_threshold)
    embeddings = find_embeddings(adata, use_rep, n_pcs, metric, runner.threads)
    search = SearchSettings(embeddings.metric, exact, random_state)

    def try_each_embedding() -> Iterator[Trial]:
        for name, _, points in embeddings.each([random_state], runner.threads):
            neighbors = find_neighbors(points, ks[-1], search, runner.threads)
            yield from trials.run(graph_variants(name, neighbors, recipes), len(recipes), f"Graphs of {name}")

    by_graph, runs, consensuses = describe_trials(try_each_embedding())

    params |= {"n_neighbors": ks, "kinds": kinds, "metric": search.metric, "resolutions": resolutions}
    result = Result(
        "tl.graph_stability",
        params | method.params | {"use_rep": list(by_graph["embedding"].unique())},
        summary={"source": embeddings.sentence},
        tables={"runs": runs, "by_graph": by_graph},
        obsm=consensus_columns(key_added, consensuses),
    )
    return store(adata, key_added, result, copy=copy)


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
    params = call_params(locals())
    check_target(adata, key_added, inputs=[neighbors_key])
    algorithms = checks.several("algorithms", ALGORITHMS if algorithms is None else algorithms)
    methods = [Method(algorithm, objective, n_iterations, flavor, use_weights) for algorithm in algorithms]
    seeds = checks.seeds(random_state, n_seeds)
    runner = Runner(n_jobs, progress, client, checkpoint)
    checks.proportion("ecs_threshold", ecs_threshold)
    source = find_source(adata, Request("graph", neighbors_key, obsp), runner.threads)
    resolutions = choose_resolutions(resolutions, methods[0], source.adjacency, _METHOD_RESOLUTIONS)

    named = named_methods(methods)
    trials = Trials(resolutions, seeds, methods[0], runner, ecs_threshold=ecs_threshold)
    variants = algorithm_variants(source.adjacency, named)
    tables, consensuses = algorithm_tables(trials.run(variants, len(named), "Algorithms"))
    tables["by_k"]["column"] = list(consensuses)

    result = Result(
        "tl.method_stability",
        params | {"algorithms": list(named), "resolutions": resolutions},
        summary=source.summary,
        tables=tables,
        obsm=consensus_columns(key_added, consensuses),
    )
    return store(adata, key_added, result, copy=copy)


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
    params = call_params(locals())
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

    tables = {}
    with Ensemble(runner.threads, ecs_threshold).open(adjacency, method, runner) as ensemble:
        if targets is None:
            runs = ensemble.run(choose_resolutions(resolutions, method, adjacency), seeds)
        else:
            runs, tables["search"] = sweep_targets(
                ensemble, targets, seeds, method.resolution_unit(adjacency)
            )
    sweep = summarise(ensemble, runs)

    params |= {"resolutions": runs["resolution"].unique().tolist(), "n_clusters": targets}
    result = Result(
        "tl.resolution_stability",
        params | method.params,
        summary=source.summary,
        tables=sweep.tables | sweep.tree() | tables,
        obsm=consensus_columns(key_added, sweep.by_k),
    )
    return store(adata, key_added, result, copy=copy)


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
    params = call_params(locals())
    check_target(adata, key_added, inputs=[neighbors_key])
    resolution = checks.number("resolution", resolution)
    seeds = checks.seeds(random_state, n_seeds)
    checks.proportion("ecs_threshold", ecs_threshold)
    method = Method(algorithm, objective, n_iterations, flavor, use_weights)
    runner = Runner(n_jobs, progress, client, checkpoint)
    source = find_source(adata, Request("graph", neighbors_key, obsp), runner.threads)

    with Ensemble(runner.threads, ecs_threshold).open(source.adjacency, method, runner) as ensemble:
        runs = ensemble.run([resolution], seeds)
    consensus = ensemble.consensus(runs)
    clusters = pd.DataFrame(
        {"cluster": str(cluster), "n_cells": len(cells), **describe_scores(consensus.ecc[cells])}
        for cluster, cells in enumerate(members(consensus.labels))
    )

    summary = {"mean": consensus.statistics["ecc_mean"], "n_clusters": consensus.k}
    summary |= {name: consensus.statistics[name] for name in ("n_partitions", "top_frequency", "ic")}
    result = Result(
        "tl.seed_stability",
        params | method.params | {"resolution": resolution},
        summary=summary | source.summary,
        tables={"runs": runs, "clusters": clusters},
        obs={f"{key_added}_labels": as_categorical(consensus.labels), f"{key_added}_ecc": consensus.ecc},
    )
    return store(adata, key_added, result, copy=copy)
