"""Plots of H+."""

from functools import partial
from typing import Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._anndata import Stored
from .._core import shared_docs
from ._boxes import boxes
from ._figure import Panel, draw_panels, load
from ._style import BLUE, ORANGE, cluster_colors, legend_above


@shared_docs
def hplus(
    adata: AnnData,
    key: str = "hplus",
    *,
    kind: Literal["distances", "clusters"] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw the distances within and between clusters, and the cells' scores by cluster.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        Draw only `"distances"` or `"clusters"`.
    {panels}
    """
    stored = load(adata, key, "tl.hplus")
    clusters, groupby = stored.table("clusters"), stored.params["groupby"]
    colors = cluster_colors(adata, groupby, list(clusters["cluster"]))
    panels = {
        "distances": Panel(partial(_distances, stored)),
        "clusters": boxes(
            clusters,
            "cluster",
            groupby,
            "H+ of each cell (lower is better)",
            score="hplus",
            colors=colors,
            guides=[0.5],
        ),
    }
    return draw_panels(panels, kind, ax, show)


def _distances(stored: Stored, ax: Axes) -> None:
    histogram = stored.table("histogram")
    edges = np.append(histogram["left"], histogram["right"].iloc[-1])
    areas = [
        ax.stairs(histogram[side], edges, fill=True, alpha=0.65, color=color)
        for side, color in (("within", BLUE), ("between", ORANGE))
    ]
    legend_above(ax, areas, ["within clusters", "between clusters"])
    ax.set(xlabel=f"{stored.params['metric']} distance", ylabel="share of pairs")
    name = "penalised H+" if stored.params["penalty"] else "H+"
    ax.set_title(f"{name} = {stored['value']:.3g}", fontsize="medium", pad=20)
