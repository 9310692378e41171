"""The ClustAssess pipeline in one call."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._anndata import read
from .._anndata.findings import StoredStability, entries_of
from .._anndata.hints import recorded_algorithm, recorded_resolution
from .._anndata.source import Request
from .._anndata.starting_point import GeneRequest, StartingPoint
from .._anndata.write import Result, as_categorical, check_target, store
from .._clustering.algorithms import ALGORITHMS
from .._clustering.community import Algorithm, Flavor, Method, Objective
from .._core import checks
from .._core.docs import shared_docs
from .._core.labels import encode
from .._graphs.build import GraphKind, Recipe
from .._runs.runner import Directory, Runner
from .._stability.comparisons import SharedTrials, named_methods
from .._stability.ensemble import check_resolutions
from .._stability.pipeline import PIPELINE_KINDS, PIPELINE_NEIGHBORS, Pipeline
from .._stability.survival import judge_survival
from ._advising import announce
from ._audit import read_clusters


@shared_docs
def stability(
    adata: AnnData,
    groupby: str | None = None,
    *,
    feature_sets: Mapping[str, Sequence[str]] | None = None,
    steps: Iterable[int] | None = None,
    embedding: Callable[[AnnData], Any] | None = None,
    n_neighbors: Iterable[int] | None = None,
    kinds: GraphKind | Sequence[GraphKind] = PIPELINE_KINDS,
    algorithms: Sequence[Algorithm] | None = None,
    resolutions: Iterable[float] | None = None,
    n_seeds: int = 30,
    neighbors_key: str | None = None,
    obsp: str | None = None,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    layer: str | None = None,
    mask_var: Any = None,
    algorithm: Algorithm | None = None,
    objective: Objective = "modularity",
    n_iterations: int = 2,
    flavor: Flavor = "numba",
    use_weights: bool = True,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    client: Any = None,
    checkpoint: Directory | None = None,
    key_added: str = "stability",
    copy: bool = False,
) -> AnnData | None:
    """Find out which clusters survive other genes, graphs, algorithms and seeds.

    This runs the steps of ClustAssess in order: genes, connectivity, graph, algorithm and resolution. It
    starts from counts, or from your PCA and graph.

    With `groupby`, it tests your clusters. It keeps your settings, and changes one at a time.

    Without `groupby`, each step chooses its most consistent setting and hands it to the next. You get the
    chosen genes, PCA and graph, and the finest clustering that is stable across seeds. The most consistent
    settings are not thereby the truest.

    Either way, a cluster *survives* a setting if some resolution there gives mostly the same cells.
    :func:`~scclustval.get.summary` says which clusters do, and :func:`~scclustval.pl.stability` draws every
    step. :doc:`/stability` gives the rules.

    An integration is never dropped. On integrated data the genes are varied only if you pass `embedding`.

    Parameters
    ----------
    {adata}
    groupby
        The column of `obs` with your clusters.
    feature_sets
        Named lists of genes, best first. By default the highly variable genes, with those of your PCA first.
        As many of the most abundant genes are then tried too, but never chosen.
    steps
        The numbers of genes to take from the top of each list. By default 500, 1,000, 1,500 and 2,000; or
        with `groupby`, a quarter, a half and one and a half times your own number.
    embedding
        A function that gets a copy of `adata` with the log values of some genes, and returns the cells'
        coordinates, for example after Harmony. By default, a PCA like yours.
    n_neighbors, kinds
        The graphs to try, as in :func:`~scclustval.pp.graph`. By default 10, 15, 20 and 30 neighbours.
    algorithms
        The algorithms to compare. By default all four built-in ones.
    resolutions
        By default eleven from 0.05 to 2 for the last step, and 0.3, 0.6 and 1 to compare the settings before
        it. With `groupby`, those are compared at the resolution of your clusters.
    n_seeds
        The most seeds that a setting gets. It gets fewer once its mean ECC is known to about 0.02.
    {graph}
    use_rep, n_pcs
        Your coordinates, if they are not those of your graph, and how many components to use. `use_rep` fixes
        the coordinates, so that the genes are varied only through `embedding`.
    layer, mask_var
        Take the genes to try from this layer instead of `X`, and only from these genes.
    algorithm
        The algorithm to start with. By default the one that made `groupby`, or else the first of
        `algorithms`.
    {method}
    {random_state}
    {threads}
    {runner}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K_ecc]`, `obs[K_ecs]`
        How consistently each cell is clustered across seeds (ECC), and across the other settings (its mean
        ECS with their closest clusterings). 1 is best.
    `obsm[K_labels_by_k]`
        The labels for every stable number of clusters, which :func:`~scclustval.get.clustering` returns.
    `obs[K_labels]`
        Without `groupby`: the finest of those. If none is stable, the commonest number of clusters.
    `var[K_genes]`; `obsm[K_pca]`; `obsp[K_connectivities]`, `obsp[K_distances]`
        Without `groupby`: the genes, coordinates and graph, as far as they were chosen. To go on in scanpy,
        pass `mask_var="K_genes"`, `use_rep="K_pca"` or `neighbors_key="K"`.
    `uns[K]`
        The tables `choices` (each step's choice or your setting, and the runner-up), `survival` (each cluster
        in each setting), `clusters` and `skipped`; the tables of each step, which :doc:`/storage` lists; and
        `n_clusters`, `stable_ks`, `resolution`, `mean_ecc` and `mean_ecs`.

    Examples
    --------
    >>> import scclustval as ccv
    >>> adata = ccv.datasets.simulate(300, n_types=3)
    >>> ccv.tl.stability(adata, "label", n_seeds=5, progress=False)
    >>> print(ccv.get.summary(adata, "stability").splitlines()[0])
    All 3 clusters in label survive every choice.
    """
    sizes = None if steps is None else checks.integers("steps", steps, minimum=2)
    result = stability_result(
        adata,
        Request("settings", neighbors_key, obsp, use_rep, n_pcs, counts_layer=layer, labels=groupby),
        GeneRequest(layer, mask_var, feature_sets, sizes, embedding),
        Alternatives(n_neighbors, kinds, algorithms, check_resolutions(resolutions)),
        Method("leiden", objective, n_iterations, flavor, use_weights),
        Runner(n_jobs, progress, client, checkpoint),
        key=key_added,
        seeds=checks.seeds(random_state, n_seeds, minimum=2),
        algorithm=algorithm,
    )
    copied = store(adata, key_added, result, copy=copy)
    announce(StoredStability(adata if copied is None else copied, key_added).summary())
    return copied


class Alternatives(NamedTuple):
    """The settings to try in the steps after the genes. `None` stands for the usual ones."""

    n_neighbors: Any = None
    kinds: Any = PIPELINE_KINDS
    algorithms: Any = None
    resolutions: list[float] | None = None


def start_pipeline(
    start: StartingPoint,
    trials: SharedTrials,
    sizes: Sequence[int],
    kinds: Sequence[GraphKind],
    own: tuple[np.ndarray, float | None] | None = None,
) -> Pipeline:
    """Do those steps on genes and graph that the data allows. `own` is the user's clusters and resolution."""
    pipeline = Pipeline(start.start(trials.seeds[0]), trials)
    if own:
        pipeline.keep(*own)
    elif "graph" not in start.skipped:
        pipeline.start_among(sizes, kinds)
    if sets := start.gene_sets():
        pipeline.vary_genes(sets)
    if "graph" not in start.skipped:
        pipeline.vary_graph(sizes, kinds)
    return pipeline


def choice_summary(pipeline: Pipeline) -> dict[str, Any]:
    """Give the chosen genes and graph as values to store."""
    summary: dict[str, Any] = {}
    if genes := pipeline.genes:
        summary |= {"feature_set": genes["feature_set"], "n_features": genes["step"]}
    if pipeline.neighbors is not None:
        summary |= {"n_neighbors": pipeline.recipe.n_neighbors, "kind": pipeline.recipe.kind}
    return summary


def stability_result(
    adata: AnnData,
    request: Request,
    asked: GeneRequest,
    alternatives: Alternatives,
    method: Method,
    runner: Runner,
    *,
    key: str,
    seeds: Sequence[int],
    algorithm: Algorithm | None = None,
) -> Result:
    """Check the input, do every step, and look for the clusters in each setting."""
    groupby = request.labels
    check_target(adata, key, may_replace="tl.stability")
    for suffix in ("_ecc", "_ecs"):
        check_target(adata, key + suffix, inputs=[groupby])
    sizes = checks.neighborhood_sizes(alternatives.n_neighbors, PIPELINE_NEIGHBORS, adata.n_obs)
    kinds = [Recipe(kind=kind).kind for kind in checks.several("kinds", alternatives.kinds)]
    labels = None if groupby is None else read_clusters(adata, groupby)
    if algorithm is None and groupby is not None and method.flavor == "numba":
        algorithm = recorded_algorithm(adata, groupby)
    methods = named_methods(_methods(method, algorithm, alternatives.algorithms))
    start = StartingPoint(adata, request, asked, runner.threads, keeps=labels is not None)

    trials = SharedTrials(
        alternatives.resolutions, seeds, next(iter(methods.values())), runner, survival=True
    )
    own = (labels.codes, recorded_resolution(adata, groupby)) if labels and groupby is not None else None
    pipeline = start_pipeline(start, trials, sizes, kinds, own)
    pipeline.vary_algorithm(methods)
    ending = pipeline.vary_resolution()
    chosen = as_categorical(ending.consensus.labels)
    judged = judge_survival(labels or encode(chosen, "The labels"), pipeline, ending, start.skipped)

    source, (values, tables) = start.chosen_source(pipeline), entries_of(judged.findings)
    params = {
        "groupby": groupby,
        "feature_sets": list(start.ranked.rankings) if start.ranked else None,
        "steps": asked.steps,
        "embedding": asked.embedding_name,
        "scaled": start.ranked.scaled if start.ranked else None,
        "layer": asked.layer,
        "mask_var": read.mask_name(asked.mask_var),
        "neighbors_tried": sizes,
        "kinds": kinds,
        "algorithms": list(methods),
        "sweep": trials.sweep,
    }
    result = Result(
        "tl.stability",
        params | trials.params | pipeline.method.params | request.graph_params | source.params,
        source.summary | choice_summary(pipeline) | values | {"n_clusters": len(tables["clusters"])},
        pipeline.tables | tables,
        obs={f"{key}_ecc": judged.ecc, f"{key}_ecs": judged.ecs},
        obsm={
            f"{key}_labels_by_k": {k: as_categorical(ending.sweep.by_k[k].labels) for k in ending.stable_ks}
        },
    )
    if labels is None:
        result.obs[f"{key}_labels"] = chosen
    if start.ranked and (genes := pipeline.genes):
        result.var[f"{key}_genes"] = start.ranked.mask(adata, genes["feature_set"], genes["step"])
        result.obsm[f"{key}_pca"], result.params["use_rep"] = source.points, f"{key}_pca"
        result.tables["genes"] = pd.DataFrame({"gene": adata.var_names[result.var[f"{key}_genes"]]})
    if pipeline.neighbors is not None:
        result.add_graph(key, pipeline.adjacency, pipeline.neighbors)
    return result


def _methods(method: Method, first: Algorithm | None, algorithms: Any) -> list[Method]:
    """List the algorithms to compare, with the one to start from first. Libraries have only Leiden."""
    listed = checks.several("algorithms", ALGORITHMS if algorithms is None else algorithms)
    ordered = dict.fromkeys([listed[0] if first is None else first, *listed])
    return [
        replace(method, algorithm=own, flavor=method.flavor if own == "leiden" else "numba")
        for own in ordered
    ]
