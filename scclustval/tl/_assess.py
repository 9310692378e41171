"""One call that recommends a clustering."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from anndata import AnnData

from .._anndata import Result, as_categorical, check_target, consensus_columns, read, store, warn_if_different
from .._clustering import Algorithm, Method
from .._core import Distances, Threads, checks, distances_between, logger, shared_docs
from .._runs import Directory, Runner
from .._stability import (
    SubsampleJob,
    Trial,
    assessment,
    check_resolutions,
    choose_resolutions,
    evidence,
    search_for_subsamples,
)
from ._assess_setup import default_setup, searched_setup

_SEARCH_SEEDS = 10


@shared_docs
def assess(
    adata: AnnData,
    *,
    search: bool = False,
    resolutions: Iterable[float] | None = None,
    n_seeds: int = 20,
    n_subsamples: int = 20,
    fraction: float = 0.8,
    neighbors_key: str | None = None,
    obsp: str | None = None,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    n_neighbors: int | None = None,
    layer: str | None = None,
    mask_var: Any = None,
    algorithm: Algorithm = "leiden",
    objective: str = "modularity",
    n_iterations: int = 2,
    flavor: str = "numba",
    use_weights: bool = True,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    client: Any = None,
    checkpoint: Directory | None = None,
    key_added: str = "assess",
    copy: bool = False,
) -> AnnData | None:
    """Find every number of clusters that is stable, and recommend one.

    A clustering is stable if its mean ECC across seeds is at least 0.9, each cluster's median Jaccard
    index in subsamples at least 0.85, and its H+ at most 0.4. None counts unless, in one of them, a
    valley of half the density sets some cluster off from all others. The finest stable clustering is
    recommended, or the stable one with a cluster fewer if its H+ is lower by over 0.005.

    Clusters of under five cells neither count nor fail a clustering.
    Stable does not mean biologically real: a batch effect is stable too.

    The user's graph is assessed if there is one. Otherwise one is built from the stored PCA, or from a
    new PCA of 2,000 variable genes; counts are log-normalised in a working copy.

    Parameters
    ----------
    {adata}
    search
        First choose the genes and then the graph with the highest ECC, as ClustAssess does, instead of
        using the stored ones. `use_rep` and `n_neighbors` fix their part of the choice.
    resolutions
        By default 21 from 0.04 to 4, evenly spaced on a log scale.
    n_seeds, n_subsamples
        The most runs that a candidate gets. One whose verdict is clear gets fewer.
    fraction
        The share of the cells in each subsample.
    {graph}
    {rebuild}
    layer, mask_var
        Make a new PCA from this layer or these genes, and a new graph unless one is named.
    {algorithm}
    {method}
    {random_state}
    {threads}
    {runner}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K_labels]`, `obs[K_ecc]`, `obs[K_hplus]`
        The recommended labels, and each cell's ECC and H+. If nothing is stable: one cluster, and NaN.
    `obsm[K_labels_by_k]`, `obsm[K_ecc_by_k]`, `obsm[K_hplus_by_k]`
        The same for every candidate, a column for each k.
    `obsm[K_pca]`; `obsp[K_connectivities]`, `obsp[K_distances]`
        The PCA and the graph, only if they were made here. `neighbors_key=K` then selects the graph.
    `uns[K]`
        `n_clusters`, `stable` and `resolution`; the tables `candidates` (ranked, each with the `reason` for
        its verdict), `clusters`, `splits` and `runs`; and `genes` if a PCA was made. With `search`, also the
        chosen `feature_set`, `n_features`, `n_neighbors` and `kind`, and the tables `by_step` and `by_graph`.

    Examples
    --------
    >>> import scclustval as scv
    >>> adata = scv.datasets.simulate(600, n_types=4)
    >>> scv.tl.assess(adata, progress=False)
    >>> adata.uns["assess"]["n_clusters"]
    4
    """
    check_target(adata, key_added, inputs=[neighbors_key, str(use_rep).removesuffix("_pca")])
    seeds = checks.seeds(random_state, n_seeds, minimum=2)
    subsample_seeds = checks.seeds(random_state, n_subsamples, "n_subsamples")
    resolutions, fraction = check_resolutions(resolutions), checks.number("fraction", fraction, maximum=1)
    method = Method(algorithm, objective, n_iterations, flavor, use_weights)
    runner = Runner(n_jobs, progress, client, checkpoint)
    threads, given = runner.threads, {"use_rep": use_rep, "n_pcs": n_pcs, "n_neighbors": n_neighbors}
    is_named = neighbors_key is not None or obsp is not None
    if search and is_named:
        raise ValueError("`search=True` chooses the graph, so it takes neither `neighbors_key` nor `obsp`.")
    starts_anew = search or layer is not None or mask_var is not None
    has_graph = is_named or (not starts_anew and "connectivities" in adata.obsp)
    adjacency = read.graph(adata, neighbors_key, obsp) if has_graph else None

    if search:
        setup = searched_setup(
            adata, Trial(None, seeds[:_SEARCH_SEEDS], method, runner), layer, mask_var, **given
        )
    else:
        recorded = read.graph_settings(adata, neighbors_key, obsp) if has_graph else {}
        setup = default_setup(adata, recorded, random_state, layer, mask_var, progress, **given)
    plan = setup.plan
    result = Result("tl.assess", plan.params | method.params, summary=setup.chosen)
    if setup.pca is not None:
        result.obsm[f"{key_added}_pca"] = setup.pca
        result.params |= {"use_rep": f"{key_added}_pca", "n_pcs": setup.pca.shape[1]}
    neighbors = search_for_subsamples(plan.points, plan.recipe, fraction, plan.search, threads)
    if adjacency is None:
        adjacency = plan.recipe.build(neighbors).adjacency
        result.add_graph(key_added, adjacency, neighbors.nearest(plan.recipe.n_neighbors))
    else:
        warn_if_different(adjacency, neighbors, plan.recipe)

    grid = choose_resolutions(resolutions, method, adjacency, assessment.DEFAULT_RESOLUTIONS)
    job = SubsampleJob(neighbors, plan.recipe, fraction, method)
    candidates, runs = assessment.assess(
        adjacency, plan.points, plan.search.metric, job, grid, seeds, subsample_seeds, runner
    )
    _record(
        result,
        key_added,
        candidates,
        distances_between(plan.points, plan.search.metric),
        random_state,
        threads,
    )

    result.tables |= setup.tables | {"runs": runs}
    result.params |= {"search": search, "resolutions": grid, "n_seeds": n_seeds, "n_subsamples": n_subsamples}
    result.params |= {"fraction": fraction, "neighbors_key": neighbors_key, "obsp": obsp, "layer": layer}
    result.params |= {"mask_var": read.mask_name(mask_var), "random_state": random_state}
    return store(adata, key_added, result, copy=copy)


def _record(
    result: Result,
    key: str,
    candidates: Sequence[assessment.Candidate],
    distances: Distances,
    seed: int,
    threads: Threads,
) -> None:
    """Lay out the verdict and the evidence."""
    best = assessment.recommend(candidates)
    clusters, cell_hplus = evidence.describe_clusters(
        candidates, best.k if best else 1, distances, seed, threads
    )
    if best:
        logger.info("The recommended clustering has %d clusters", best.k)
        labels, ecc, hplus = best.consensus.labels, best.consensus.ecc, cell_hplus[best.k]
    else:
        logger.warning("No clustering is stable, so all cells get one label")
        labels = np.zeros(distances.n_cells, np.uint8)
        ecc, hplus = np.full((2, distances.n_cells), np.nan)
    result.summary |= {"stable": best is not None, "n_clusters": best.k if best else 1}
    result.summary["resolution"] = best.resolution if best else np.nan
    result.tables |= {
        "candidates": assessment.rank(candidates),
        "clusters": clusters,
        "splits": evidence.splits(candidates),
    }
    result.obs |= {f"{key}_labels": as_categorical(labels), f"{key}_ecc": ecc, f"{key}_hplus": hplus}
    columns = consensus_columns(key, {candidate.k: candidate.consensus for candidate in candidates})
    result.obsm |= {
        f"{name}_by_k": values for name, values in (columns | {f"{key}_hplus": cell_hplus}).items()
    }
