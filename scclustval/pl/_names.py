"""Names on an embedding that hide neither each other nor a small cluster.

adjustText and textalloc place text once, for the size that the axes have then. Ours are laid out later, and
may be the user's, so the names are placed each time that the figure is drawn.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ._style import name_on_data, wrapped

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
