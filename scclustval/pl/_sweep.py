"""Panels that describe a sweep over resolutions, for one configuration or several."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._anndata import StoredStep
from .._stability import STABLE_ECC, stable_ks
from ._boxes import boxes
from ._figure import Panel, width_for
from ._flow import flow
from ._style import (
    BLUE,
    MARKERS,
    colorbar,
    ecc_colors,
    integer_ticks,
    legend_above,
    mark_setting,
    name_ticks,
    palette,
)


def sweep_panels(stored: StoredStep, hue: str | None = None) -> dict[str, Panel]:
    """Make the four panels of a sweep. `hue` is the column that tells configurations apart."""
    by_k, by_resolution = stored.table("by_k"), stored.table("by_resolution")
    return {
        "resolution_k": _resolution_k(stored, hue),
        "ecc_by_k": boxes(by_k, "k", "number of clusters", hue=hue, guides=[STABLE_ECC]),
        "ecc_by_resolution": boxes(by_resolution, "resolution", "resolution", hue=hue, guides=[STABLE_ECC]),
        "partitions": _partitions(by_k, hue),
    }


def tree_panel(stored: StoredStep) -> Panel:
    """Make the tree of a sweep, with the pipeline's number of clusters marked."""
    stable = stable_ks(stored.table("by_k"), stored.table("resolution_k"), stored.params["n_seeds"])
    marked = None
    if stored.is_of_pipeline:
        k_at = stored.table("by_resolution").set_index("resolution")["k"]
        marked = k_at[stored["resolution"]] if stored.params.get("groupby") else stored["n_clusters"]
    return flow(stored.table("tree"), stored.table("splits"), stable, marked)


def _series(table: pd.DataFrame, hue: str | None) -> list[tuple[str, pd.DataFrame, float]]:
    """Split a table by configuration, and give each its offset from the tick."""
    groups = list(table.groupby(hue, sort=False)) if hue else [("", table)]
    return [(name, rows, 0.8 * ((i + 0.5) / len(groups) - 0.5)) for i, (name, rows) in enumerate(groups)]


def _resolution_k(stored: StoredStep, hue: str | None) -> Panel:
    table, colors = stored.table("resolution_k"), ecc_colors()
    resolutions, series = pd.Index(sorted(table["resolution"].unique())), _series(table, hue)
    n_levels = table["k"].max() - table["k"].min() + 1
    largest = np.clip(750 / n_levels**2, 0.4, 0.4 if hue else 1.3)  # in squares of the font size

    def area(share: Any) -> Any:
        return largest * (0.1 + 0.9 * share) * mpl.rcParams["font.size"] ** 2

    def draw(ax: Axes) -> None:
        for position, (_, rows, offset) in enumerate(series):
            ax.scatter(
                resolutions.get_indexer(rows["resolution"]) + offset,
                rows["k"],
                s=area(rows["frequency"]),
                c=colors.to_rgba(rows["ecc_mean"].to_numpy()),
                marker=MARKERS[position % 10],
                edgecolors="0.25",
                linewidths=0.4,
            )
        keys: dict[str, Any] = {"all seeds": _key("o", area(1)), "a quarter": _key("o", area(0.25))}
        if hue:
            keys |= {name: _key(MARKERS[position % 10], 35) for position, (name, *_) in enumerate(series)}
        elif stored.is_of_pipeline:
            keys[stored.role] = mark_setting(ax, resolutions.get_loc(stored["resolution"]), 0.9)
        legend_above(ax, list(keys.values()), list(keys))
        colorbar(ax, colors, "ECC (grey: seen once)", extend="min")
        name_ticks(ax, "x", list(resolutions))
        integer_ticks(ax, "y")
        ax.set(xlabel="resolution", ylabel="number of clusters", xlim=(-0.7, len(resolutions) - 0.3))
        ax.grid(visible=True, axis="y", color="0.92")
        ax.set_axisbelow(True)

    return Panel(draw, width_for(len(resolutions), each=max(0.24, 0.11 * len(series)), extra=1), 4.4)


def _key(marker: str, area: float) -> Line2D:
    return Line2D([], [], marker=marker, markersize=area**0.5, linestyle="", color="0.45")


def _partitions(by_k: pd.DataFrame, hue: str | None) -> Panel:
    ks, series = pd.Index(sorted(by_k["k"].unique())), _series(by_k, hue)
    colors = palette(len(series)) if hue else [BLUE]

    def draw(ax: Axes) -> None:
        for (_, rows, offset), color in zip(series, colors, strict=True):
            x = ks.get_indexer(rows["k"]) + offset
            ax.bar(x, rows["n_runs"], 0.72 / len(series), color="0.85")
            ax.bar(x, rows["n_partitions"], 0.72 / len(series), color=color)
        names = [name or "distinct partitions" for name, *_ in series]
        legend_above(ax, [Patch(color=color) for color in (*colors, "0.85")], [*names, "runs"])
        name_ticks(ax, "x", list(ks))
        integer_ticks(ax, "y")
        ax.set(xlabel="number of clusters", ylabel="distinct partitions", xlim=(-0.6, len(ks) - 0.4))

    return Panel(draw, width_for(len(ks)))
