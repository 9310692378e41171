"""Which integration to use."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from anndata import AnnData

from .._advice.rules import RULES
from .._anndata.covariates import Annotations
from .._anndata.embeddings import rival_embeddings, rival_graph, rivals_left_out
from .._anndata.findings import entries_of, store_and_announce
from .._anndata.source import DEFAULT_NEIGHBORS, Request, new_graph_source
from .._anndata.write import Result, as_categorical, check_target
from .._core import checks
from .._core.docs import shared_docs
from .._core.labels import number_by_size
from .._core.messages import spelled
from .._errors import InputValueError
from .._evidence.gathering import RunPlan, gather_evidence
from .._graphs.build import GraphRecipe
from .._runs.runner import Directory, Runner
from .._text.integrations import judge_embeddings
from ._study import Study

_INTEGRATION_SUBSAMPLES = 3  # they only join the pieces of a type


@shared_docs
def score_integrations(
    adata: AnnData,
    use_reps: str | Sequence[str] | None = None,
    *,
    batch_key: str | Sequence[str],
    condition_key: str | None = None,
    gene_symbols: str | None = None,
    counts_layer: str | None = None,
    neighbors_key: str | Sequence[str] | None = None,
    n_pcs: int | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    client: Any = None,
    checkpoint: Directory | None = None,
    key_added: str = "score_integrations",
    copy: bool = False,
) -> AnnData | None:
    """Say which of your embeddings integrates the samples best, without needing cell types.

    Each embedding is clustered. A weak integration leaves a cell type *split* into clusters by sample. One
    that goes too far leaves types *fused*: laid over each other, or run together. The counts still show that.
    The best embedding has the fewest cells of both kinds, and in a tie it is the least corrected. See
    :doc:`/samples`, and read the result with `ccv.get.summary(adata, "score_integrations")`.

    Parameters
    ----------
    {adata}
    use_reps
        The keys of `obsm` to compare. By default the PCA, and all that could be integrations, whatever
        their names. The summary names any that were left out.
    batch_key
        The column of `obs` with each cell's sample or donor, or several that make a sample together.
    condition_key
        The column with the treatment or disease. Clusters that follow it do not count as split, and count as
        fused in an embedding that erases them.
    gene_symbols, counts_layer
        As in :func:`assess`.
    neighbors_key
        One or more graphs to compare too, such as `"neighbors"` after BBKNN. If one of them is the `best`,
        pass that to other functions as `neighbors_key`.
    n_pcs
        Use at most this many leading columns of each embedding.
    {random_state}
    {threads}
    {runner}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obsm[K_labels]`
        The clusters of each embedding, a column for each.
    `uns[K]`
        The key of the `best`. If samples and types are `confounded`, the data cannot tell, and that is the
        least corrected. The table `scores` has each embedding's `n_clusters`, the shares of cells that are
        `split` and `fused`, whether it `smears` types into a continuum, and the share of its variance between
        samples (`sample_variance`). The table `clusters` says which are `split` or `fused`, and `why`.
        Unless the data `has_genes`, `fused` is NaN, or a lower bound if lost gaps show some fusion.

    Examples
    --------
    >>> import numpy as np, scanpy as sc, scclustval as ccv
    >>> adata = ccv.datasets.simulate(600, n_types=3)
    >>> adata.obs["sample"] = np.arange(600) % 2
    >>> adata.obsm["X_integrated"] = pca = sc.pp.pca(np.log1p(adata.X.toarray()), 10)
    >>> adata.obsm["X_pca"] = np.column_stack([pca, 8.0 * adata.obs["sample"]])
    >>> ccv.tl.score_integrations(adata, batch_key="sample", progress=False)
    >>> adata.uns["score_integrations"]["best"]
    'X_integrated'
    """
    request = Request("all", n_pcs=n_pcs, counts_layer=counts_layer)
    annotations = Annotations(batch_key, condition_key, gene_symbols=gene_symbols)
    runner = Runner(n_jobs, progress, client, checkpoint)
    graphs = [] if neighbors_key is None else checks.several("neighbors_key", neighbors_key)
    result = compare_integrations(
        adata, use_reps, request, annotations, random_state, runner, key_added, graphs
    )
    return store_and_announce(adata, key_added, result, copy=copy)


def compare_integrations(
    adata: AnnData,
    use_reps: str | Sequence[str] | None,
    request: Request,
    annotations: Annotations,
    random_state: int,
    runner: Runner,
    key: str,
    neighbors_keys: Sequence[str] = (),
) -> Result:
    """Cluster each embedding on a graph of its own, and judge them all by one reading of the genes."""
    check_target(adata, key)
    embeddings = rival_embeddings(adata, use_reps, request.n_pcs)
    check_target(adata, f"{key}_labels", inputs=embeddings)
    recipe = GraphRecipe(min(DEFAULT_NEIGHBORS, adata.n_obs))
    sources = {name: new_graph_source(coordinates, recipe) for name, coordinates in embeddings.items()}
    for name in neighbors_keys:
        if name in embeddings:
            raise InputValueError(
                f"{name!r} names both an embedding and a graph. Leave it out of `use_reps`, or rename it."
            )
        sources[name] = rival_graph(adata, name)
    plan = RunPlan(random_state, _INTEGRATION_SUBSAMPLES)
    cells = Study(adata, request, annotations, plan, runner, source=next(iter(sources.values()))).cells
    if cells.batches is None or len(cells.batches.names) < 2:
        raise InputValueError(
            "`batch_key` must name a column with two samples or more. One sample needs no integration."
        )

    resolution = RULES.integrations.resolution
    clusterings = {}
    for name, source in sources.items():
        with gather_evidence(replace(cells, space=source.space), plan, runner) as evidence:
            evidence.whole_runs.run([resolution], [random_state])
        clusterings[name] = evidence, number_by_size(evidence.whole_runs.labels(resolution, random_state))
    summary, tables = entries_of(judge_embeddings(clusterings))

    descriptions = spelled([coordinates.description for coordinates in embeddings.values()])
    graphs = [f"new graphs ({recipe.n_neighbors} neighbours) of {descriptions}"]
    graphs += [sources[name].sentence for name in neighbors_keys]
    summary["source"] = f"Based on Leiden at a resolution of {resolution} on {', and on '.join(graphs)}."
    if cells.genes:
        summary["source"] += f" Genes from {cells.genes.expression.description}."
    if use_reps is None and (left_out := rivals_left_out(adata, sources)):
        summary["source"] += f" Not compared, unless you name them: {spelled(left_out, len(left_out))}."
    params = {
        "use_reps": list(embeddings),
        "neighbors_key": list(neighbors_keys) or None,
        "n_pcs": request.n_pcs,
        "counts_layer": request.counts_layer,
        "resolution": resolution,
        "n_neighbors": recipe.n_neighbors,
        "random_state": random_state,
        **annotations.params,
    }
    labels = {name: as_categorical(codes) for name, (_, codes) in clusterings.items()}
    return Result("tl.score_integrations", params, summary, tables, obsm={f"{key}_labels": labels})
