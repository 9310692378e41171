"""Box plots from stored quantiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ._figure import Panel, width_for
from ._style import BLUE, legend, name_ticks, palette, plain

_STATISTICS = {"whislo": "q05", "q1": "q25", "med": "median", "q3": "q75", "whishi": "q95"}


def boxes(
    table: pd.DataFrame,
    x: str,
    xlabel: str,
    ylabel: str = "ECC",
    *,
    score: str = "ecc",
    hue: str | None = None,
    colors: Sequence[Any] | None = None,
    notes: str | None = None,
    guides: Sequence[float] = (),
) -> Panel:
    """Make a box for each row, with whiskers at the 5th and 95th percentiles.

    `hue` is a column that sets boxes side by side, `colors` gives one for each row instead, and `notes`
    is a column to write above the boxes.
    """
    places, names = pd.factorize(table[x], sort=pd.api.types.is_numeric_dtype(table[x]))
    series, series_names = pd.factorize(table[hue]) if hue else (np.zeros(len(table), int), [""])
    series_colors = palette(len(series_names)) if hue else [BLUE]
    width = 0.8 / len(series_names)
    positions = places + (series - (len(series_names) - 1) / 2) * width

    def draw(ax: Axes) -> None:
        for row, (_, values) in enumerate(table.iterrows()):
            box = {name: values[f"{score}_{column}"] for name, column in _STATISTICS.items()}
            if not np.isnan(box["med"]):
                _box(ax, box, positions[row], width, colors[row] if colors else series_colors[series[row]])
            if notes:
                turned = 90 if len(table) > 10 else 0
                place = (positions[row], 1.025)
                ax.annotate(plain(values[notes]), place, ha="center", fontsize="x-small", rotation=turned)
        for level in guides:
            ax.axhline(level, color="0.6", linewidth=0.8, linestyle="--", zorder=0)
        name_ticks(ax, "x", list(names))
        ax.set(xlabel=plain(xlabel), ylabel=ylabel, xlim=(-0.6, len(names) - 0.4))
        ax.set(ylim=(-0.02, 1.18 if notes else 1.03), yticks=np.linspace(0, 1, 6))
        if hue:
            legend(ax, [Patch(color=color) for color in series_colors], list(series_names))

    longest = min(max(len(str(name)) for name in names), 28)  # slanted names take their room from the boxes
    each = max(0.24, 0.11 * len(series_names))
    return Panel(draw, width_for(len(names), each=each, extra=1.5 if hue else 0), 3.5 + 0.055 * longest)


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
