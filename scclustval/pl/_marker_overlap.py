"""The plot of marker overlap."""

from anndata import AnnData
from matplotlib.axes import Axes

from .._core import shared_docs
from ._embedding import score_panel
from ._figure import draw_one, load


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
