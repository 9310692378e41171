"""Stability across sets of genes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from anndata import AnnData

from .._anndata import Genes, RankedGenes, Result, check_target, consensus_columns, read, store
from .._clustering import Algorithm, Flavor, Method, Objective
from .._core import checks, shared_docs
from .._expression import gene_rankings
from .._graphs import GraphKind, Recipe, Search, SearchMetric
from .._runs import Directory, Runner
from .._stability import Trials, check_resolutions, compare_features, rank_genes, try_genes, with_names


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
    check_target(adata, key_added)
    checks.integer("n_pcs", n_pcs, minimum=1)
    sizes = None if steps is None else checks.integers("steps", steps, minimum=2)
    method = Method(algorithm, objective, n_iterations, flavor, use_weights)
    runner = Runner(n_jobs, progress, client, checkpoint)
    trials = Trials(
        check_resolutions(resolutions), checks.seeds(random_state, n_seeds), method, runner, ecs_threshold
    )
    recipe, search = Recipe(n_neighbors, kind), Search(metric, exact, random_state)
    genes = Genes(adata, layer, mask_var, runner.threads)
    ranked = RankedGenes(genes, gene_rankings(genes.expression, genes.var, feature_sets), embedding, n_pcs)

    comparison = compare_features(try_genes(ranked.sizes(sizes), ranked.embed, recipe, search, trials))
    by_step = with_names(comparison.tables["by_step"]).set_index("setting")
    best = by_step.loc[[rank_genes(comparison.tables["by_step"], comparison.tables["incremental"])[0]]].iloc[
        0
    ]

    params = {"feature_sets": list(ranked.rankings), "steps": sizes, "n_pcs": n_pcs, "layer": layer}
    params |= {"embedding": "pca" if embedding is None else getattr(embedding, "__name__", "custom")}
    params |= {"mask_var": read.mask_name(mask_var), "n_neighbors": n_neighbors, "kind": kind}
    result = Result(
        "tl.feature_stability",
        params | {"metric": metric, "exact": exact} | trials.params,
        summary={"source": f"Based on {genes.expression.description}."},
        tables=comparison.tables | {"rankings": ranked.table(sizes)},
        obsm=consensus_columns(key_added, comparison.consensuses),
        var={f"{key_added}_genes": ranked.mask(adata, best["feature_set"], best["step"])},
    )
    return store(adata, key_added, result, copy=copy)
