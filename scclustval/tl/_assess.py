"""One call that recommends a clustering."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._advice import Assessment, assess_cells, assessment_tables, find_sample_columns
from .._anndata import (
    Annotations,
    Request,
    Result,
    Source,
    StoredAssessment,
    as_categorical,
    best_genes,
    check_target,
    find_source,
    possible_samples,
    read,
    read_covariates,
    store,
)
from .._clustering import Algorithm, Flavor, Method, Objective
from .._core import checks, logger, shared_docs, warn
from .._evidence import RunPlan, gather_evidence
from .._graphs import Rebuilt, Resampler
from .._runs import Directory, Runner
from .._stability import Trial, check_resolutions
from ._advising import N_MARKERS, Gathered, advice_summary, announce, describe_genes, measure
from ._assess_search import Searched, search_source

_SEARCH_SEEDS = 10


@shared_docs
def assess(
    adata: AnnData,
    *,
    batch_key: str | Sequence[str] | None = None,
    condition_key: str | None = None,
    qc_keys: str | Sequence[str] | None = None,
    gene_symbols: str | None = None,
    gene_sets: Mapping[str, str | Sequence[str]] | None = None,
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
    objective: Objective = "modularity",
    n_iterations: int = 2,
    flavor: Flavor = "numba",
    use_weights: bool = True,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    client: Any = None,
    checkpoint: Directory | None = None,
    key_added: str = "assess",
    copy: bool = False,
) -> AnnData | None:
    """Build a tree of clusters with evidence for each boundary, and recommend a level of it.

    Each boundary is judged by itself: do runs on subsamples, at many resolutions, draw it again, and does
    the density drop across it? So a clean type is found even beside a gradient, and types of different
    sizes need not share a resolution. Three nested levels are cut from the tree, because how finely to
    label is the analyst's choice. The fine one never merges across a gap, and the recommended one only where
    batches explain it. The clusters of each level get the verdicts of :func:`audit`.

    :func:`~scclustval.get.summary` gives the verdict as text, which is also shown from
    `sc.settings.verbosity = 2`.

    `stable` is False if no boundary has a gap. The labels are then reproducible stretches of a continuum,
    or a single cluster. A batch effect has a gap too: with `batch_key`, a boundary that only batches draw
    is merged at the recommended level, and kept at the fine one.

    The user's graph is assessed if there is one and no argument asks for another. Otherwise one is built
    from the stored PCA, or from a new PCA of 2,000 variable genes. See :doc:`/integrated`.

    Parameters
    ----------
    {adata}
    {annotations}
    search
        First choose the genes and then the graph with the highest ECC, as ClustAssess does, instead of
        using the stored ones. `use_rep` and `n_neighbors` fix their part of the choice.
    resolutions
        By default 21 from 0.04 to 4, evenly spaced on a log scale. The highest gives the tree's leaves.
        Others are weighted to stand for these, and get a warning if they leave much of that range out.
    n_seeds, n_subsamples
        The most seeds for a clustering's ECC, and the most subsamples for the tree. Above 50,000 cells,
        at most six of each are used, and above 500,000 four.
    fraction
        The share of the cells in each subsample.
    {graph}
    {rebuild}
    layer, mask_var
        Make a new PCA from this layer or these genes, and a new graph unless one is named. Markers come
        from all genes of this layer; by default, of the least processed of `X`, a counts layer and `raw`.
    {algorithm}
    {method}
    {random_state}
    {threads}
    {runner}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K_labels]`, `obs[K_coarse]`, `obs[K_fine]`
        The recommended labels, and the levels above and below them.
    `obs[K_agreement]`
        How far independent runs, at the resolution that comes closest, give each cell the companions that
        the recommended labels give it: from 0 to 1. NaN if there is one cluster, as are the next two.
    `obs[K_ecc]`, `obs[K_hplus]`
        How far those runs agree with each other on the cell (ECC), and its H+.
    `obsm[K_labels_by_k]`, `obsm[K_ecc_by_k]`, `obsm[K_hplus_by_k]`
        The labels and those two for every cut of the tree, a column for each k.
    `obsm[K_pca]`; `obsp[K_connectivities]`, `obsp[K_distances]`
        The PCA and the graph, only if they were made here. `neighbors_key=K` then selects the graph.
    `uns[K]`
        `n_clusters`, `n_coarse`, `n_fine`, `stable`, that `resolution`, the `source`, the `rules_revision`,
        `n_samples`, whether samples and types are `confounded`, and the checks that were `skipped`, with a
        `note`. The tables `candidates` (a row for each cut),
        `clusters` and `markers` (for each cluster of each cut), `splits` (the tree; rows with `is_split`
        hold a boundary's evidence, genes and `reason`) and `runs`; and `genes` if a PCA was made.
        With `search`, also the chosen `feature_set`, `n_features`, `n_neighbors` and `kind`, and the tables
        `by_step` and `by_graph`.

    Examples
    --------
    >>> import scclustval as ccv
    >>> adata = ccv.datasets.simulate(600, n_types=4)
    >>> ccv.tl.assess(adata, progress=False)
    >>> adata.uns["assess"]["n_clusters"]
    4
    """
    check_target(adata, key_added, inputs=[neighbors_key, str(use_rep).removesuffix("_pca")])
    method = Method(algorithm, objective, n_iterations, flavor, use_weights)
    result, _ = assessment_result(
        adata,
        Request("all", neighbors_key, obsp, use_rep, n_pcs, n_neighbors, layer=layer, mask_var=mask_var),
        RunPlan(random_state, n_subsamples, fraction, check_resolutions(resolutions), method),
        Runner(n_jobs, progress, client, checkpoint),
        Annotations(batch_key, condition_key, qc_keys, gene_symbols, gene_sets),
        key=key_added,
        search=search,
        n_seeds=n_seeds,
    )
    copied = store(adata, key_added, result, copy=copy)
    announce(StoredAssessment(adata if copied is None else copied, key_added).summary())
    return copied


def assessment_result(
    adata: AnnData,
    request: Request,
    plan: RunPlan,
    runner: Runner,
    named: Annotations,
    *,
    key: str,
    search: bool,
    n_seeds: int,
) -> tuple[Result, Gathered]:
    """Compute what `assess` stores. An audit of the same cells can reuse the evidence."""
    seeds = checks.seeds(plan.random_state, n_seeds, minimum=2)
    plan.check(adata.n_obs)
    covariates = read_covariates(adata, named)
    if search:
        searched = search_source(adata, request, Trial(None, seeds[:_SEARCH_SEEDS], plan.method, runner))
    else:
        searched = Searched(find_source(adata, request, runner.threads), {}, {})
    source, values = searched.source, None
    with _without_unusable_genes():
        values = best_genes(adata, request.layer, runner.threads)
    genes = describe_genes(adata, values, named)

    with gather_evidence(source.space, plan, runner) as evidence:
        measurements = measure(None, evidence.leaves, covariates)
        with _without_unusable_genes():
            measurements = measure(genes, evidence.leaves.astype(np.int32), covariates)
        found = assess_cells(evidence, measurements, seeds, runner.threads)
    columns = {} if covariates.batches else possible_samples(adata, named.columns)
    sample_columns = find_sample_columns(
        evidence, columns, (found.boundaries.geometry, found.tree.recommended)
    )

    params: dict[str, Any] = {"search": search, "resolutions": evidence.resolutions, "n_seeds": n_seeds}
    params |= {"layer": request.layer, "mask_var": read.mask_name(request.mask_var)} | named.params
    params |= request.graph_params | plan.params | source.params | plan.method.params
    summary = advice_summary(
        source, genes, measurements, sample_columns, is_confounded=found.tree.is_confounded
    )
    tables = assessment_tables(found, N_MARKERS)
    result = Result("tl.assess", params, summary | searched.summary, searched.tables | tables)
    _record_what_was_made(result, key, source, evidence.resampler, evidence.adjacency)
    _record(result, key, found, adata.n_obs)
    return result, Gathered(evidence, sample_columns)


@contextmanager
def _without_unusable_genes() -> Iterator[None]:
    """Go on with a warning if the values cannot be used, since the tree can do without genes."""
    try:
        yield
    except ValueError as error:
        warn(f"The genes were not compared. {error}")


def _record_what_was_made(
    result: Result, key: str, source: Source, resampler: Resampler, adjacency: sparse.csr_matrix
) -> None:
    """Include the PCA and the graph, unless they were the user's."""
    if source.coordinates and source.coordinates.genes is not None:
        result.obsm[f"{key}_pca"], result.params["use_rep"] = source.points, f"{key}_pca"
        result.tables["genes"] = pd.DataFrame({"gene": source.coordinates.genes})
    if source.graph is None and isinstance(resampler, Rebuilt):
        result.add_graph(key, adjacency, resampler.neighbors.nearest(resampler.recipe.n_neighbors))


def _record(result: Result, key: str, found: Assessment, n_cells: int) -> None:
    """Lay out the levels and the evidence."""
    levels, cuts = found.tree.levels, found.cuts
    best, undefined = cuts.get(levels.recommended), np.full(n_cells, np.nan)
    result.summary |= {
        "stable": found.tree.has_gap(levels.recommended),
        "n_clusters": levels.recommended,
        "n_coarse": levels.coarse,
        "n_fine": levels.fine,
        "resolution": best.resolution if best else np.nan,
    }
    if not result.summary["stable"] and not found.tree.is_confounded:
        logger.warning("No clustering is stable: no boundary between types has a gap")
    for name, k in (("labels", levels.recommended), ("coarse", levels.coarse), ("fine", levels.fine)):
        result.obs[f"{key}_{name}"] = as_categorical(cuts[k].labels if k > 1 else np.zeros(n_cells, np.uint8))
    result.obs[f"{key}_ecc"] = best.ecc if best else undefined
    result.obs[f"{key}_agreement"] = best.agreement if best else undefined
    result.obs[f"{key}_hplus"] = best.cell_hplus if best else undefined
    result.obsm |= {
        f"{key}_labels_by_k": {k: as_categorical(cut.labels) for k, cut in cuts.items()},
        f"{key}_ecc_by_k": {k: cut.ecc for k, cut in cuts.items()},
        f"{key}_hplus_by_k": {k: cut.cell_hplus for k, cut in cuts.items()},
    }
