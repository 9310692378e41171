"""Panels that describe a sweep over resolutions, for one configuration or several."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._anndata import Stored
from ._boxes import boxes
from ._figure import Panel, width_for
from ._style import BLUE, MARKERS, colorbar, integer_ticks, legend_above, name_ticks, palette


def sweep_panels(stored: Stored, hue: str | None = None) -> dict[str, Panel]:
    """Make the four panels of a sweep. `hue` is the column that tells configurations apart."""
    by_k = stored.table("by_k")
    return {
        "resolution_k": _resolution_k(stored.table("resolution_k"), hue),
        "ecc_by_k": boxes(by_k, "k", "number of clusters", hue=hue, guides=[0.9]),
        "ecc_by_resolution": boxes(
            stored.table("by_resolution"), "resolution", "resolution", hue=hue, guides=[0.9]
        ),
        "partitions": _partitions(by_k, hue),
    }


def _series(table: pd.DataFrame, hue: str | None) -> list[tuple[str, pd.DataFrame, float]]:
    """Split a table by configuration, and give each its offset from the tick."""
    groups = list(table.groupby(hue, sort=False)) if hue else [("", table)]
    return [(name, rows, 0.8 * ((i + 0.5) / len(groups) - 0.5)) for i, (name, rows) in enumerate(groups)]


def _resolution_k(table: pd.DataFrame, hue: str | None) -> Panel:
    resolutions, series = pd.Index(sorted(table["resolution"].unique())), _series(table, hue)
    n_levels = table["k"].max() - table["k"].min() + 1
    largest = np.clip(75_000 / n_levels**2, 30, 36 if hue else 130)
    colors = ScalarMappable(Normalize(0, 1), "cividis_r")

    def area(ecc: Any) -> Any:
        return largest * (0.06 + 0.94 * ecc**4)  # most ECCs lie near 1, so spread that end

    def draw(ax: Axes) -> None:
        for position, (_, rows, offset) in enumerate(series):
            x, once = resolutions.get_indexer(rows["resolution"]) + offset, rows["ecc_mean"].isna()
            ax.scatter(
                x[~once], rows["k"][~once], s=area(rows["ecc_mean"][~once]), marker=MARKERS[position % 10],
                c=colors.to_rgba(rows["frequency"][~once].to_numpy()), edgecolors="0.25", linewidths=0.4,
            )  # fmt: skip
            ax.scatter(x[once], rows["k"][once], s=9, marker="x", color="0.55", linewidths=0.7)
        keys = {f"ECC {ecc:g}": _key("o", area(ecc)) for ecc in (0.6, 0.8, 1)} | {"seen once": _key("x", 9)}
        if hue:
            keys |= {name: _key(MARKERS[position % 10], 35) for position, (name, *_) in enumerate(series)}
        legend_above(ax, list(keys.values()), list(keys))
        colorbar(ax, colors, "share of the resolution's runs")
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
