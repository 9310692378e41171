"""Plots of Gram features and Gram clustering."""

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
        groupby = next(
            (name for name in (stored.params["groupby"], "gram_cluster") if name in adata.obs), None
        )
    matrix = np.asarray(stored.obsm())
    cells = np.flatnonzero(~np.isnan(matrix[:, 0]))
    codes, names = encode(
        read.labels(adata, groupby, "groupby") if groupby else np.zeros(adata.n_obs), "`groupby`"
    )
    order = np.argsort(codes[cells], kind="stable")[:: -(-len(cells) // _MAX_ROWS)]
    is_full = stored.params["n_comps"] is None
    # Columns are cells too, but only until someone subsets or reorders the rows.
    is_square = is_full and stored["order_digest"] == cells_digest(adata, ordered=True)
    shown = (
        matrix[np.ix_(cells[order], order)] if is_square else matrix[cells[order], : -1 if is_full else None]
    )
    present, starts, sizes = np.unique(codes[cells[order]], return_index=True, return_counts=True)

    def draw(ax: Axes) -> None:
        limit = np.quantile(np.abs(shown), 0.99) or 1
        extent = (0.5, shown.shape[1] + 0.5, len(shown) + 0.5, 0.5)
        image = ax.imshow(shown, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto", extent=extent)
        colorbar(ax, image, "inner product" if is_full else "score")
        ax.set(xlabel="cells" if is_full else "component", ylabel=plain(groupby or "cells"), yticks=[])
        ax.set_xticks([]) if is_full else integer_ticks(ax, "x")
        for edge in starts[1:] + 0.5:
            ax.axhline(edge, color="black", linewidth=0.5)
            if is_square:
                ax.axvline(edge, color="black", linewidth=0.5)
        if groupby and (named := (present >= 0) & (sizes >= len(shown) / 60)).any():
            name_ticks(ax, "y", list(names[present[named]]), (starts + sizes / 2 + 0.5)[named])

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
    name = stored.params["criterion"] if table["hockey_stick"].idxmin() == k else "bic"  # whichever decided
    values = table[name]

    def draw(ax: Axes) -> None:
        choice_curve(
            ax, values, k, "BIC (higher is better)" if name == "bic" else "hockey stick (lower is better)"
        )
        ax.set_title(f"chosen: K = {k}", fontsize="medium")

    return draw_one(Panel(draw), ax, show)
