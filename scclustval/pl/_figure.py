"""From a result to a figure: reading, laying out panels, and showing."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from .._anndata import Stored
from .._core import checks

_is_detached = ContextVar("is_detached", default=False)
_numbering = threading.Lock()  # or pyplot gives two threads the same figure


class Panel(NamedTuple):
    """A function that draws on axes, and the size in inches that it needs."""

    draw: Callable[[Axes], Any]
    width: float = 5.0
    height: float = 3.8


def load(adata: AnnData, key: str, function: str) -> Stored:
    """Read the result to plot."""
    stored = Stored(adata, key, function)
    stored.warn_if_stale()
    return stored


def width_for(n_items: int, *, each: float = 0.24, extra: float = 0.0) -> float:
    """Choose a panel width at which this many items side by side stay legible."""
    return min(max(4.6, 1.2 + each * n_items), 13.0) + extra


def embedding_size(n_names: int) -> tuple[float, float]:
    """Choose a width and a height at which an embedding has room for this many names."""
    width = min(max(5.4, 4.6 + 0.08 * n_names), 13.0)
    return width, 0.9 * width


def draw_one(panel: Panel, ax: Axes | None, show: bool | None) -> Axes | None:
    """Draw a single panel, on new axes unless some are given."""
    if ax is not None and show is None:
        show = False
    if ax is None:
        ax = _new_figure(panel.width, panel.height, "constrained").add_subplot()
    _draw(panel, ax)
    return None if _show(show) else ax


def draw_panels(
    panels: Mapping[str, Panel], kind: str | None, ax: Axes | None, show: bool | None, *, n_columns: int = 2
) -> Axes | Figure | None:
    """Draw the panel that `kind` names, or all of them in a grid."""
    if kind is not None:
        return draw_one(panels[checks.choice("kind", kind, panels)], ax, show)
    chosen = list(panels.values())
    if ax is not None:
        return draw_one(chosen[0], ax, show)
    n_columns = min(n_columns, len(chosen))
    n_rows = math.ceil(len(chosen) / n_columns)
    widths = [max(panel.width for panel in chosen[column::n_columns]) for column in range(n_columns)]
    heights = [max(p.height for p in chosen[row * n_columns :][:n_columns]) for row in range(n_rows)]
    figure = _new_figure(sum(widths), sum(heights), ConstrainedLayoutEngine(wspace=0.05, hspace=0.05))
    grid = figure.add_gridspec(n_rows, n_columns, width_ratios=widths, height_ratios=heights)
    for position, panel in enumerate(chosen):
        _draw(panel, figure.add_subplot(grid[position]))
    return None if _show(show) else figure


@contextmanager
def detached_figures() -> Iterator[None]:
    """Make figures that pyplot, whose list of open figures all threads share, knows nothing of."""
    token = _is_detached.set(True)
    try:
        yield
    finally:
        _is_detached.reset(token)


def _new_figure(width: float, height: float, layout: Any) -> Figure:
    if _is_detached.get():
        return Figure(figsize=(width, height), layout=layout)
    with _numbering:
        return plt.figure(figsize=(width, height), layout=layout)


def _draw(panel: Panel, ax: Axes) -> None:
    ax.grid(visible=False)
    ax.spines[["top", "right"]].set_visible(False)
    panel.draw(ax)


def _show(show: bool | None) -> bool:
    if show is None:
        import scanpy as sc

        show = sc.settings.autoshow
    if show:
        plt.show()
    return bool(show)
