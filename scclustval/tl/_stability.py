"""The ClustAssess pipeline in one call."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from anndata import AnnData

from .._advice.sample_split import splitting_column
from .._anndata.covariates import Annotations, possible_samples, read_covariates
from .._anndata.findings import entries_of, store_and_announce
from .._anndata.hints import recorded_algorithm, recorded_resolution
from .._anndata.read import read_clusters
from .._anndata.source import Request
from .._anndata.starting_point import GeneRequest, StartingPoint
from .._anndata.write import Result, as_categorical, call_params, check_target
from .._clustering.algorithms import ALGORITHMS
from .._clustering.community import Algorithm, Flavor, Method, Objective
from .._core import checks
from .._core.docs import shared_docs
from .._core.labels import encode
from .._graphs.build import GraphKind, GraphRecipe
from .._graphs.search import dense_coordinates
from .._runs.runner import Directory, Runner
from .._stability.comparisons import OWN, Trials, named_methods
from .._stability.ensemble import check_resolutions
from .._stability.pipeline import PIPELINE_KINDS, PIPELINE_NEIGHBORS
from .._stability.survival import judge_survival


@shared_docs
def stability(
    adata: AnnData,
    groupby: str | None = None,
    *,
    batch_key: str | Sequence[str] | None = None,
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
    """Find out which clusters survive other genes, components, graphs, algorithms and seeds.

    This runs the steps of ClustAssess in order: genes, connectivity, graph, algorithm and resolution. It
    also tries fewer and more principal components. It starts from counts, or from your PCA and graph.

    With `groupby`, it tests your clusters. It keeps your settings, and changes one at a time.

    Without `groupby`, each step chooses its most consistent setting and hands it to the next. You get the
    chosen genes, PCA and graph, and the middle one of the numbers of clusters that are stable across seeds.
    The most consistent settings are not thereby the truest.

    Either way, a cluster *survives* a setting if some resolution there gives mostly the same cells.
    :func:`~scclustval.get.summary` says which clusters do, and :func:`~scclustval.pl.stability` draws every
    step. :doc:`/stability` gives the rules.

    The genes are varied only if our PCA of your own genes gives your neighbours again, so an integration is
    never dropped. Otherwise, pass `embedding`.

    Parameters
    ----------
    {adata}
    groupby
        The column of `obs` with your clusters.
    batch_key
        The column of `obs` with each cell's sample, or several that make a sample together. You are told if
        the clusters are split by it, or without it, by a column that looks like samples. No choice changes.
    feature_sets
        Named lists of genes, best first. By default the highly variable genes as scanpy ranked them, with
        those of your PCA first. As many of the most abundant genes are then tried too, but never chosen.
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
        The most seeds that a setting gets. It gets fewer once its mean ECC is known to about 0.02, or to 0.04
        if it cannot be chosen.
    {graph}
    use_rep, n_pcs
        Your coordinates, if they are not those of your graph, and how many components to use. `use_rep` fixes
        the coordinates, so that the genes are varied only through `embedding`.
    layer, mask_var
        Take the genes to try from this layer instead of that of your PCA, and only from these genes.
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
        Without `groupby`: the middle one of those. If none is stable, the commonest number of clusters.
    `var[K_genes]`; `obsm[K_pca]`; `obsp[K_connectivities]`, `obsp[K_distances]`
        Without `groupby`: the genes, coordinates and graph, as far as they were chosen. To go on in scanpy,
        pass `mask_var="K_genes"`, `use_rep="K_pca"` or `neighbors_key="K"`.
    `uns[K]`
        The tables `choices` (each step's choice or your setting, its reason and the runner-up), `survival`
        (each cluster in each setting), `clusters` and `skipped`; the tables of each step, which
        :doc:`/storage` lists; and `n_clusters`, `stable_ks`, `resolution`, `mean_ecc`, `mean_ecs` and
        `split_by_sample`.

    Examples
    --------
    >>> import scclustval as ccv
    >>> adata = ccv.datasets.simulate(300, n_types=3)
    >>> ccv.tl.stability(adata, "label", n_seeds=5, progress=False)
    >>> print(ccv.get.summary(adata, "stability").splitlines()[0])
    All 3 clusters in label survive every choice.
    """
    params = call_params(locals())
    steps = None if steps is None else checks.integers("steps", steps, minimum=2)
    resolutions = check_resolutions(resolutions)
    method = Method("leiden", objective, n_iterations, flavor, use_weights)
    runner = Runner(n_jobs, progress, client, checkpoint)
    seeds = checks.seeds(random_state, n_seeds, minimum=2)
    check_target(adata, key_added, may_replace="tl.stability")
    for suffix in ("_ecc", "_ecs"):
        check_target(adata, key_added + suffix, inputs=[groupby])
    graph_sizes = checks.neighborhood_sizes(n_neighbors, PIPELINE_NEIGHBORS, adata.n_obs)
    kinds = [GraphRecipe(kind=kind).kind for kind in checks.several("kinds", kinds)]
    labels = None if groupby is None else read_clusters(adata, groupby)
    annotations = Annotations(batch_key)
    batches = read_covariates(adata, annotations).batches
    if algorithm is None and groupby is not None and flavor == "numba":
        algorithm = recorded_algorithm(adata, groupby)
    methods = _methods(method, algorithm, algorithms)
    request = Request("settings", neighbors_key, obsp, use_rep, n_pcs, counts_layer=layer, labels=groupby)
    asked = GeneRequest(layer, mask_var, feature_sets, steps, embedding)
    start = StartingPoint(adata, request, asked, runner.threads)

    trials = Trials(resolutions, seeds, methods[0], runner, saves_runs=True, survival=True)
    pipeline = start.pipeline(trials, graph_sizes, kinds)
    named = named_methods(methods)
    obs: dict[str, Any] = {}
    if groupby is None or labels is None:
        pipeline.choose_source(varies_components=True)
        pipeline.choose_clustering(named)
        obs[f"{key_added}_labels"] = as_categorical(pipeline.consensus.labels)
        labels = encode(obs[f"{key_added}_labels"], "The labels")
    else:
        pipeline.test_clusters(labels.codes, recorded_resolution(adata, groupby), named)

    source = start.chosen_source(pipeline)
    split_by_sample = ""
    if pipeline.points is not None:
        samples = (
            {" and ".join(annotations.batch_keys): batches} if batches else possible_samples(adata, [groupby])
        )
        positions = dense_coordinates(pipeline.points, pipeline.search.metric)
        split_by_sample = splitting_column(
            labels, positions, pipeline.adjacency, samples, are_samples=bool(batches)
        )
    elif batches:
        source = source.with_note("Without coordinates, the samples could not be checked.")
    findings, ecc, ecs = judge_survival(labels, pipeline, split_by_sample)

    params |= pipeline.method.params | source.params | {"feature_sets": None, "scaled": None}
    if start.ranked:
        tried_sets = pipeline.tables["by_step"]["feature_set"]
        params["feature_sets"] = list(tried_sets[tried_sets != OWN].unique())
        params |= {"layer": start.ranked.genes.layer, **start.ranked.scaling._asdict()}
    params |= {
        "batch_key": annotations.params["batch_key"],
        "steps": steps,
        "neighbors_tried": graph_sizes,
        "kinds": kinds,
        "algorithms": list(named),
        "resolutions": trials.resolutions,
        "sweep": trials.sweep,
        "ecs_threshold": 1.0,
    }
    values, tables = entries_of(findings)
    labels_by_k = {k: as_categorical(pipeline.sweep.by_k[k].labels) for k in pipeline.stable_ks}
    result = Result(
        "tl.stability",
        params,
        summary=source.summary | pipeline.summary | values | {"n_clusters": len(findings.clusters)},
        tables=pipeline.tables | tables,
        obs={f"{key_added}_ecc": ecc, f"{key_added}_ecs": ecs} | obs,
        obsm={f"{key_added}_labels_by_k": labels_by_k},
    )
    if source.graph and (prune := adata.uns.get(source.graph.record.name, {}).get("prune")) is not None:
        result.summary["prune"] = prune
    if start.ranked and pipeline.genes:
        is_chosen = start.ranked.mask(adata, pipeline.genes["feature_set"], pipeline.genes["step"])
        result.var[f"{key_added}_genes"] = is_chosen
        result.tables["genes"] = pd.DataFrame({"gene": adata.var_names[is_chosen]})
        result.obsm[f"{key_added}_pca"] = source.points
        result.params["use_rep"] = f"{key_added}_pca"
    if pipeline.neighbors is not None:
        result.add_graph(key_added, pipeline.adjacency, pipeline.neighbors)
    return store_and_announce(adata, key_added, result, copy=copy)


def _methods(method: Method, first: Algorithm | None, algorithms: Any) -> list[Method]:
    """List the algorithms to compare, with the one to start from first. Libraries have only Leiden."""
    listed = checks.several("algorithms", ALGORITHMS if algorithms is None else algorithms)
    ordered = dict.fromkeys([listed[0] if first is None else first, *listed])
    return [
        replace(method, algorithm=algorithm, flavor=method.flavor if algorithm == "leiden" else "numba")
        for algorithm in ordered
    ]
