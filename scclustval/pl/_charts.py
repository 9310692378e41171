"""The kinds of chart that several plots use: boxes, lines, a criterion against k, and a heat map."""

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._errors import InputValueError
from ._figure import (
    BLUE,
    MARKERS,
    RED,
    Panel,
    colorbar,
    integer_ticks,
    legend_above,
    mark_setting,
    name_ticks,
    palette,
    plain,
    width_for,
)

_BOX_COLUMNS = {"whislo": "q05", "q1": "q25", "med": "median", "q3": "q75", "whishi": "q95"}
_MAX_CLUSTERS = 1000  # on a side of a heat map
_MAX_ANNOTATED = 45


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
    is_zoomed: bool = False,
) -> Panel:
    """Make a box for each row, with whiskers at the 5th and 95th percentiles.

    `hue` is a column that sets boxes side by side, and `colors` gives one for each row instead. A row with a
    word in the column `role` gets a band, which the legend names by that word.
    """
    ticks, names = _coded(table[x])
    series, series_names = _coded(table[hue]) if hue else (np.zeros(len(table), int), [""])
    series_colors = palette(len(series_names))
    side_by_side = pd.Series(series).groupby(ticks)
    n_beside = side_by_side.transform("size").to_numpy()
    width = 0.8 / n_beside.max()
    positions = ticks + (side_by_side.rank().to_numpy() - (n_beside + 1) / 2) * width
    lowest = min(0.8, table[f"{score}_q05"].fillna(1).min()) if is_zoomed else 0

    def draw(ax: Axes) -> None:
        keys = {series_names[code]: Patch(color=series_colors[code]) for code in np.unique(series) if hue}
        for row, (_, values) in enumerate(table.iterrows()):
            box = {name: values[f"{score}_{column}"] for name, column in _BOX_COLUMNS.items()}
            if not np.isnan(box["med"]):
                _box(ax, box, positions[row], width, colors[row] if colors else series_colors[series[row]])
        for level in guides:
            ax.axhline(level, color="0.6", linewidth=0.8, linestyle="--", zorder=0)
        name_ticks(ax, "x", names)
        ax.set(xlabel=plain(xlabel), ylabel=ylabel, xlim=(-0.6, len(names) - 0.4), ylim=(lowest - 0.02, 1.02))
        for row, role in enumerate(table.get("role", ())):
            if role:
                keys[role] = mark_setting(ax, positions[row], width)
        if keys:
            legend_above(ax, list(keys.values()), list(keys))

    longest = min(max(len(str(name)) for name in names), 28)  # slanted names take their room from the boxes
    each = max(0.24, 0.11 * len(series_names))
    return Panel(draw, width_for(len(names), each=each), 3.5 + 0.055 * longest)


def lines(
    table: pd.DataFrame,
    x: str,
    y: str,
    series: str,
    xlabel: str,
    ylabel: str,
    *,
    log: bool = False,
    has_legend: bool = True,
) -> Panel:
    """Draw each series' median of `y` at each `x`, in a band from its lowest to its highest."""
    groups = dict(list(table.groupby(series, sort=False)))

    def draw(ax: Axes) -> None:
        handles = []
        for rows, color, marker in zip(groups.values(), palette(len(groups)), cycle(MARKERS)):
            spread = rows[y].astype(float).groupby(rows[x]).agg(["min", "median", "max"])
            ax.fill_between(spread.index, spread["min"], spread["max"], color=color, alpha=0.18, linewidth=0)
            handles += ax.plot(spread["median"], color=color, marker=marker, markersize=4, linewidth=1.2)
        for axis, column in (("x", x), ("y", y)):
            if pd.api.types.is_integer_dtype(table[column]):
                integer_ticks(ax, axis)
        if log:
            _log_axes(ax, table[x].unique(), table[y].max())
        if handles and has_legend:
            legend_above(ax, handles, list(groups))
        ax.set(xlabel=xlabel, ylabel=ylabel)

    return Panel(draw)


def choice_curve(by_k: pd.Series, chosen: int, ylabel: str, title: str) -> Panel:
    """Draw a criterion against the number of clusters, with a ring around the choice."""

    def draw(ax: Axes) -> None:
        ax.plot(by_k, marker="o", markersize=4, color=BLUE)
        ax.plot(chosen, by_k[chosen], "o", markersize=11, markerfacecolor="none", color=RED, mew=1.5)
        ax.set(xlabel="number of clusters", ylabel=ylabel)
        ax.set_title(plain(title), fontsize="medium")
        integer_ticks(ax, "x")

    return Panel(draw)


def heatmap(
    overlaps: pd.DataFrame,
    value: str,
    label: str,
    titles: tuple[str, str],
    heading: str,
    mark: Callable[[Axes, pd.Index, pd.Index], None] | None = None,
) -> Panel:
    """Colour each pair of clusters by `value`, and write in its number of cells.

    The first two columns of `overlaps` name the row and the column. `mark` may draw on top.
    """
    row_names, column_names = _along_the_diagonal(overlaps, value)
    longest = max(len(row_names), len(column_names))
    if longest > _MAX_CLUSTERS:
        raise InputValueError(
            f"{longest:,} clusters are too many for a heat map. Read the table with ccv.get.table."
        )
    rows = row_names.get_indexer(overlaps.iloc[:, 0])
    columns = column_names.get_indexer(overlaps.iloc[:, 1])
    grid = np.full((len(row_names), len(column_names)), np.nan)
    grid[rows, columns] = overlaps[value]

    def draw(ax: Axes) -> None:
        image = ax.imshow(grid, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="none")
        colorbar(ax, image, label)
        if longest <= _MAX_ANNOTATED:
            size = 8 if longest <= 12 else 6
            for row, column, count in zip(rows, columns, overlaps["n_cells"], strict=True):
                color = "white" if grid[row, column] > 0.55 else "black"
                ax.text(column, row, count, ha="center", va="center", fontsize=size, color=color)
        name_ticks(ax, "y", list(row_names))
        name_ticks(ax, "x", list(column_names))
        ax.set(ylabel=plain(titles[0]), xlabel=plain(titles[1]))
        ax.set_title(heading, fontsize="medium", pad=20 if mark else None)
        ax.spines[:].set_visible(True)
        if mark:
            mark(ax, row_names, column_names)

    digits = len(str(overlaps["n_cells"].max()))
    side = (0.46 if longest <= 12 else 0.3) * max(1, digits / 4)  # of a square, in inches
    width = np.clip(2.8 + side * len(column_names), 5, 16)
    return Panel(draw, width, np.clip(1.4 + 0.8 * side * len(row_names), 3.5, 13))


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


def _log_axes(ax: Axes, x_values: np.ndarray, highest_y: float) -> None:
    """Make both axes logarithmic, with few enough ticks, in plain numbers."""
    ax.set(xscale="log", yscale="log")
    ax.minorticks_off()
    x_ticks = x_values[:: len(x_values) // 14 + 1]
    y_ticks = np.outer(10 ** np.arange(7), [1, 2, 5]).ravel()
    y_ticks = y_ticks[y_ticks <= 2 * highest_y]
    if len(y_ticks) > 7:
        y_ticks = y_ticks[::3]
    ax.set_xticks(x_ticks, map(str, x_ticks))
    ax.set_yticks(y_ticks, map(str, y_ticks))


def _along_the_diagonal(overlaps: pd.DataFrame, value: str) -> tuple[pd.Index, pd.Index]:
    """Order rows and columns in blocks. Each lies in the block of its best match, the better first."""
    by_row, by_column = overlaps.columns[:2]
    ranked = overlaps.sort_values(value, ascending=False, kind="stable")
    matches = ranked[~ranked.duplicated(by_row) | ~ranked.duplicated(by_column)]
    as_stored = pd.Index(overlaps[by_row].unique())
    block_of_row: dict[str, int] = {}
    block_of_column: dict[str, int] = {}
    for row, column in zip(matches[by_row], matches[by_column], strict=True):
        block = block_of_row.get(row, block_of_column.get(column, as_stored.get_loc(row)))
        block_of_row[row] = block_of_column[column] = block
    rows, columns = (sorted(blocks, key=blocks.__getitem__) for blocks in (block_of_row, block_of_column))
    return pd.Index(rows), pd.Index(columns)
