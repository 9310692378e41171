"""Cells on an embedding."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._anndata import Stored, read
from ._figure import Panel
from ._style import BLUE, SCORE_COLORMAP, cluster_colors, colorbar, legend, name_on_data, plain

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


def labels_on_embedding(
    adata: AnnData, column: pd.Series, basis: str | None, title: str, *, names_on_data: bool = False
) -> dict[str, Panel]:
    """Make the panel "labels" for a categorical column; or none, if there is no embedding."""
    if (found := read.basis(adata, basis)) is None:
        return {}
    labels = column.cat
    names = [str(name) for name in labels.categories]
    colors = cluster_colors(adata, str(column.name), names)

    def draw(ax: Axes) -> None:
        for code, color in enumerate(colors):  # small clusters come last, and so lie on top
            points = found[1][labels.codes == code]
            scatter_cells(ax, found[0], points, color=color, n_cells=adata.n_obs)
            if names_on_data and len(points):
                name_on_data(ax, *central_point(points), names[code], fill=color)
        if not names_on_data and len(names) <= _MAX_LEGEND_ENTRIES:
            legend(ax, [Line2D([], [], marker="o", linestyle="", color=color) for color in colors], names)
        ax.set_title(plain(title), fontsize="medium")

    legend_width = 0 if names_on_data else 0.6 * (min(len(names), _MAX_LEGEND_ENTRIES) // 19)
    return {"labels": Panel(draw, 5.0 + legend_width)}


def central_point(points: np.ndarray) -> tuple[float, float]:
    """Find the cell nearest to a cluster's median, which may itself lie in empty space."""
    x, y = points[np.abs(points - np.median(points, axis=0)).sum(axis=1).argmin()]
    return x, y


def scatter_cells(ax: Axes, name: str, points: np.ndarray, n_cells: int | None = None, **style: Any) -> Any:
    """Draw cells as dots whose size suits their number."""
    size = np.clip(25_000 / (n_cells or len(points)), 0.4, 24)
    ax.set(xlabel=plain(f"{name} 1"), ylabel=plain(f"{name} 2"), xticks=[], yticks=[])
    return ax.scatter(points[:, 0], points[:, 1], s=size, linewidths=0, rasterized=True, **style)
