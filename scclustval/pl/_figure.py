"""What all plots share: laying out and showing panels, and their colours, ticks and legends."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from string import ascii_uppercase
from typing import Any, NamedTuple

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, is_color_like, to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from .._anndata import read
from .._anndata.results import Stored
from .._core import checks

# Okabe and Ito's colours, then Paul Tol's muted ones: both are safe for colour-blind readers.
PALETTE = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442",
    "#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#DDCC77",
)  # fmt: skip
BLUE, ORANGE, GREEN, RED = PALETTE[0], PALETTE[1], PALETTE[2], PALETTE[5]
MARK = "#FBDCC8"  # the band behind what was chosen
MARKERS = "os^DvP<X>*"
SCORE_COLORMAP = "viridis"

_MAX_TICKS = 60
_MAX_NAME_LENGTH = 36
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
    """Read the result to plot, and warn if it is out of date."""
    stored = Stored(adata, key, function)
    stored.warn_if_stale()
    return stored


def draw_one(panel: Panel, ax: Axes | None, show: bool | None) -> Axes | None:
    """Draw a single panel, on new axes unless some are given."""
    if ax is None:
        ax = _new_figure(panel.width, panel.height, "constrained").add_subplot()
    elif show is None:
        show = False
    _draw(panel, ax)
    return None if _show(show) else ax


def draw_panels(
    panels: Mapping[str, Panel], kind: str | None, ax: Axes | None, show: bool | None, *, n_columns: int = 2
) -> Axes | Figure | None:
    """Draw the panel that `kind` names, or all of them in a grid."""
    if kind is not None:
        return draw_one(panels[checks.choice("kind", kind, panels)], ax, show)
    in_order = list(panels.values())
    if ax is not None:
        return draw_one(in_order[0], ax, show)
    rows = [in_order[start : start + n_columns] for start in range(0, len(in_order), n_columns)]
    columns = [in_order[start::n_columns] for start in range(len(rows[0]))]
    widths = [max(panel.width for panel in column) for column in columns]
    heights = [max(panel.height for panel in row) for row in rows]
    figure = _new_figure(sum(widths), sum(heights), ConstrainedLayoutEngine(wspace=0.05, hspace=0.05))
    grid = figure.add_gridspec(len(rows), len(columns), width_ratios=widths, height_ratios=heights)
    for position, panel in enumerate(in_order):
        is_last = position == len(in_order) - 1  # it fills its row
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
                ax = figure.add_subplot(places[column])
                _draw(panel, ax)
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


def width_for(n_items: int, *, each: float = 0.24, extra: float = 0.0) -> float:
    """Choose a panel width at which this many items side by side stay legible."""
    return min(max(4.6, 1.2 + each * n_items), 13.0) + extra


def embedding_size(n_names: int) -> tuple[float, float]:
    """Choose a width and a height at which an embedding has room for this many names."""
    width = min(max(5.4, 4.6 + 0.08 * n_names), 13.0)
    return width, 0.9 * width


def palette(n_colors: int) -> list[str]:
    if n_colors <= len(PALETTE):
        return list(PALETTE[:n_colors])
    spread = (np.arange(n_colors - len(PALETTE)) * 0.618 + 0.1) % 1  # keeps neighbours apart
    return [*PALETTE, *map(to_hex, mpl.colormaps["turbo"](spread))]


def cluster_colors(adata: AnnData, column: str, names: Sequence[str]) -> list[Any]:
    """Return scanpy's colours for these categories of a column, or our own where matplotlib knows none."""
    stored = {name: color for name, color in read.colors(adata, column).items() if is_color_like(color)}
    return [stored.get(name, fallback) for name, fallback in zip(names, palette(len(names)), strict=True)]


def ecc_colors() -> ScalarMappable:
    """Spread the colours over the high ECCs, where most lie. That of a single run is not known, and grey."""
    return ScalarMappable(Normalize(0.6, 1), mpl.colormaps[SCORE_COLORMAP].with_extremes(bad="0.85"))


def colorbar(
    ax: Axes, mappable: ScalarMappable, label: str, *, extend: str = "neither", width: float = 0.035
) -> None:
    """Add a slim colour bar that belongs to the axes, whatever layout the figure has."""
    bar = ax.figure.colorbar(
        mappable, cax=ax.inset_axes((1 + 0.85 * width, 0, width, 1)), label=label, extend=extend
    )
    bar.ax.grid(visible=False)


def plain(text: Any) -> str:
    """Keep a user's text from being read as mathematics."""
    return str(text).replace("$", r"\$")


def shortened(name: str, length: int = _MAX_NAME_LENGTH) -> str:
    """Leave out the middle of a long name, since merged and nested names differ at their ends."""
    half = (length - 1) // 2
    return name if len(name) <= length else f"{name[:half]}…{name[-half:]}"


def name_ticks(
    ax: Axes, axis: str, names: Sequence[Any], positions: Any = None, *, most: int = _MAX_TICKS
) -> None:
    """Label an axis with names, turning and thinning them so that they do not overlap."""
    texts = [shortened(f"{name:g}" if isinstance(name, float) else str(name)) for name in names]
    step = math.ceil(len(texts) / most)
    positions = np.arange(len(texts)) if positions is None else positions
    style: dict[str, Any] = {"fontsize": "small"} if len(texts) > 12 else {}
    longest = max(len(line) for text in texts for line in text.split("\n"))
    if axis == "x" and longest > 2 and longest * len(texts) > 32:
        slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        style |= slanted if len(texts) <= 15 else {"rotation": 90}
    getattr(ax, f"set_{axis}ticks")(positions[::step], [plain(text) for text in texts[::step]], **style)


def integer_ticks(ax: Axes, axis: str) -> None:
    locator = MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
    getattr(ax, f"{axis}axis").set_major_locator(locator)


def name_on_data(ax: Axes, x: float, y: float, name: str, *, fill: Any) -> Text:
    """Write a cluster's name on a patch of its colour."""
    is_dark = np.dot(to_rgb(fill), (0.299, 0.587, 0.114)) < 0.5
    return ax.text(
        x,
        y,
        plain(name),
        color="white" if is_dark else "black",
        size="x-small",
        weight="bold",
        ha="center",
        va="center",
        bbox={"boxstyle": "round,pad=0.2", "facecolor": fill, "edgecolor": "white", "linewidth": 0.6},
        zorder=4,
    )


def mark_setting(ax: Axes, x: float, width: float) -> Patch:
    """Put a band behind the chosen setting, or the user's own. Give its key for a legend."""
    ax.axvspan(x - width / 2, x + width / 2, color=MARK, linewidth=0, zorder=0)
    return Patch(color=MARK)


def legend(ax: Axes, handles: Sequence[Any], names: Sequence[Any], **placement: Any) -> None:
    """Add a legend in small type, without a frame."""
    ax.legend(handles, [plain(name) for name in names], frameon=False, fontsize="small", **placement)


def legend_above(ax: Axes, handles: Sequence[Any], names: Sequence[Any], *, n_columns: int = 4) -> None:
    """Put a short legend in a row above the axes, for when a colour bar has the right side."""
    spacing = {"handletextpad": 0.3, "columnspacing": 1.2, "borderaxespad": 0.1}
    n_columns = min(len(names), n_columns)
    legend(ax, handles, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=n_columns, **spacing)


def legend_below(ax: Axes, handles: Sequence[Any], names: Sequence[Any], *, distance: float = 3.8) -> None:
    """Put a short legend under the label of the x axis, `distance` font sizes below the axes."""
    spacing = {"handletextpad": 0.2, "columnspacing": 1, "borderaxespad": distance}
    legend(ax, handles, names, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, **spacing)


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
