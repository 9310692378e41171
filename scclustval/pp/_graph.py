"""Neighbour graphs."""

from anndata import AnnData

from .._anndata.source import stored_coordinates
from .._anndata.write import Result, call_params, check_target, store
from .._core.docs import shared_docs
from .._graphs.build import GraphKind, GraphRecipe, count_components
from .._graphs.search import SearchMetric, SearchSettings, find_neighbors
from .._runs.threads import Threads


@shared_docs
def graph(
    adata: AnnData,
    *,
    n_neighbors: int = 15,
    kind: GraphKind = "umap",
    prune: float | str = "auto",
    use_rep: str | None = None,
    n_pcs: int | None = None,
    metric: SearchMetric = "euclidean",
    exact: bool | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    key_added: str = "graph",
    copy: bool = False,
) -> AnnData | None:
    """Build a neighbour graph as scanpy, Seurat or Monocle would.

    Parameters
    ----------
    {adata}
    n_neighbors
        The size k of a neighbourhood, counting the cell itself.
    kind
        `"umap"`: the graph of :func:`scanpy.pp.neighbors`. `"snn"`: Seurat's, which joins all cells that
        share s neighbours with the weight s / (2k - s). `"snn_monocle"`: Monocle's, which leaves the cell
        itself out and joins direct neighbours only. `"knn"`: unweighted.
    prune
        Drop SNN weights at or below this; Seurat uses 1/15. `"auto"` takes the highest value that adds
        no connected component.
    {representation}
    {search}
    {random_state}
    {threads}
    {store}

    Returns
    -------
    `None`, or the copy. Here and in scanpy, `neighbors_key=K` then selects the graph. Sets:

    `obsp[K_connectivities]`, `obsp[K_distances]`
        The symmetric graph, and the distances to each cell's neighbours. With `key_added="neighbors"` they
        are `obsp["connectivities"]` and `obsp["distances"]`, which scanpy uses by default.
    `uns[K]`
        `n_components`, for SNN graphs the `prune` applied, and the entries that scanpy looks for.
    """
    params = call_params(locals())
    check_target(adata, key_added, may_replace="pp.graph")
    recipe = GraphRecipe(n_neighbors, kind, prune)
    search = SearchSettings(metric, exact, random_state)
    threads = Threads(n_jobs, progress)
    coordinates = stored_coordinates(adata, use_rep, n_pcs)
    neighbors = find_neighbors(coordinates.points, n_neighbors, search, threads)
    built = recipe.build(neighbors)

    summary = {"n_components": count_components(built.adjacency), "prune": built.prune}
    result = Result("pp.graph", params | {"use_rep": coordinates.use_rep}, summary | coordinates.summary)
    result.add_graph(key_added, built.adjacency, neighbors)
    return store(adata, key_added, result, copy=copy)
