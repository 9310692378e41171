"""Connectivity against the number of neighbours."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from anndata import AnnData

from .._anndata import Result, check_target, find_embeddings, store
from .._core import Threads, checks, shared_docs
from .._graphs import Search, SearchMetric, components_by_k, find_neighbors
from .._stability import CONNECTIVITY_NEIGHBORS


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
    check_target(adata, key_added)
    ks = checks.neighborhood_sizes(n_neighbors, CONNECTIVITY_NEIGHBORS, adata.n_obs)
    seeds, threads = checks.seeds(random_state, n_seeds), Threads(n_jobs, progress)
    embeddings = find_embeddings(adata, use_rep, n_pcs, metric, threads)
    search = Search(embeddings.metric, exact, random_state)

    rows = []
    for name, seed, points in embeddings.each(seeds, threads):
        counts = components_by_k(find_neighbors(points, ks[-1], search, threads), ks)
        rows += [(name, seed, k, count) for k, count in zip(ks, counts, strict=True)]
    table = pd.DataFrame(rows, columns=["embedding", "seed", "n_neighbors", "n_components"])

    params: dict[str, Any] = {
        "n_neighbors": ks,
        "use_rep": list(table["embedding"].unique()),
        "n_pcs": n_pcs,
        "n_seeds": n_seeds,
    }
    params |= {"metric": search.metric, "exact": exact, "random_state": random_state}
    return store(
        adata,
        key_added,
        Result("tl.knn_connectivity", params, {"source": embeddings.sentence}, tables={"components": table}),
        copy=copy,
    )
