"""Line plots of several series."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ._figure import Panel
from ._style import BLUE, MARKERS, RED, integer_ticks, legend_above, palette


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
