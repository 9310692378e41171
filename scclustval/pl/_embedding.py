"""Cells on an embedding."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._anndata import Stored, read
from .._core import encode
from ._figure import Panel
from ._names import Named
from ._style import BLUE, SCORE_COLORMAP, cluster_colors, colorbar, legend, plain

_MAX_LEGEND_ENTRIES = 54


def score_panel(stored: Stored, basis: str | None, label: str, maximum: float = 1) -> Panel:
    """Show a result's per-cell score on the embedding, or as a histogram if there is none."""
    scores, title = stored.obs(), f"mean {stored['mean']:.3g}"

    def histogram(ax: Axes) -> None:
        ax.hist(scores.dropna(), bins=40, range=(0, maximum), color=BLUE)
        ax.set(xlabel=label, ylabel="cells", title=title)

    panels = scores_on_embedding(stored.adata, scores, basis, label, title, best=maximum)
    return panels.get("embedding", Panel(histogram))


def scores_on_embedding(
    adata: AnnData,
    scores: pd.Series,
    basis: str | None,
    label: str,
    title: str = "",
    *,
    worst: float = 0,
    best: float = 1,
) -> dict[str, Panel]:
    """Make the panel "embedding", with the worst cells on top; or none, if there is no embedding."""
    if (found := read.basis(adata, basis)) is None:
        return {}
    name, points = found
    values = scores.to_numpy(dtype=float)
    order = np.argsort(np.nan_to_num(values * (worst - best), nan=-np.inf), kind="stable")

    def draw(ax: Axes) -> None:
        dots = scatter_cells(
            ax, name, points[order], c=values[order], vmin=min(worst, best), vmax=max(worst, best),
            cmap=SCORE_COLORMAP if worst < best else f"{SCORE_COLORMAP}_r", plotnonfinite=True,
        )  # fmt: skip
        dots.set_cmap(dots.get_cmap().with_extremes(bad="0.85"))
        colorbar(ax, dots, label)
        ax.set_title(plain(title), fontsize="medium")

    return {"embedding": Panel(draw)}


def labels_on_embedding(adata: AnnData, column: pd.Series, basis: str | None, title: str) -> dict[str, Panel]:
    """Make the panel "labels" for a categorical column, with a legend; or none, if there is no embedding."""
    if (found := read.basis(adata, basis)) is None:
        return {}
    names = [str(name) for name in column.cat.categories]
    colors = cluster_colors(adata, str(column.name), names)

    def draw(ax: Axes) -> None:
        scatter_clusters(ax, *found, column, dict(zip(names, colors, strict=True)))
        if len(names) <= _MAX_LEGEND_ENTRIES:
            legend(ax, [Line2D([], [], marker="o", linestyle="", color=color) for color in colors], names)
        ax.set_title(plain(title), fontsize="medium")

    return {"labels": Panel(draw, 5.0 + 0.6 * (min(len(names), _MAX_LEGEND_ENTRIES) // 19))}


def scatter_clusters(
    ax: Axes, name: str, points: np.ndarray, column: pd.Series, colors: Mapping[str, Any], alpha: float = 1
) -> list[Named]:
    """Draw the clusters that have a colour, the small ones on top, over the other cells in grey."""
    labels, is_placed = encode(column, "The labels"), ~np.isnan(points[:, 0])
    clusters = [
        Named(cluster, colors[cluster], points[(labels.codes == code) & is_placed])
        for code, cluster in enumerate(labels.names)
        if cluster in colors
    ]
    is_other = ~np.append(np.isin(labels.names, list(colors)), False)[labels.codes] & is_placed
    if is_other.any():
        scatter_cells(ax, name, points[is_other], color="0.88", n_cells=len(points))
    for cluster in sorted(clusters, key=lambda cluster: -len(cluster.points)):
        scatter_cells(ax, name, cluster.points, color=cluster.color, n_cells=len(points), alpha=alpha)
    return clusters


def scatter_cells(ax: Axes, name: str, points: np.ndarray, n_cells: int | None = None, **style: Any) -> Any:
    """Draw cells as dots whose size suits their number."""
    size = np.clip(25_000 / (n_cells or len(points)), 0.4, 24)
    ax.set(xlabel=plain(f"{name} 1"), ylabel=plain(f"{name} 2"), xticks=[], yticks=[])
    return ax.scatter(points[:, 0], points[:, 1], s=size, linewidths=0, rasterized=True, **style)
