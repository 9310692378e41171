"""From a result to a figure: reading, laying out panels, and showing."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from string import ascii_uppercase
from typing import Any, NamedTuple

import matplotlib as mpl
import matplotlib.pyplot as plt
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from .._anndata import Stored, StoredStep
from .._core import checks

_PAGE_WIDTH = 8.2  # inches, as on A4
_PAGE_STYLE: Any = dict.fromkeys(
    ["font.size", "axes.labelsize", "axes.titlesize", "xtick.labelsize", "ytick.labelsize"], 7.5
)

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


def load_step(adata: AnnData, key: str, step: str) -> StoredStep:
    """Read the step of ClustAssess to plot."""
    stored = StoredStep(adata, key, step)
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
        is_last = position == len(chosen) - 1  # it fills its row
        _draw(panel, figure.add_subplot(grid[position:] if is_last else grid[position]))
    return None if _show(show) else figure


def draw_page(rows: Sequence[Sequence[Panel]], heights: Sequence[float], show: bool | None) -> Figure | None:
    """Draw lettered panels in small type, across the width of a printed page."""
    letters = iter(ascii_uppercase)
    with mpl.rc_context(_PAGE_STYLE):
        figure = _new_figure(_PAGE_WIDTH, sum(heights), ConstrainedLayoutEngine(wspace=0.04, hspace=0.02))
        grid = figure.add_gridspec(len(rows), 1, height_ratios=heights)
        for position, row in enumerate(rows):
            places = grid[position].subgridspec(1, len(row), width_ratios=[panel.width for panel in row])
            for column, panel in enumerate(row):
                _draw(panel, ax := figure.add_subplot(places[column]))
                ax.annotate(
                    next(letters), (0, 1), (-24, 5), "axes fraction", "offset points", weight="bold", size=11
                )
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
