"""The plot of each step of ClustAssess, and its panels, which the plot of the whole pipeline shares."""

from collections.abc import Collection
from itertools import cycle
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from .._anndata.results import StoredStep
from .._core import checks
from .._core.docs import shared_docs
from .._errors import InputValueError
from .._stability.comparisons import OWN, STABLE_ECC, neighbors_name, with_names
from .._text.steps import stable_numbers
from ._charts import boxes, lines
from ._embedding import required_embedding, scores_on_embedding
from ._figure import (
    MARK,
    MARKERS,
    Panel,
    cluster_colors,
    colorbar,
    draw_one,
    draw_panels,
    ecc_colors,
    integer_ticks,
    legend_above,
    load,
    mark_setting,
    name_ticks,
    palette,
    width_for,
)


@shared_docs
def feature_stability(
    adata: AnnData,
    key: str = "feature_stability",
    *,
    kind: Literal["ecc", "incremental", "embedding"] | None = None,
    resolution: float | None = None,
    step: int | None = None,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw the ECC of each feature set and size, and the ECS between consecutive sizes.

    Each set has a colour. A box shows the scores of all cells.

    Parameters
    ----------
    {adata}
    {step}
    kind
        Draw only `"ecc"` or `"incremental"`; or `"embedding"` for the ECC on the embedding, a panel for
        each set.
    resolution
        Draw this resolution. By default, each quantile and each cell's ECC is averaged over all.
    step
        The size to draw on the embedding. By default, each set's most stable.
    {basis}
    {panels}
    """
    stored = _load_step(adata, key, "genes")
    if checks.choice("kind", kind, (None, "ecc", "incremental", "embedding")) != "embedding":
        return draw_panels(feature_panels(stored, resolution), kind, ax, show)
    if stored.is_of_pipeline:
        raise InputValueError('kind="embedding" needs the ECC of each cell. Run ccv.tl.feature_stability.')
    by_step = _only(stored.table("by_step"), "resolution", resolution)
    panels = {}
    for name, rows in _only(by_step, "step", step).groupby("feature_set", sort=False):
        size = rows.groupby("step")["ecc_mean"].mean().fillna(0).idxmax()
        ecc = stored.obsm("_ecc")[rows.loc[rows["step"] == size, "column"]].mean(axis=1)
        panels[name] = required_embedding(
            scores_on_embedding(adata, ecc, basis, "ECC", f"{name}, {size} genes")
        )
    return draw_panels(panels, None, ax, show)


@shared_docs
def knn_connectivity(
    adata: AnnData, key: str = "knn_connectivity", *, ax: Axes | None = None, show: bool | None = None
) -> Axes | None:
    """Draw the number of connected components against the number of neighbours.

    For recomputed UMAPs, the line is the median over the seeds and the band their range.

    Parameters
    ----------
    {adata}
    {step}
    {axes}
    """
    return draw_one(connectivity_panel(_load_step(adata, key, "connectivity")), ax, show)


@shared_docs
def graph_stability(
    adata: AnnData,
    key: str = "graph_stability",
    *,
    kind: Literal["ecc", "k"] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw the ECC and the number of clusters of each graph against its number of neighbours.

    Parameters
    ----------
    {adata}
    {step}
    kind
        Draw only `"ecc"` or `"k"`.
    {panels}
    """
    return draw_panels(graph_panels(_load_step(adata, key, "graph")), kind, ax, show)


@shared_docs
def method_stability(
    adata: AnnData,
    key: str = "method_stability",
    *,
    kind: Literal["resolution_k", "ecc_by_k", "ecc_by_resolution", "partitions", "agreement"] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw each algorithm's ECC, its numbers of clusters, and how well it agrees with the others.

    Parameters
    ----------
    {adata}
    {step}
    kind
        Draw only the `"agreement"`, or a panel of :func:`resolution_stability` with every algorithm in it.
    {panels}
    """
    stored = _load_step(adata, key, "algorithm")
    panels = {"ecc": algorithm_panel(stored)}
    if kind is not None:
        panels |= _algorithm_lines(stored, is_alone=True) | _sweep_panels(stored, "algorithm")
    elif len(stored.listed("resolutions")) != 1:  # or the lines would be single dots
        panels |= _algorithm_lines(stored, is_alone=False)
    return draw_panels(panels, kind, ax, show)


@shared_docs
def resolution_stability(
    adata: AnnData,
    key: str = "resolution_stability",
    *,
    kind: Literal["resolution_k", "ecc_by_k", "ecc_by_resolution", "partitions", "tree"]
    | None = "resolution_k",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw resolution against number of clusters: a dot's size is its share of the seeds, its colour its ECC.

    Parameters
    ----------
    {adata}
    {step}
    kind
        `"resolution_k"`; `"ecc_by_k"` or `"ecc_by_resolution"` for box plots of the per-cell ECC;
        `"partitions"` for each k's share of the runs; `"tree"` for how the clusters split as k rises,
        coloured by their ECC; or `None` for all five.
    {panels}
    """
    stored = _load_step(adata, key, "resolution")
    panels = _sweep_panels(stored)
    if "tree" in stored.entry:  # an old result may have lost it
        panels["tree"] = tree_panel(stored)
    return draw_panels(panels, kind, ax, show)


@shared_docs
def seed_stability(
    adata: AnnData,
    key: str = "seed_stability",
    *,
    kind: Literal["embedding", "clusters"] | None = None,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw the ECC on the embedding and by cluster.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        Draw only `"embedding"` or `"clusters"`.
    {basis}
    {panels}
    """
    stored = load(adata, key, "tl.seed_stability")
    clusters = stored.table("clusters")
    title = f"resolution {stored.params['resolution']:g}, mean ECC {stored['mean']:.3f}"
    panels = scores_on_embedding(adata, stored.obs("_ecc"), basis, "ECC", title)
    colors = cluster_colors(adata, f"{key}_labels", list(clusters["cluster"]))
    panels["clusters"] = boxes(clusters, "cluster", "cluster", colors=colors, guides=[STABLE_ECC])
    return draw_panels(panels, kind, ax, show)


def feature_panels(stored: StoredStep, resolution: float | None = None) -> dict[str, Panel]:
    """Make the boxes of the ECC, and of the ECS between sizes if a set has several."""
    sets = sorted(stored["by_step"]["feature_set"].unique(), key=lambda name: name == OWN)

    def by_size(table: str, score: str, ylabel: str) -> Panel:
        means = _by_setting(
            stored, _only(stored.table(table), "resolution", resolution), ["feature_set", "step"]
        )
        codes, sizes = pd.factorize(means["step"], sort=True)
        means["size"] = pd.Categorical.from_codes(
            codes, [f"{size:,}" if size else "not known" for size in sizes]
        )
        means["feature_set"] = pd.Categorical(means["feature_set"], sets)
        return boxes(means, "size", "genes", ylabel, score=score, hue="feature_set", is_zoomed=True)

    panels = {"ecc": by_size("by_step", "ecc", "ECC")}
    if len(stored.entry.get("incremental", ())):
        panels["incremental"] = by_size("incremental", "ecs", "ECS to the size before")
    return panels


def components_panel(stored: StoredStep) -> Panel:
    """Make a box of the ECC for each number of components."""
    means = _by_setting(stored, stored.table("by_components"), ["n_pcs"])
    means["role"] = means["role"].replace("chosen", "kept")
    return boxes(means, "n_pcs", "components", guides=[STABLE_ECC], is_zoomed=True)


def connectivity_panel(stored: StoredStep) -> Panel:
    """Make the line of each embedding, with a band where the pipeline has chosen."""
    table = stored.table("components")
    labels = "neighbours", "pieces of the graph"
    curves = lines(
        table, "n_neighbors", "n_components", "embedding", *labels, log=True, has_legend=not stored.chosen
    )

    def draw(ax: Axes) -> None:
        curves.draw(ax)
        for size in table["n_neighbors"]:
            if stored.chosen == neighbors_name(size):
                role = "fewest to use" if stored.role == "chosen" else stored.role
                legend_above(ax, [mark_setting(ax, size, size / 6)], [role])

    return Panel(draw)


def graph_panels(stored: StoredStep) -> dict[str, Panel]:
    """Make the boxes of the ECC, and the lines of k: over the seeds, or over a pipeline's resolutions."""
    means = _by_setting(stored, stored.table("by_graph"), ["embedding", "kind", "n_neighbors"])
    runs = stored.table("by_graph" if stored.is_of_pipeline else "runs")
    for table in (means, runs):
        table["graph"] = (
            table["kind"] if stored.is_of_pipeline else table["kind"] + " on " + table["embedding"]
        )
    return {
        "ecc": boxes(means, "n_neighbors", "neighbours", hue="graph", guides=[STABLE_ECC], is_zoomed=True),
        "k": lines(runs, "n_neighbors", "k", "graph", "neighbours", "number of clusters (median, range)"),
    }


def algorithm_panel(stored: StoredStep) -> Panel:
    """Make a box of the ECC for each algorithm."""
    means = _by_setting(stored, stored.table("by_resolution"), ["algorithm"])
    means["setting"] = means["setting"].str.replace(" ", "\n")
    return boxes(
        means, "setting", "algorithm", colors=palette(len(means)), guides=[STABLE_ECC], is_zoomed=True
    )


def resolution_panel(stored: StoredStep, hue: str | None = None) -> Panel:
    """Make a dot for each number of clusters at each resolution, sized by its share of the seeds."""
    table = stored.table("resolution_k")
    resolutions = pd.Index(sorted(table["resolution"].unique()))
    series = _side_by_side(table, hue)
    n_levels = table["k"].max() - table["k"].min() + 1
    largest = np.clip(750 / n_levels**2, 0.4, 0.4 if hue else 1.3)  # in squares of the font size
    colors = ecc_colors()

    def area(share: Any) -> Any:
        return largest * (0.1 + 0.9 * share) * mpl.rcParams["font.size"] ** 2

    def draw(ax: Axes) -> None:
        keys: dict[str, Any] = {"all seeds": _grey_key("o", area(1)), "a quarter": _grey_key("o", area(0.25))}
        for (name, rows, offset), marker in zip(series, cycle(MARKERS)):
            x = resolutions.get_indexer(rows["resolution"]) + offset
            fill = colors.to_rgba(rows["ecc_mean"].to_numpy())
            ax.scatter(x, rows["k"], area(rows["frequency"]), fill, marker=marker, edgecolors="0.25", lw=0.4)
            if hue:
                keys[name] = _grey_key(marker, 35)
        if stored.is_of_pipeline and not hue:
            keys[stored.role] = mark_setting(ax, resolutions.get_loc(stored["resolution"]), 0.9)
        legend_above(ax, list(keys.values()), list(keys))
        colorbar(ax, colors, "ECC (grey: seen once)", extend="min")
        name_ticks(ax, "x", list(resolutions))
        integer_ticks(ax, "y")
        ax.set(xlabel="resolution", ylabel="number of clusters", xlim=(-0.7, len(resolutions) - 0.3))
        ax.grid(visible=True, axis="y", color="0.92")
        ax.set_axisbelow(True)

    return Panel(draw, width_for(len(resolutions), each=max(0.24, 0.11 * len(series)), extra=1), 4.4)


def tree_panel(stored: StoredStep) -> Panel:
    """Make the tree of a sweep, with the pipeline's number of clusters marked."""
    marked = stored["closest_k"] if stored.is_of_pipeline else None
    return flow(stored.table("tree"), stored.table("splits"), stable_numbers(stored), marked)


def _load_step(adata: AnnData, key: str, step: str) -> StoredStep:
    stored = StoredStep(adata, key, step)
    stored.warn_if_stale()
    return stored


def _only(table: pd.DataFrame, column: str, value: float | None) -> pd.DataFrame:
    """Keep the rows with the value that the user gave for the argument `column`, if any."""
    if value is None:
        return table
    if value not in table[column].to_numpy():
        choices = checks.listing(table[column].unique().tolist())
        raise InputValueError(f"`{column}` must be one of {choices}, not {value!r}.")
    return table[table[column] == value]


def _by_setting(stored: StoredStep, table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Average a step's table over the resolutions. The chosen setting, or the user's, gets a `role`."""
    means = with_names(table.groupby(columns, sort=False).mean(numeric_only=True).reset_index())
    return means.assign(role=np.where(means["setting"] == stored.chosen, stored.role, ""))


def _algorithm_lines(stored: StoredStep, *, is_alone: bool) -> dict[str, Panel]:
    """Make three panels that share their colours, and so need one legend unless one is drawn alone."""
    pairs = stored.table("agreement")
    both_ways = pd.concat([pairs.assign(algorithm=pairs[side]) for side in "ab"])
    agreement = both_ways.groupby(["algorithm", "k"], as_index=False)["ecs"].mean()
    by_k = with_names(stored.table("by_k").merge(agreement, "left"))
    runs = with_names(stored.table("runs"))
    k_label, ecs_label = "number of clusters", "mean ECS with the other algorithms"
    return {
        "k": lines(runs, "resolution", "k", "setting", "resolution", f"{k_label} (median, range)"),
        "mean_ecc": lines(by_k, "k", "ecc_mean", "setting", k_label, "mean ECC", has_legend=is_alone),
        "agreement": lines(by_k, "k", "ecs", "setting", k_label, ecs_label, has_legend=is_alone),
    }


def _sweep_panels(stored: StoredStep, hue: str | None = None) -> dict[str, Panel]:
    """Make the four panels of a sweep. `hue` is the column that tells configurations apart."""
    by_k, by_resolution = stored.table("by_k"), stored.table("by_resolution")
    return {
        "resolution_k": resolution_panel(stored, hue),
        "ecc_by_k": boxes(by_k, "k", "number of clusters", hue=hue, guides=[STABLE_ECC]),
        "ecc_by_resolution": boxes(by_resolution, "resolution", "resolution", hue=hue, guides=[STABLE_ECC]),
        "partitions": _partitions_panel(by_k, stored.table("resolution_k"), hue),
    }


def _partitions_panel(by_k: pd.DataFrame, resolution_k: pd.DataFrame, hue: str | None) -> Panel:
    """Make a bar for each k. All resolutions count alike, since one whose seeds agree may get fewer runs."""
    columns = [hue, "k"] if hue else ["k"]
    shares = resolution_k.groupby(columns)["frequency"].sum() / resolution_k["resolution"].nunique()
    ks = pd.Index(sorted(by_k["k"].unique()))
    series = _side_by_side(by_k.join(shares.rename("share"), on=columns), hue)
    colors = palette(len(series))

    def draw(ax: Axes) -> None:
        for (_, rows, offset), color in zip(series, colors, strict=True):
            x = ks.get_indexer(rows["k"]) + offset
            bars = ax.bar(x, rows["share"], 0.72 / len(series), color="0.85")
            ax.bar(x, rows["share"] * rows["top_frequency"], 0.72 / len(series), color=color)
            ax.bar_label(bars, rows["n_partitions"], size="x-small")
        names = [name or "commonest partition" for name, *_ in series]
        legend_above(ax, [Patch(color=color) for color in (*colors, "0.85")], [*names, "rarer partitions"])
        name_ticks(ax, "x", list(ks))
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        xlabel = "number of clusters (on the bars: distinct partitions)"
        ax.set(xlabel=xlabel, ylabel="share of the runs", xlim=(-0.6, len(ks) - 0.4))

    return Panel(draw, width_for(len(ks)))


def _side_by_side(table: pd.DataFrame, hue: str | None) -> list[tuple[str, pd.DataFrame, float]]:
    """Split a table by configuration, and give each its offset from the tick."""
    groups = list(table.groupby(hue, sort=False)) if hue else [("", table)]
    return [(name, rows, 0.8 * ((i + 0.5) / len(groups) - 0.5)) for i, (name, rows) in enumerate(groups)]


def _grey_key(marker: str, area: float) -> Line2D:
    return Line2D([], [], marker=marker, markersize=area**0.5, linestyle="", color="0.45")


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
