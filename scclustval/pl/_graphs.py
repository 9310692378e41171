"""Plots that compare graphs."""

from typing import Literal

from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._core import shared_docs
from ._boxes import boxes
from ._figure import draw_one, draw_panels, load
from ._lines import lines


@shared_docs
def knn_connectivity(
    adata: AnnData, key: str = "knn_connectivity", *, ax: Axes | None = None, show: bool | None = None
) -> Axes | None:
    """Draw the number of connected components against the number of neighbours.

    For recomputed UMAPs, the line is the median over the seeds and the band their range.

    Parameters
    ----------
    {adata}
    {plot}
    {axes}
    """
    table = load(adata, key, "tl.knn_connectivity").table("components")
    panel = lines(
        table, "n_neighbors", "n_components", "embedding", "neighbours", "connected components", log=True
    )
    return draw_one(panel, ax, show)


@shared_docs
def graph_stability(
    adata: AnnData,
    key: str = "graph_stability",
    *,
    kind: Literal["ecc", "k"] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw the ECC and the number of clusters of each graph against its number of neighbours.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        Draw only `"ecc"` or `"k"`.
    {panels}
    """
    stored = load(adata, key, "tl.graph_stability")
    by_graph, runs = (
        table.assign(graph=table["kind"] + " on " + table["embedding"])
        for table in map(stored.table, ("by_graph", "runs"))
    )
    panels = {
        "ecc": boxes(by_graph, "n_neighbors", "neighbours", hue="graph", guides=[0.9]),
        "k": lines(runs, "n_neighbors", "k", "graph", "neighbours", "number of clusters (median, range)"),
    }
    return draw_panels(panels, kind, ax, show)
