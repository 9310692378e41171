"""One clustering against another."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._anndata.results import StoredStep
from .._errors import InputValueError
from .._stability.comparisons import with_names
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
        for position, (rows, color) in enumerate(zip(groups.values(), palette(len(groups)), strict=True)):
            spread = rows[y].astype(float).groupby(rows[x]).agg(["min", "median", "max"])
            ax.fill_between(spread.index, spread["min"], spread["max"], color=color, alpha=0.18, linewidth=0)
            handles += ax.plot(
                spread["median"], color=color, marker=MARKERS[position % 10], markersize=4, linewidth=1.2
            )
        if pd.api.types.is_integer_dtype(table[x]):
            integer_ticks(ax, "x")
        if log:
            ax.set(xscale="log", yscale="log")
            ax.minorticks_off()
            places, steps = table[x].unique(), np.outer(10 ** np.arange(7), [1, 2, 5]).ravel()
            places, steps = places[:: len(places) // 14 + 1], steps[steps <= 2 * table[y].max()]
            steps = steps if len(steps) <= 7 else steps[::3]
            ax.set_xticks(places, map(str, places))
            ax.set_yticks(steps, map(str, steps))
        elif pd.api.types.is_integer_dtype(table[y]):
            integer_ticks(ax, "y")
        if handles and has_legend:
            legend_above(ax, handles, list(groups))
        ax.set(xlabel=xlabel, ylabel=ylabel)

    return Panel(draw)


def choice_curve(ax: Axes, by_k: pd.Series, chosen: int, ylabel: str) -> None:
    """Draw a criterion against the number of clusters, with a ring around the choice."""
    ax.plot(by_k, marker="o", markersize=4, color=BLUE)
    ax.plot(
        chosen,
        by_k[chosen],
        marker="o",
        markersize=11,
        markerfacecolor="none",
        color=RED,
        markeredgewidth=1.5,
    )
    ax.set(xlabel="number of clusters", ylabel=ylabel)
    integer_ticks(ax, "x")


_MAX_CLUSTERS = 1000
_MAX_ANNOTATED = 45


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
    row_names, column_names = overlaps.iloc[:, 0], overlaps.iloc[:, 1]
    rows, columns = _along_the_diagonal(overlaps, value)
    longest = max(len(rows), len(columns))
    if longest > _MAX_CLUSTERS:
        raise InputValueError(
            f"{longest:,} clusters are too many for a heat map. Read the table with ccv.get.table."
        )
    at = rows.get_indexer(row_names), columns.get_indexer(column_names)
    grid = np.full((len(rows), len(columns)), np.nan)
    grid[at] = overlaps[value]
    digits = len(str(overlaps["n_cells"].max()))
    side = (0.46 if longest <= 12 else 0.3) * max(1, digits / 4)

    def draw(ax: Axes) -> None:
        colorbar(
            ax, ax.imshow(grid, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="none"), label
        )
        if longest <= _MAX_ANNOTATED:
            size = 8 if longest <= 12 else 6
            for row, column, count in zip(*at, overlaps["n_cells"], strict=True):
                color = "white" if grid[row, column] > 0.55 else "black"
                ax.text(column, row, count, ha="center", va="center", fontsize=size, color=color)
        name_ticks(ax, "y", list(rows))
        name_ticks(ax, "x", list(columns))
        ax.set(ylabel=plain(titles[0]), xlabel=plain(titles[1]))
        ax.set_title(heading, fontsize="medium", pad=20 if mark else None)
        ax.spines[:].set_visible(True)
        if mark:
            mark(ax, rows, columns)

    return Panel(
        draw, np.clip(2.8 + side * len(columns), 5, 16), np.clip(1.4 + 0.8 * side * len(rows), 3.5, 13)
    )


def _along_the_diagonal(overlaps: pd.DataFrame, value: str) -> tuple[pd.Index, pd.Index]:
    """Order rows and columns in blocks. Each lies in the block of its best match, the better first."""
    row, column = overlaps.columns[:2]
    ranked = overlaps.sort_values(value, ascending=False, kind="stable")
    matches = ranked[~ranked.duplicated(row) | ~ranked.duplicated(column)]
    places = pd.Index(overlaps[row].unique())
    block_of_row: dict[str, int] = {}
    block_of_column: dict[str, int] = {}
    for own_row, own_column in zip(matches[row], matches[column], strict=True):
        block = block_of_row.get(own_row, block_of_column.get(own_column, places.get_loc(own_row)))
        block_of_row[own_row] = block_of_column[own_column] = block
    rows, columns = (sorted(blocks, key=blocks.__getitem__) for blocks in (block_of_row, block_of_column))
    return pd.Index(rows), pd.Index(columns)
