"""Element-centric comparison of stored clusterings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import metrics
from .._anndata import Result, check_target, read, store
from .._core import checks, encode, overlap_table, restrict, shared_docs
from .._errors import InputValueError


@shared_docs
def ecs(
    adata: AnnData,
    a: str,
    b: str,
    *,
    alpha: float = 0.9,
    scale_rows: bool = True,
    n_jobs: int | None = None,
    progress: bool = True,
    key_added: str = "ecs",
    copy: bool = False,
) -> AnnData | None:
    """Score how similarly two clusterings treat each cell: the element-centric similarity.

    Parameters
    ----------
    {adata}
    a, b
        Each is a column of labels in `obs`, or a cell × cluster matrix of memberships in `obsm`.
    alpha, scale_rows
        For memberships, as in :func:`scclustval.metrics.ecs`.
    {threads}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K]`
        The ECS, from 0 to 1.
    `uns[K]`
        Its `mean`, and for two columns of labels the table `contingency`.
    """
    check_target(adata, key_added, inputs=[a, b])
    first, second = read.clustering(adata, a, "a"), read.clustering(adata, b, "b")
    scores = metrics.ecs(first, second, alpha=alpha, scale_rows=scale_rows, n_jobs=n_jobs, progress=progress)
    result = Result(
        "tl.ecs",
        {"a": a, "b": b, "alpha": alpha, "scale_rows": scale_rows},
        summary={"mean": np.nanmean(scores), "source": read.describe_columns([a, b])},
        tables=_contingency(first, second, ~np.isnan(scores)),
        obs={key_added: scores},
    )
    return store(adata, key_added, result, copy=copy)


@shared_docs
def ecc(
    adata: AnnData,
    keys: Sequence[str],
    *,
    weights: Sequence[int] | None = None,
    alpha: float = 0.9,
    scale_rows: bool = True,
    n_jobs: int | None = None,
    progress: bool = True,
    key_added: str = "ecc",
    copy: bool = False,
) -> AnnData | None:
    """Score how consistently several clusterings treat each cell: the element-centric consistency.

    Parameters
    ----------
    {adata}
    keys
        Two or more columns of labels in `obs`, or matrices of memberships in `obsm`.
    weights
        How many times each clustering occurred.
    alpha, scale_rows
        For memberships, as in :func:`scclustval.metrics.ecs`.
    {threads}
    {store}

    Returns
    -------
    `None`, or the copy. Sets:

    `obs[K]`
        The ECC, from 0 to 1.
    `uns[K]`
        Its `mean`.
    """
    names = [keys] if isinstance(keys, str) else list(keys)
    check_target(adata, key_added, inputs=names)
    if len(names) < 2:
        raise InputValueError(
            f"`keys` must name at least two clusterings, but it has {checks.listing(names)}."
        )
    clusterings = [read.clustering(adata, name, "keys") for name in names]
    scores = metrics.ecc(
        clusterings, weights=weights, alpha=alpha, scale_rows=scale_rows, n_jobs=n_jobs, progress=progress
    )
    counts = None if weights is None else [int(weight) for weight in weights]
    params = {"keys": names, "weights": counts, "alpha": alpha, "scale_rows": scale_rows}
    summary = {"mean": np.nanmean(scores), "source": read.describe_columns(names)}
    result = Result("tl.ecc", params, summary, obs={key_added: scores})
    return store(adata, key_added, result, copy=copy)


def _contingency(first: Any, second: Any, scored: np.ndarray) -> dict[str, pd.DataFrame]:
    if first.ndim == 2 or second.ndim == 2:
        return {}
    table = overlap_table(restrict(encode(first, "`a`"), scored), restrict(encode(second, "`b`"), scored))
    return {"contingency": table.drop(columns="jaccard")}
