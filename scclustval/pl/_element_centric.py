"""Plots of element-centric scores."""

from anndata import AnnData
from matplotlib.axes import Axes

from .._core import shared_docs
from ._embedding import score_panel
from ._figure import draw_one, load
from ._heatmap import heatmap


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
