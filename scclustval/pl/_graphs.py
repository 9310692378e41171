"""Plots that compare graphs."""

from typing import Literal

from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._anndata import StoredStep
from .._core import shared_docs
from .._stability import STABLE_ECC, neighbors_name
from ._boxes import boxes, by_setting
from ._figure import Panel, draw_one, draw_panels, load_step
from ._lines import lines
from ._style import legend_above, mark_setting


@shared_docs
def knn_connectivity(
    adata: AnnData, key: str = "knn_connectivity", *, ax: Axes | None = None, show: bool | None = None
) -> Axes | None:
    """Draw the number of connected components against the number of neighbours.

    For recomputed UMAPs, the line is the median over the seeds and the band their range.

    Parameters
    ----------
    {adata}
    {step}
    {axes}
    """
    return draw_one(connectivity_panel(load_step(adata, key, "connectivity")), ax, show)


def connectivity_panel(stored: StoredStep) -> Panel:
    """Make the line of each embedding."""
    table, ylabel = stored.table("components"), "pieces of the graph"
    curves = lines(
        table,
        "n_neighbors",
        "n_components",
        "embedding",
        "neighbours",
        ylabel,
        log=True,
        has_legend=not stored.chosen,
    )

    def draw(ax: Axes) -> None:
        curves.draw(ax)
        for size in table["n_neighbors"]:
            if stored.chosen == neighbors_name(size):
                role = "fewest to use" if stored.role == "chosen" else stored.role
                legend_above(ax, [mark_setting(ax, size, size / 6)], [role])

    return curves._replace(draw=draw)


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
    {step}
    kind
        Draw only `"ecc"` or `"k"`.
    {panels}
    """
    return draw_panels(graph_panels(load_step(adata, key, "graph")), kind, ax, show)


def graph_panels(stored: StoredStep) -> dict[str, Panel]:
    """Make the boxes of the ECC, and the lines of k: over the seeds, or over a pipeline's resolutions."""
    by_graph = stored.table("by_graph")
    means, marked = by_setting(stored, by_graph, ["embedding", "kind", "n_neighbors"])
    runs = by_graph if stored.is_of_pipeline else stored.table("runs")
    means, runs = (
        table.assign(
            graph=table["kind"] if stored.is_of_pipeline else table["kind"] + " on " + table["embedding"]
        )
        for table in (means, runs)
    )
    return {
        "ecc": boxes(
            means,
            "n_neighbors",
            "neighbours",
            hue="graph",
            guides=[STABLE_ECC],
            marked=marked,
            is_zoomed=True,
        ),
        "k": lines(runs, "n_neighbors", "k", "graph", "neighbours", "number of clusters (median, range)"),
    }
