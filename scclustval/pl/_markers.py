"""The dot plot of the markers."""

from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._advice import MAX_DOT_GENES
from .._anndata import DotPlot, load_advice, read_dot_plot
from .._core import checks, shared_docs
from ._figure import Panel, draw_one
from ._style import name_ticks, plain, shortened

_LARGEST_DOT = 130  # in square points
DOT_COLORMAP = "Reds"


@shared_docs
def markers(
    adata: AnnData,
    key: str | None = None,
    *,
    level: str | int = "recommended",
    n_genes: int = 3,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw a dot plot, in scanpy's style, of the genes that set each cluster apart.

    Each cluster gives, in turn, its best marker against all other cells and its best against the nearest
    cluster, so that subtypes are told apart too. A gene is shown once. Its colour runs from its lowest to its
    highest cluster, as with `standard_scale="var"` in :func:`scanpy.pl.dotplot`.

    Parameters
    ----------
    {adata}
    key
        The `key_added` of an assessment or an audit. By default `"assess"`, or `"audit"` if only that is
        stored.
    level
        For an assessment: `"coarse"`, `"recommended"` or `"fine"`.
    n_genes
        The most genes for each cluster, up to five. The table `markers` lists more.
    {axes}
    """
    checks.integer("n_genes", n_genes, minimum=1, maximum=MAX_DOT_GENES)
    stored = load_advice(adata, key)
    stored.warn_if_stale()
    plot = read_dot_plot(stored, level, n_genes)
    n_clusters, n_columns = plot.means.shape
    longest = max(len(shortened(name)) for name in plot.means.index)
    width, height = 2.4 + 0.075 * longest + 0.19 * n_columns, max(1.4 + 0.24 * n_clusters, 3.2)
    return draw_one(Panel(partial(_dots, plot), width, height), ax, show)


def _dots(plot: DotPlot, ax: Axes) -> None:
    (n_clusters, n_genes), has_shares = plot.means.shape, plot.shares.notna().any(axis=None)
    rows, columns = np.indices(plot.means.shape).reshape(2, -1)
    scaled = ((plot.means - plot.means.min()) / (plot.means.max() - plot.means.min())).fillna(0)
    dots = ax.scatter(
        columns,
        rows,
        _LARGEST_DOT * plot.shares.fillna(1).to_numpy().ravel(),
        scaled.to_numpy().ravel(),
        cmap=DOT_COLORMAP,
        vmin=0,
        vmax=1,
        edgecolors="0.3",
        linewidths=0.3,
    )
    for start in np.flatnonzero(~pd.Index(plot.owners).duplicated())[1:]:
        ax.axvline(start - 0.5, color="0.88", linewidth=0.8, zorder=0)
    ax.set_xticks(range(n_genes), map(plain, plot.means.columns), rotation=90, style="italic", size="small")
    name_ticks(ax, "y", list(plot.means.index), most=n_clusters)
    ax.set(xlabel="gene", ylabel="cluster", xlim=(-0.7, n_genes - 0.3), ylim=(n_clusters - 0.3, -0.7))
    bar = ax.figure.colorbar(
        dots, ax=ax, ticks=[0, 1], shrink=0.4, aspect=10, anchor=(0, 0), pad=0.15 / n_genes
    )
    bar.set_label("mean expression,\nscaled for each gene", size="small")
    bar.ax.grid(visible=False)
    if has_shares:
        shares = (0.25, 0.5, 1)
        handles = [
            Line2D([], [], ls="", marker="o", ms=np.sqrt(_LARGEST_DOT * s), color="0.5") for s in shares
        ]
        ax.legend(
            handles,
            [f"{share:.0%}" for share in shares],
            title="cells with the gene",
            loc="lower right",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
            title_fontsize="small",
            ncols=len(shares),
            handletextpad=0.1,
            columnspacing=0.8,
            borderaxespad=0.1,
        )
