"""Cells on an embedding, coloured by a score or by cluster, and the clusters' names on them."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._anndata import read
from .._core.labels import encode
from .._errors import InputKeyError
from ._figure import (
    SCORE_COLORMAP,
    Panel,
    cluster_colors,
    colorbar,
    embedding_size,
    name_on_data,
    plain,
    shortened,
)

_LINE_LENGTH, _MAX_LINES = 18, 3  # of a name
_TESTED_CELLS = 60  # of each cluster
_HIDDEN_SHARE = 0.3  # the most of a cluster's cells that a name may cover
_PADDING = 2.2  # points around the text, which take its patch
_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False) + np.pi / 2
_OFFSETS = np.array(
    [(0, 0), *((r * np.cos(a), r * np.sin(a)) for r in np.geomspace(8, 200, 16) for a in _ANGLES)]
)  # of a name from its cluster, in points, the shortest first


class DrawnCluster(NamedTuple):
    name: str
    color: Any
    points: np.ndarray


def scores_on_embedding(
    adata: AnnData, scores: pd.Series, basis: str | None, label: str, title: str = "", *, best: float = 1
) -> dict[str, Panel]:
    """Make the panel "embedding", with the worst cells on top; or none, if there is no embedding."""
    embedding = read.basis(adata, basis)
    if embedding is None:
        return {}
    name, points = embedding
    values = scores.to_numpy(dtype=float)
    order = np.argsort(np.nan_to_num(-values, nan=-np.inf), kind="stable")
    colors = mpl.colormaps[SCORE_COLORMAP].with_extremes(bad="0.85")

    def draw(ax: Axes) -> None:
        style = {"cmap": colors, "vmin": 0, "vmax": best, "plotnonfinite": True}
        colorbar(ax, _scatter_cells(ax, name, points[order], len(points), c=values[order], **style), label)
        ax.set_title(plain(title), fontsize="medium")

    return {"embedding": Panel(draw)}


def clusters_on_embedding(adata: AnnData, column: str, basis: str | None) -> dict[str, Panel]:
    """Make the panel "embedding", with the names of the clusters; or none, if there is no embedding."""
    embedding = read.basis(adata, basis)
    if embedding is None:
        return {}
    labels = read.labels(adata, column, "groupby")
    names = list(encode(labels, "The labels").names)
    colors = dict(zip(names, cluster_colors(adata, column, names), strict=True))

    def draw(ax: Axes) -> None:
        name_clusters(ax, scatter_clusters(ax, *embedding, labels, colors))
        ax.set_title(plain(column), fontsize="medium")

    return {"embedding": Panel(draw, *embedding_size(len(names)))}


def required_embedding(panels: Mapping[str, Panel]) -> Panel:
    """Take the panel "embedding" for a plot that has nothing else to show."""
    if not panels:
        raise InputKeyError("There is no embedding to draw on. Run sc.tl.umap first, or pass basis=.")
    return panels["embedding"]


def scatter_clusters(
    ax: Axes, name: str, points: np.ndarray, column: pd.Series, colors: Mapping[str, Any], alpha: float = 1
) -> list[DrawnCluster]:
    """Draw the clusters that have a colour, the small ones on top, over the other cells in grey."""
    labels = encode(column, "The labels")
    is_placed = ~np.isnan(points[:, 0])
    colored = {code: cluster for code, cluster in enumerate(labels.names) if cluster in colors}
    clusters = [
        DrawnCluster(cluster, colors[cluster], points[(labels.codes == code) & is_placed])
        for code, cluster in colored.items()
    ]
    is_grey = ~np.isin(labels.codes, list(colored)) & is_placed
    if is_grey.any():
        _scatter_cells(ax, name, points[is_grey], len(points), color="0.88")
    for cluster in sorted(clusters, key=lambda cluster: -len(cluster.points)):
        _scatter_cells(ax, name, cluster.points, len(points), color=cluster.color, alpha=alpha)
    return clusters


def name_clusters(ax: Axes, clusters: Sequence[DrawnCluster]) -> None:
    """Write each name on its cluster, or else nearby with a line to it."""
    if drawn := [cluster for cluster in clusters if len(cluster.points)]:
        ax.add_artist(_NamePlacer(ax, sorted(drawn, key=lambda cluster: len(cluster.points))))


def central_point(points: np.ndarray) -> tuple[float, float]:
    """Find the cell nearest to a cluster's median, which may itself lie in empty space."""
    x, y = points[np.abs(points - np.median(points, axis=0)).sum(axis=1).argmin()]
    return x, y


def _scatter_cells(ax: Axes, name: str, points: np.ndarray, n_cells: int, **style: Any) -> Any:
    """Draw some cells, as dots whose size suits a picture of `n_cells`."""
    size = np.clip(25_000 / n_cells, 0.4, 24)
    ax.set(xlabel=plain(f"{name} 1"), ylabel=plain(f"{name} 2"), xticks=[], yticks=[])
    return ax.scatter(points[:, 0], points[:, 1], s=size, linewidths=0, rasterized=True, **style)


class _NamePlacer(Artist):
    """Draws nothing, but moves the names so that they hide neither each other nor a small cluster.

    adjustText and textalloc place text once, for the size that the axes have then. Ours are laid out later,
    and may be the user's, so the names are placed each time that the figure is drawn.
    """

    zorder = 0

    def __init__(self, ax: Axes, clusters: Sequence[DrawnCluster]) -> None:
        super().__init__()
        self.set_in_layout(False)
        self._ax = ax
        self._centres = np.array([central_point(cluster.points) for cluster in clusters])
        samples = [cluster.points[:: math.ceil(len(cluster.points) / _TESTED_CELLS)] for cluster in clusters]
        self._cells = np.concatenate(samples)
        self._sizes = np.array([len(sample) for sample in samples])
        self._texts = [
            name_on_data(ax, x, y, _wrapped(cluster.name), fill=cluster.color)
            for (x, y), cluster in zip(self._centres, clusters, strict=True)
        ]
        for text in self._texts:
            text.set_in_layout(False)
        self._lines = LineCollection([], colors="0.2", linewidths=0.5, zorder=3)
        ax.add_collection(self._lines, autolim=False)

    def draw(self, renderer: Any) -> None:
        """Give each name, from the smallest cluster up, the nearest place that is free."""
        to_pixels = self._ax.transData
        point = renderer.points_to_pixels(1)
        cells, centres = to_pixels.transform(self._cells), to_pixels.transform(self._centres)
        lower_left, upper_right = self._ax.bbox.get_points()
        starts = self._sizes.cumsum() - self._sizes  # of each cluster among the cells
        places, half_sizes = np.empty((2, len(self._texts), 2))
        is_hidden = np.zeros(len(cells), bool)
        for index, text in enumerate(self._texts):
            half = np.divide(text.get_window_extent(renderer).size, 2) + _PADDING * point
            options = np.clip(centres[index] + _OFFSETS * point, lower_left + half, upper_right - half)
            n_collisions = _are_within(options, places[:index], half + half_sizes[:index]).sum(axis=1)
            would_hide = _are_within(options, cells, half) | is_hidden
            hidden_shares = np.add.reduceat(would_hide, starts, axis=1, dtype=int) / self._sizes
            excess = (hidden_shares - _HIDDEN_SHARE).clip(0).sum(axis=1)
            best = np.lexsort((excess, n_collisions))[0]
            places[index], half_sizes[index] = options[best], half
            is_hidden = would_hide[best]
        positions = to_pixels.inverted().transform(places)
        for text, position in zip(self._texts, positions, strict=True):
            text.set_position(tuple(position))
        self._lines.set_segments(list(np.stack([self._centres, positions], axis=1)))


def _are_within(centres: np.ndarray, points: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Mark, for a box around each centre, the points inside it."""
    x, y = (np.abs(centres[:, None, axis] - points[:, axis]) < reach[..., axis] for axis in (0, 1))
    return x & y


def _wrapped(name: str) -> str:
    """Break a long name into a few lines, after a blank, a plus or a slash."""
    lines = [""]
    for word in re.split(r"(?<=[ +/_])(?![ +/_])", shortened(name, _LINE_LENGTH * _MAX_LINES)):
        if lines[-1] and len(lines[-1] + word.rstrip()) > _LINE_LENGTH:
            lines.append("")
        lines[-1] += word
    return "\n".join(line.strip() for line in lines)
