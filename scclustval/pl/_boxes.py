"""Box plots from stored quantiles."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._anndata import StoredStep
from .._stability import with_names
from ._figure import Panel, width_for
from ._style import BLUE, legend_above, mark_setting, name_ticks, palette, plain

_STATISTICS = {"whislo": "q05", "q1": "q25", "med": "median", "q3": "q75", "whishi": "q95"}


class Marked(NamedTuple):
    """The row of a table that has the chosen or the user's setting, and which of the two it is."""

    row: int
    role: str


def by_setting(
    stored: StoredStep, table: pd.DataFrame, columns: list[str]
) -> tuple[pd.DataFrame, Marked | None]:
    """Average a step's table over the resolutions, and find the setting to mark."""
    means = with_names(table.groupby(columns, sort=False).mean(numeric_only=True).reset_index())
    rows = np.flatnonzero(means["setting"] == stored.chosen)
    return means, Marked(int(rows[0]), stored.role) if len(rows) else None


def boxes(
    table: pd.DataFrame,
    x: str,
    xlabel: str,
    ylabel: str = "ECC",
    *,
    score: str = "ecc",
    hue: str | None = None,
    colors: Sequence[Any] | None = None,
    guides: Sequence[float] = (),
    marked: Marked | None = None,
    is_zoomed: bool = False,
) -> Panel:
    """Make a box for each row, with whiskers at the 5th and 95th percentiles.

    `hue` is a column that sets boxes side by side, and `colors` gives one for each row instead.
    """
    places, names = _coded(table[x])
    series, series_names = _coded(table[hue]) if hue else (np.zeros(len(table), int), [""])
    series_colors = palette(len(series_names)) if hue else [BLUE]
    side_by_side = pd.Series(series).groupby(places)
    n_beside, rank = side_by_side.transform("size").to_numpy(), side_by_side.rank().to_numpy()
    width = 0.8 / n_beside.max()
    positions = places + (rank - (n_beside + 1) / 2) * width
    lowest = min(0.8, table[f"{score}_q05"].fillna(1).min()) if is_zoomed else 0

    def draw(ax: Axes) -> None:
        for row, (_, values) in enumerate(table.iterrows()):
            box = {name: values[f"{score}_{column}"] for name, column in _STATISTICS.items()}
            if not np.isnan(box["med"]):
                _box(ax, box, positions[row], width, colors[row] if colors else series_colors[series[row]])
        for level in guides:
            ax.axhline(level, color="0.6", linewidth=0.8, linestyle="--", zorder=0)
        name_ticks(ax, "x", list(names))
        ax.set(xlabel=plain(xlabel), ylabel=ylabel, xlim=(-0.6, len(names) - 0.4))
        ax.set(ylim=(lowest - 0.02, 1.02))
        keys = {series_names[code]: Patch(color=series_colors[code]) for code in np.unique(series) if hue}
        if marked is not None:
            keys[marked.role] = mark_setting(ax, positions[marked.row], width)
        if keys:
            legend_above(ax, list(keys.values()), list(keys))

    longest = min(max(len(str(name)) for name in names), 28)  # slanted names take their room from the boxes
    each = max(0.24, 0.11 * len(series_names))
    return Panel(draw, width_for(len(names), each=each), 3.5 + 0.055 * longest)


def _coded(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Order numbers by size, categories as they are listed, and other names as they come."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(), list(column.cat.categories)
    codes, names = pd.factorize(column, sort=pd.api.types.is_numeric_dtype(column))
    return codes, list(names)


def _box(ax: Axes, box: dict[str, float], position: float, width: float, color: Any) -> None:
    ax.bxp(
        [box],
        [position],
        widths=0.85 * width,
        showfliers=False,
        showcaps=False,
        patch_artist=True,
        manage_ticks=False,
        boxprops={"facecolor": color, "edgecolor": color, "linewidth": 2.2},  # a flat box keeps its colour
        whiskerprops={"color": color, "linewidth": 1.2},
        medianprops={"color": "black", "linewidth": 0.9},
    )
