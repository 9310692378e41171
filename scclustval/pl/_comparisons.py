"""The plot of marker overlap."""

from typing import Any

import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle

from .._core.docs import shared_docs
from ._charts import heatmap
from ._embedding import score_panel
from ._figure import ORANGE, draw_one, legend_above, load


@shared_docs
def ecs(
    adata: AnnData,
    key: str = "ecs",
    *,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw the contingency table of two clusterings, coloured by the ECS of its cells.

    Memberships have no such table. For them, or if `basis` is given, draw the ECS on the embedding.

    Parameters
    ----------
    {adata}
    {plot}
    {basis}
    {axes}
    """
    stored = load(adata, key, "tl.ecs")
    if basis is not None or "contingency" not in stored.entry:
        return draw_one(score_panel(stored, basis, "ECS"), ax, show)
    titles = stored.params["a"], stored.params["b"]
    heading = f"mean ECS {stored['mean']:.3f}"
    return draw_one(heatmap(stored.table("contingency"), "ecs", "ECS", titles, heading), ax, show)


@shared_docs
def ecc(
    adata: AnnData,
    key: str = "ecc",
    *,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw each cell's ECC on the embedding, or as a histogram if there is none.

    Parameters
    ----------
    {adata}
    {plot}
    {basis}
    {axes}
    """
    return draw_one(score_panel(load(adata, key, "tl.ecc"), basis, "ECC"), ax, show)


# The inset of each direction's frame, its style and its legend entry.
_FRAMES: dict[str, tuple[float, dict[str, Any], str]] = {
    "class_to_cluster": (0.04, {"edgecolor": "black", "linewidth": 1.4}, "best cluster of a class"),
    "cluster_to_class": (0.13, {"edgecolor": ORANGE, "linewidth": 1.4}, "best class of a cluster"),
}


@shared_docs
def jscore(
    adata: AnnData, key: str = "jscore", *, ax: Axes | None = None, show: bool | None = None
) -> Axes | None:
    """Draw the Jaccard index of each class and cluster, framing the best matches in both directions.

    A column without a black frame is a stray cluster; a row with several orange ones is a split class.

    Parameters
    ----------
    {adata}
    {plot}
    {axes}
    """
    stored = load(adata, key, "tl.jscore")

    def mark(ax: Axes, classes: pd.Index, clusters: pd.Index) -> None:
        for _, match in stored.table("matches").iterrows():
            inset, style, _ = _FRAMES[match["direction"]]
            corner = (
                clusters.get_loc(match["cluster"]) - 0.5 + inset,
                classes.get_loc(match["class"]) - 0.5 + inset,
            )
            ax.add_patch(Rectangle(corner, 1 - 2 * inset, 1 - 2 * inset, fill=False, **style))
        keys = {name: Patch(fill=False, **style) for _, style, name in _FRAMES.values()}
        legend_above(ax, list(keys.values()), list(keys))

    titles = stored.params["truth"], stored.params["pred"]
    heading = f"J-score {stored['value']:.3f} (by chance {stored['baseline']:.3f})"
    panel = heatmap(stored.table("contingency"), "jaccard", "Jaccard index", titles, heading, mark)
    return draw_one(panel, ax, show)


@shared_docs
def marker_overlap(
    adata: AnnData,
    key: str = "marker_overlap",
    *,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw each cell's marker overlap on the embedding, or as a histogram if there is none.

    Parameters
    ----------
    {adata}
    {plot}
    {basis}
    {axes}
    """
    stored = load(adata, key, "tl.marker_overlap")
    if stored.params["measure"] == "count":
        return draw_one(score_panel(stored, basis, "shared markers", stored.params["n_genes"]), ax, show)
    return draw_one(score_panel(stored, basis, "marker overlap (Jaccard)"), ax, show)
