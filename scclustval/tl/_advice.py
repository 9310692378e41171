"""The tools that say what to do: which clustering to use, which clusters to trust, and which integration."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from anndata import AnnData

from .._anndata.covariates import Annotations
from .._anndata.findings import store_and_announce
from .._anndata.read import read_clusters
from .._anndata.source import Request
from .._anndata.subsets import read_restriction
from .._anndata.write import check_target
from .._clustering.community import Algorithm, Flavor, Method, Objective
from .._core import checks
from .._core.docs import shared_docs
from .._evidence.gathering import RunPlan
from .._runs.runner import Directory, Runner
from .._stability.ensemble import check_resolutions
from ._study import N_MARKERS, Study


@shared_docs
def assess(
    adata: AnnData,
    *,
    batch_key: str | Sequence[str] | None = None,
    condition_key: str | None = None,
    qc_keys: str | Sequence[str] | None = None,
    gene_symbols: str | None = None,
    gene_sets: Mapping[str, str | Sequence[str]] | None = None,
    restrict_to: tuple[str, Sequence[Any]] | None = None,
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
    counts_layer: str | None = None,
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

    The cells are clustered very finely, and the pieces are joined into a tree. Each boundary in it is judged
    by itself: is there a gap between its two sides, and does clustering find it again in random subsamples of
    the cells? So large and small cell types need not share one resolution. You get three levels of the tree
    (coarse, recommended and fine), because how finely to label is your choice. The clusters of each level get
    the verdicts of :func:`audit`. :doc:`/tree` explains the method, which is our own and unpublished.

    :func:`~scclustval.get.summary` gives the result as text, which is also printed if
    `sc.settings.verbosity` is 2 or more.

    Groups that share their markers are joined at the recommended level, even across a gap. So are groups that
    differ only by batch, if you pass `batch_key`. The report lists these, and the fine level keeps them
    apart. If there is no gap anywhere, `stable` is False. The labels are then sections that clustering finds
    again, or one cluster.

    Your neighbour graph is used if you have one. Otherwise one is built from your PCA, or from a new PCA of
    2,000 variable genes. See :doc:`/integrated`.

    Parameters
    ----------
    {adata}
    {annotations}
    restrict_to
        A column of `obs` and some of its values, as in `("cell_type", ["T cell"])`. Only those cells are
        assessed, and get labels such as `"T cell,0"`. The others keep their label, and score NaN. The cells
        get a PCA of their own, from 1,000 genes that vary among them, with the components that stand out from
        noise. On integrated data, or with `use_rep`, they keep their coordinates; `source` says which.
    search
        First choose the genes and then the graph that give the most consistent clusters, as ClustAssess does,
        instead of using the stored ones. `use_rep` and `n_neighbors` fix their part of the choice.
    resolutions
        By default 21 from 0.04 to 4, evenly spaced on a log scale. The highest gives the tree's leaves.
        Others are weighted to stand for these, and get a warning if they leave much of that range out.
    n_seeds, n_subsamples
        How many seeds to try for the element-centric consistency (ECC), and how many subsamples to draw for
        the tree. Large data gets fewer of both: see :doc:`/rules`.
    fraction
        The share of the cells in each subsample.
    {graph}
    {rebuild}
    layer, mask_var
        Make a new PCA from this layer or these genes, and a new graph unless one is named. Markers then come
        from all genes of this layer.
    counts_layer
        The layer with the raw counts, for the markers and the checks. Unlike `layer`, it leaves the PCA and
        the graph as they are. By default, the least processed of `X`, the layers and `raw`.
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
    `obs[K_split]`
        Only if a recommended cluster is to be split: the labels, with "3" divided into "3,0", "3,1", ….
    `obs[K_agreement]`
        How well runs on subsamples agree with each cell's recommended cluster, at the resolution that suits
        that cluster: from 0 to 1. NaN if there is one cluster, as are the next two.
    `obs[K_ecc]`, `obs[K_hplus]`
        How well runs with other seeds agree with each other on the cell, at the one `resolution` that comes
        closest to the labels (ECC; 1 is best), and its H+ (0 is best).
    `obsm[K_labels_by_k]`, `obsm[K_ecc_by_k]`, `obsm[K_hplus_by_k]`
        The labels and those two for every cut of the tree, a column for each k.
    `obsm[K_pca]`; `obsp[K_connectivities]`, `obsp[K_distances]`
        The PCA and the graph, only if they were made here. `neighbors_key=K` then selects the graph.
        With `restrict_to`, no graph is stored.
    `uns[K]`
        The `status` of the recommended level (`"pass"`, `"warn"` or `"fail"`), and its table of `problems`.
        `n_clusters`, `n_coarse`, `n_fine`, `stable`, that `resolution`, the mean `agreement`, the `source`,
        the `rules_revision`, `n_samples`, whether samples and types are `confounded`, and the checks that
        were `skipped`, with a `note`. The tables `candidates` (a row for each cut), `clusters`, `markers` and
        `boundaries` (of each level), `splits` (the tree; rows with `is_split` hold a fork's evidence, genes
        and `reason`) and `runs`; `histograms`, `batches`, `quality` and `expression`, which the plots and the
        report show; and `genes` if a PCA was made.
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
    check_target(adata, key_added, may_replace="tl.assess")
    annotations = Annotations(batch_key, condition_key, qc_keys, gene_symbols, gene_sets)
    restriction = None if restrict_to is None else read_restriction(adata, restrict_to)
    inputs = [*annotations.columns, restriction.column if restriction else None]
    for suffix in ("labels", "fine", "coarse", "ecc", "agreement", "hplus", "split"):
        check_target(adata, f"{key_added}_{suffix}", inputs=inputs)
    seeds = checks.seeds(random_state, n_seeds, minimum=2)
    method = Method(algorithm, objective, n_iterations, flavor, use_weights)
    study = Study(
        adata,
        Request("all", neighbors_key, obsp, use_rep, n_pcs, n_neighbors, None, layer, mask_var, counts_layer),
        annotations,
        RunPlan(random_state, n_subsamples, fraction, check_resolutions(resolutions), method),
        Runner(n_jobs, progress, client, checkpoint),
        restriction=restriction,
        search_seeds=seeds if search else None,
    )
    return store_and_announce(adata, key_added, study.assess(key_added, seeds), copy=copy)


@shared_docs
def audit(
    adata: AnnData,
    groupby: str,
    *,
    batch_key: str | Sequence[str] | None = None,
    condition_key: str | None = None,
    qc_keys: str | Sequence[str] | None = None,
    gene_symbols: str | None = None,
    gene_sets: Mapping[str, str | Sequence[str]] | None = None,
    layer: str | None = None,
    counts_layer: str | None = None,
    n_genes: int = N_MARKERS,
    n_subsamples: int = 20,
    fraction: float = 0.8,
    neighbors_key: str | None = None,
    obsp: str | None = None,
    use_rep: str | None = None,
    n_pcs: int | None = None,
    n_neighbors: int | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    client: Any = None,
    checkpoint: Directory | None = None,
    key_added: str = "audit",
    copy: bool = False,
) -> AnnData | None:
    """Say of each cluster whether it is real, and the one thing to do about it.

    The labels may come from anywhere: Leiden, Seurat, a classifier or annotation. A cluster is `distinct` if
    it is well separated from every neighbour, and `continuous` if it has no gap to one, but clustering finds
    that boundary again. Failing both, it is `graded` if it differs from the neighbour in genes, `arbitrary`
    if it does not, or `too small` to tell. Flags mark a cluster that is `mixed`, that a `batch` sets apart,
    that `differs_by_sample`, that looks like `doublets`, or is of `low_quality`. See :doc:`/verdicts`.

    :func:`~scclustval.get.summary` gives the findings as text, which is also printed if
    `sc.settings.verbosity` is 2 or more.

    Parameters
    ----------
    {adata}
    groupby
        The column of `obs` with the labels. It needs at least two clusters.
    {annotations}
    layer, counts_layer
        The layer with the raw counts; here the two mean the same. By default, the least processed of `X`, the
        layers and `raw`.
    n_genes
        The number of markers to list for each cluster, against its nearest neighbour and against the rest.
    n_subsamples, fraction
        How many subsamples to draw (large data gets fewer), and the share of the cells in each.
    {graph}
    {rebuild}
    {random_state}
    {threads}
    {runner}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K_labels]`
        The labels after merging only noise, under names such as `"0+4"`. The others keep theirs. No two
        clusters that differ in genes share a label.
    `obs[K_coarse]`
        The same after also joining the clusters that their markers do not set apart, even across a gap. This
        prunes a clustering that is too fine. Without usable genes, it merges across graded boundaries.
    `obs[K_doubt]`
        The share of each cell's neighbours in the graph that have another label than its own: from 0 to 1.
        Each neighbour counts by the weight of its edge.
    `obs[K_suggested]`
        For a cell that is probably mislabelled, the label that clearly leads among its neighbours. It is
        missing for all other cells, also for those that lie where two clusters overlap.
    `obs[K_split]`
        Only if a cluster is to be split: the labels, with "3" divided into "3,0", "3,1", ….
    `uns[K]`
        The `status` (`"pass"`, `"warn"` or `"fail"`), and the table of `problems`, the most urgent first.
        The tables `clusters` (with `verdict`, `action`, `nearest`, the flags and a `reason`), `boundaries`
        (with the genes on each), `joins` (what `obs[K_coarse]` joins across a gap),
        `confusions` (the pairs whose cells lie among each other), `markers`,
        `expression` (for the dot plot), `histograms`, `batches` and `quality`; the checks that were
        `skipped` because the data does not allow them, whose flags are False; a `note` on those; the
        `source`; the `rules_revision`; `n_samples`, and whether samples and types are `confounded`.

    Examples
    --------
    >>> import numpy as np, scclustval as ccv
    >>> adata = ccv.datasets.simulate(600, n_types=3)
    >>> halves = np.where((adata.obs["label"] == "type0") & (np.arange(600) < 300), "b", "")
    >>> adata.obs["mine"] = adata.obs["label"].astype(str) + halves
    >>> ccv.tl.audit(adata, "mine", progress=False)
    >>> adata.obs["audit_labels"].cat.categories.tolist()
    ['type0+type0b', 'type1', 'type2']
    """
    check_target(adata, key_added, inputs=[neighbors_key])
    annotations = Annotations(batch_key, condition_key, qc_keys, gene_symbols, gene_sets)
    for suffix in ("labels", "coarse", "doubt", "suggested", "split"):
        check_target(adata, f"{key_added}_{suffix}", inputs=[groupby, *annotations.columns])
    checks.integer("n_genes", n_genes, minimum=1)
    labels = read_clusters(adata, groupby)
    layer = counts_layer or layer
    study = Study(
        adata,
        Request("all", neighbors_key, obsp, use_rep, n_pcs, n_neighbors, counts_layer=layer, labels=groupby),
        annotations,
        RunPlan(random_state, n_subsamples, fraction),
        Runner(n_jobs, progress, client, checkpoint),
    )
    return store_and_announce(adata, key_added, study.audit(key_added, groupby, labels, n_genes), copy=copy)
