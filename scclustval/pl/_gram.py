"""Plots of Gram features and Gram clustering."""

import math

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .._anndata import read
from .._anndata.fields import cells_digest
from .._core.docs import shared_docs
from .._core.labels import encode
from ._charts import choice_curve
from ._figure import Panel, colorbar, draw_one, integer_ticks, load, name_ticks, plain

_MAX_ROWS = 1500  # more than a figure has pixels


@shared_docs
def gram(
    adata: AnnData,
    key: str = "X_gram",
    *,
    groupby: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw the Gram matrix, or its components, with the cells ordered by cluster.

    Parameters
    ----------
    {adata}
    {plot}
    groupby
        The column of `obs` to order by. By default that of `pp.gram`, else `gram_cluster` if it exists.
    {axes}
    """
    stored = load(adata, key, "pp.gram")
    if groupby is None:
        candidates = stored.params["groupby"], "gram_cluster"
        groupby = next((name for name in candidates if name in adata.obs), None)
    matrix = np.asarray(stored.obsm())
    cells = np.flatnonzero(~np.isnan(matrix[:, 0]))
    labels = read.labels(adata, groupby, "groupby") if groupby else np.zeros(adata.n_obs)
    codes, names = encode(labels, "`groupby`")
    order = np.argsort(codes[cells], kind="stable")[:: math.ceil(len(cells) / _MAX_ROWS)]
    is_full = stored.params["n_comps"] is None
    # Columns are cells too, but only until someone subsets or reorders the rows.
    is_square = is_full and stored["order_digest"] == cells_digest(adata, ordered=True)
    if is_square:
        shown = matrix[np.ix_(cells[order], order)]
    else:
        shown = matrix[cells[order], :-1] if is_full else matrix[cells[order]]
    clusters, starts, sizes = np.unique(codes[cells[order]], return_index=True, return_counts=True)
    is_named = (clusters >= 0) & (sizes >= len(shown) / 60)

    def draw(ax: Axes) -> None:
        limit = np.quantile(np.abs(shown), 0.99) or 1
        extent = (0.5, shown.shape[1] + 0.5, len(shown) + 0.5, 0.5)
        image = ax.imshow(shown, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", extent=extent)
        colorbar(ax, image, "inner product" if is_full else "score")
        ax.set(ylabel=plain(groupby or "cells"), yticks=[])
        if is_full:
            ax.set(xlabel="cells", xticks=[])
        else:
            ax.set(xlabel="component")
            integer_ticks(ax, "x")
        for edge in starts[1:] + 0.5:
            ax.axhline(edge, color="black", linewidth=0.5)
            if is_square:
                ax.axvline(edge, color="black", linewidth=0.5)
        if groupby and is_named.any():
            name_ticks(ax, "y", list(names[clusters[is_named]]), (starts + sizes / 2 + 0.5)[is_named])

    return draw_one(Panel(draw, 6, 4.8), ax, show)


@shared_docs
def gram_cluster(
    adata: AnnData, key: str = "gram_cluster", *, ax: Axes | None = None, show: bool | None = None
) -> Axes | None:
    """Draw the criterion against the number of clusters, and mark the choice.

    Parameters
    ----------
    {adata}
    {plot}
    {axes}
    """
    stored = load(adata, key, "tl.gram_cluster")
    table, k = stored.table("criterion").set_index("k"), stored["n_clusters"]
    deciding = stored.params["criterion"] if table["hockey_stick"].idxmin() == k else "bic"
    ylabel = "BIC (higher is better)" if deciding == "bic" else "hockey stick (lower is better)"
    return draw_one(choice_curve(table[deciding], k, ylabel, f"chosen: K = {k}"), ax, show)
