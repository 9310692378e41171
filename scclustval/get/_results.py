"""Stored tables, verdicts and clusterings."""

import pandas as pd
from anndata import AnnData

from .._anndata import Stored, StoredAssessment, StoredIntegrations, load_advice, stored_functions
from .._core import checks, shared_docs
from .._errors import InputKeyError

_LABELS_BY_K = {"tl.resolution_stability": "_labels", "tl.assess": "_labels_by_k"}


@shared_docs
def table(adata: AnnData, key: str, name: str) -> pd.DataFrame:
    """Return a copy of a stored table.

    Parameters
    ----------
    {adata}
    {plot}
    name
        The table, such as `"by_k"`. Each function lists the tables it stores.
    """
    return Stored(adata, key).table(name)


@shared_docs
def summary(adata: AnnData, key: str | None = None) -> str:
    """Return what an assessment, an audit or a comparison of integrations found, as text.

    Parameters
    ----------
    {adata}
    key
        The `key_added` of the result. By default `"assess"`, or `"audit"` if only that is stored.
    """
    is_comparison = key is not None and stored_functions(adata).get(key) == "tl.score_integrations"
    stored = StoredIntegrations(adata, key) if key and is_comparison else load_advice(adata, key)
    stored.warn_if_stale()
    return stored.summary().text


@shared_docs
def clustering(adata: AnnData, k: int, *, key: str | None = None) -> pd.Series:
    """Return the labels with `k` clusters, indexed by cell: a sweep's representative, or a cut of the tree.

    Parameters
    ----------
    {adata}
    k
        The number of clusters.
    key
        The `key_added` of :func:`~scclustval.tl.resolution_stability` or :func:`~scclustval.tl.assess`.
        By default the first of the two that is stored under its own name.
    """
    checks.integer("k", k, minimum=1)
    if key is None:
        key = "assess" if "assess" in adata.uns and "resolution_stability" not in adata.uns else None
    stored = Stored(adata, key or "resolution_stability", *_LABELS_BY_K)
    columns = stored.obsm(_LABELS_BY_K[stored["function"]])
    if k == 1 and stored["function"] == "tl.assess":
        return StoredAssessment(adata, stored.key).labels(1).rename("1").copy()
    if str(k) not in columns:
        found = checks.listing(map(int, columns), 40)
        raise InputKeyError(
            f"There is no clustering with k = {k}; there are {found}. "
            f"ccv.tl.resolution_stability(adata, n_clusters={k}) searches for one."
        )
    return columns[str(k)].copy()
