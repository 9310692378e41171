"""How cells flow between clusterings that are not nested."""

from collections.abc import Collection

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ._figure import Panel, width_for
from ._style import (
    MARK,
    colorbar,
    ecc_colors,
    name_ticks,
)

_MIN_SHARE = 0.1  # of a cluster's cells, for a line from a parent


def flow(clusters: pd.DataFrame, splits: pd.DataFrame, stable: Collection[int], marked: int | None) -> Panel:
    """Draw a row of clusters for each k, sized by their cells and coloured by their ECC."""
    ks = pd.Index(sorted(set(clusters["k"])))
    nodes = clusters.set_index(["k", "cluster"])
    nodes["x"], nodes["y"] = _places(nodes["n_cells"], splits), ks.get_indexer(clusters["k"])
    colors = ecc_colors()

    def draw(ax: Axes) -> None:
        if len(splits):
            parents = nodes.loc[list(zip(splits["parent_k"], splits["parent"], strict=True))]
            children = nodes.loc[list(zip(splits["k"], splits["cluster"], strict=True))]
            shares = splits["n_cells"].to_numpy() / children["n_cells"].to_numpy()
            ends, shown = np.stack([parents[["x", "y"]], children[["x", "y"]]], axis=1), shares >= _MIN_SHARE
            ax.add_collection(
                LineCollection(list(ends[shown]), linewidths=1.4 * shares[shown], color="0.6", zorder=1)
            )
        shares = nodes["n_cells"] / nodes["n_cells"].groupby("k").transform("sum")
        area = (0.1 + 4.2 * shares) * mpl.rcParams["font.size"] ** 2
        ax.scatter(
            nodes["x"],
            nodes["y"],
            area,
            colors.to_rgba(nodes["ecc"].to_numpy()),
            edgecolors="0.2",
            linewidths=0.4,
            zorder=2,
            clip_on=False,
        )
        for row in np.flatnonzero(ks == marked):
            ax.axhspan(row - 0.45, row + 0.45, color=MARK, linewidth=0, zorder=0)
        name_ticks(ax, "y", [f"* {k}" if k in stable else k for k in ks])
        colorbar(ax, colors, "cluster's mean ECC", extend="min")
        ax.set(
            xticks=[], xlabel="clusters", ylabel="number of clusters (* stable)", ylim=(len(ks) - 0.4, -0.6)
        )
        ax.spines["bottom"].set_visible(False)

    return Panel(draw, width_for(ks.max(), each=0.14, extra=1.4), max(4.6, 0.24 * len(ks)))


def _places(sizes: pd.Series, splits: pd.DataFrame) -> pd.Series:
    """Order each row by where its cells were in the row above, giving larger clusters more room."""
    places = pd.Series(0.0, sizes.index)
    for k, row in sizes.groupby("k"):
        edges = splits[splits["k"] == k]
        if len(edges):
            above = places.loc[list(zip(edges["parent_k"], edges["parent"], strict=True))].to_numpy()
            pull = (edges["n_cells"] * above).groupby(edges["cluster"]).sum() / row.droplevel("k")
            row = row.loc[[(k, cluster) for cluster in pull.sort_values(kind="stable").index]]
        room = (row / row.sum() + 1 / len(row)) / 2
        places.loc[row.index] = room.cumsum() - room / 2
    return places
