"""Clustering by the Gram matrix."""

from typing import Any

from anndata import AnnData

from .._anndata import read
from .._anndata.write import Result, as_categorical, call_params, check_target, store
from .._core import checks
from .._core.docs import shared_docs
from .._gram.features import MAX_FULL_CELLS, warn_unless_logged
from .._gram.mixture import Criterion, gmcluster
from .._gram.products import Standardised, Standardize
from .._runs.threads import Threads


@shared_docs
def gram_cluster(
    adata: AnnData,
    *,
    k_max: int = 20,
    n_clusters: int | None = None,
    criterion: Criterion = "hockey_stick",
    standardize: Standardize = True,
    max_cells: int = 2000,
    layer: str | None = None,
    mask_var: Any = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool = True,
    key_added: str = "gram_cluster",
    copy: bool = False,
) -> AnnData | None:
    """Cluster by the rows of the Gram matrix, and choose the number of clusters: GMcluster.

    The method is made for far more genes than cells or samples. It expects logged values, and needs
    neither PCA nor :func:`~scclustval.pp.gram`.

    Parameters
    ----------
    {adata}
    k_max
        Try 1 to this many clusters, but no more than a third of the cells: beyond that the variances
        collapse, and the likelihood grows without meaning.
    n_clusters
        Fit exactly this many clusters instead.
    criterion
        `"hockey_stick"`, the default of the authors' R package, or the paper's `"bic"`. The hockey stick
        can miss many faint clusters altogether, so where it finds only one, BIC decides.
    standardize
        As in :func:`~scclustval.pp.gram`.
    max_cells
        With more cells than this (at most 10,000), fit on a random sample of this size and assign each
        other cell to its likeliest cluster. A type too rare for the sample is then missed.
    {expression}
    {random_state}
    {threads}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K]`
        The labels.
    `uns[K]`
        `n_clusters`, and the table `criterion` with `k`, `bic` (highest is best) and `hockey_stick`
        (lowest is best).
    """
    params = call_params(locals())
    check_target(adata, key_added)
    checks.choice("criterion", criterion, ("hockey_stick", "bic"))
    n_fitted = min(adata.n_obs, checks.integer("max_cells", max_cells, minimum=2, maximum=MAX_FULL_CELLS))
    k_max = checks.integer("k_max", k_max, minimum=1)
    if n_clusters is None:
        ks = range(1, min(k_max, max(n_fitted // 3, 2), n_fitted - 1) + 1)
    else:
        n_clusters = checks.integer("n_clusters", n_clusters, minimum=1, maximum=n_fitted - 1)
        ks = range(n_clusters, n_clusters + 1)
    threads = Threads(n_jobs, progress)
    seed = checks.seed(random_state)
    data = Standardised(read.expression(adata, layer, mask_var), standardize=standardize)

    warn_unless_logged(read.rows(adata, layer))
    labels, table = gmcluster(data, ks, criterion, max_cells, seed, threads)

    where = "X" if layer is None else f'layers["{layer}"]'
    summary = {"n_clusters": int(labels.max()) + 1, "source": f"Based on the values in {where}, as they are."}
    obs = {key_added: as_categorical(labels)}
    result = Result("tl.gram_cluster", params, summary, tables={"criterion": table}, obs=obs)
    return store(adata, key_added, result, copy=copy)
