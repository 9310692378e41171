"""Cells on an embedding."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from .._anndata import read
from .._anndata.results import Stored
from .._core.labels import encode
from ._figure import (
    BLUE,
    SCORE_COLORMAP,
    Panel,
    cluster_colors,
    colorbar,
    legend,
    name_on_data,
    plain,
    wrapped,
)

# Names on an embedding that hide neither each other nor a small cluster.
#
# adjustText and textalloc place text once, for the size that the axes have then. Ours are laid out later, and
# may be the user's, so the names are placed each time that the figure is drawn.


_TESTED_CELLS = 60  # of each cluster
_HIDDEN_SHARE = 0.3  # the most of a cluster's cells that a name may cover
_PADDING = 2.2  # points around the text, which take its patch
_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False) + np.pi / 2
_STEPS = np.array(
    [(0, 0), *((r * np.cos(a), r * np.sin(a)) for r in np.geomspace(8, 200, 16) for a in _ANGLES)]
)  # in points, the shortest first


class Named(NamedTuple):
    """A cluster's name, colour and cells."""

    name: str
    color: Any
    points: np.ndarray


def central_point(points: np.ndarray) -> tuple[float, float]:
    """Find the cell nearest to a cluster's median, which may itself lie in empty space."""
    x, y = points[np.abs(points - np.median(points, axis=0)).sum(axis=1).argmin()]
    return x, y


def name_clusters(ax: Axes, clusters: Sequence[Named]) -> None:
    """Write each name on its cluster, or else nearby with a line to it."""
    if drawn := [cluster for cluster in clusters if len(cluster.points)]:
        ax.add_artist(_Placer(ax, sorted(drawn, key=lambda cluster: len(cluster.points))))


class _Placer(Artist):
    """Draws nothing, but moves the names just before they are drawn."""

    zorder = 0

    def __init__(self, ax: Axes, clusters: Sequence[Named]) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._ax = ax
        self._centres = np.array([central_point(cluster.points) for cluster in clusters])
        samples = [own[:: -(-len(own) // _TESTED_CELLS)] for _, _, own in clusters]
        self._cells, self._sizes = np.concatenate(samples), np.array([len(own) for own in samples])
        self._texts = [
            name_on_data(ax, x, y, wrapped(cluster.name), fill=cluster.color)
            for (x, y), cluster in zip(self._centres, clusters, strict=True)
        ]
        for text in self._texts:
            text.set_in_layout(False)
        self._lines = LineCollection([], colors="0.2", linewidths=0.5, zorder=3)
        ax.add_collection(self._lines, autolim=False)

    def draw(self, renderer: Any) -> None:
        """Give each name, from the smallest cluster up, the nearest place that is free."""
        to_pixels, unit = self._ax.transData, renderer.points_to_pixels(1)
        cells, frame = to_pixels.transform(self._cells), self._ax.bbox.get_points()
        places, halves = np.empty((2, len(self._texts), 2))
        is_hidden = np.zeros(len(cells), bool)
        for at, (text, centre) in enumerate(
            zip(self._texts, to_pixels.transform(self._centres), strict=True)
        ):
            halves[at] = half = np.divide(text.get_window_extent(renderer).size, 2) + _PADDING * unit
            options = np.minimum(np.maximum(centre + _STEPS * unit, frame[0] + half), frame[1] - half)
            n_collisions = _are_within(options, places[:at], half + halves[:at]).sum(axis=1)
            hidden = _are_within(options, cells, half) | is_hidden
            shares = (
                np.add.reduceat(hidden, self._sizes.cumsum() - self._sizes, axis=1, dtype=int) / self._sizes
            )
            best = np.lexsort(((shares - _HIDDEN_SHARE).clip(0).sum(axis=1), n_collisions))[0]
            places[at], is_hidden = options[best], hidden[best]
        positions = to_pixels.inverted().transform(places)
        for text, position in zip(self._texts, positions, strict=True):
            text.set_position(tuple(position))
        self._lines.set_segments(list(np.stack([self._centres, positions], axis=1)))


def _are_within(centres: np.ndarray, points: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Mark, for a box around each centre, the points inside it."""
    x, y = (np.abs(centres[:, None, axis] - points[:, axis]) < reach[..., axis] for axis in (0, 1))
    return x & y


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
