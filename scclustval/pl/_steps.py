"""Panels that describe a sweep over resolutions, for one configuration or several."""

from typing import Any, Literal

import matplotlib as mpl
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._anndata.results import Stored, StoredStep
from .._core import checks
from .._core.docs import shared_docs
from .._errors import InputKeyError, InputValueError
from .._stability.comparisons import OWN, STABLE_ECC, neighbors_name, stable_ks, with_names
from ._assess import flow
from ._charts import boxes, by_setting, lines
from ._embedding import scores_on_embedding
from ._figure import (
    BLUE,
    MARKERS,
    Panel,
    colorbar,
    draw_one,
    draw_panels,
    ecc_colors,
    integer_ticks,
    legend_above,
    load_step,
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
    stored = load_step(adata, key, "genes")
    if checks.choice("kind", kind, (None, "ecc", "incremental", "embedding")) != "embedding":
        return draw_panels(feature_panels(stored, resolution), kind, ax, show)
    if stored.is_of_pipeline:
        raise InputValueError('kind="embedding" needs the ECC of each cell. Run ccv.tl.feature_stability.')
    chosen = _only(_only(stored.table("by_step"), "resolution", resolution), "step", step)
    return draw_panels(_embeddings(stored, chosen, basis), None, ax, show)


def _only(table: pd.DataFrame, column: str, value: float | None) -> pd.DataFrame:
    if value is None:
        return table
    if value not in table[column].to_numpy():
        raise InputValueError(
            f"`{column}` must be one of {checks.listing(table[column].unique().tolist())}, not {value!r}."
        )
    return table[table[column] == value]


def feature_panels(stored: StoredStep, resolution: float | None = None) -> dict[str, Panel]:
    """Make the boxes of the ECC, and of the ECS between sizes if a set has several."""
    panels = {"ecc": _by_size(stored, _only(stored.table("by_step"), "resolution", resolution), "ecc", "ECC")}
    if "incremental" in stored.entry and len(incremental := stored.table("incremental")):
        incremental = _only(incremental, "resolution", resolution)
        panels["incremental"] = _by_size(stored, incremental, "ecs", "ECS to the size before")
    return panels


def _by_size(stored: StoredStep, table: pd.DataFrame, score: str, ylabel: str) -> Panel:
    means, marked = by_setting(stored, table, ["feature_set", "step"])
    sizes = sorted(set(means["step"]))
    names = [f"{size:,}" if size else "not known" for size in sizes]
    means["size"] = pd.Categorical.from_codes(pd.Index(sizes).get_indexer(means["step"]), names)
    sets = stored.table("by_step")["feature_set"].unique()
    means["feature_set"] = pd.Categorical(means["feature_set"], sorted(sets, key=lambda name: name == OWN))
    return boxes(
        means, "size", "genes", ylabel, score=score, hue="feature_set", marked=marked, is_zoomed=True
    )


def _embeddings(stored: Stored, by_step: pd.DataFrame, basis: str | None) -> dict[str, Panel]:
    panels = {}
    for name, rows in by_step.groupby("feature_set", sort=False):
        step = rows.groupby("step")["ecc_mean"].mean().fillna(0).idxmax()
        ecc = stored.obsm("_ecc")[rows.loc[rows["step"] == step, "column"]].mean(axis=1)
        found = scores_on_embedding(stored.adata, ecc, basis, "ECC", f"{name}, {step} genes")
        if not found:
            raise InputKeyError("There is no embedding to draw on. Run sc.tl.umap first, or pass basis=.")
        panels[name] = found["embedding"]
    return panels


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
    return draw_one(connectivity_panel(load_step(adata, key, "connectivity")), ax, show)


def connectivity_panel(stored: StoredStep) -> Panel:
    """Make the line of each embedding."""
    table, ylabel = stored.table("components"), "pieces of the graph"
    curves = lines(
        table,
        "n_neighbors",
        "n_components",
        "embedding",
        "neighbours",
        ylabel,
        log=True,
        has_legend=not stored.chosen,
    )

    def draw(ax: Axes) -> None:
        curves.draw(ax)
        for size in table["n_neighbors"]:
            if stored.chosen == neighbors_name(size):
                role = "fewest to use" if stored.role == "chosen" else stored.role
                legend_above(ax, [mark_setting(ax, size, size / 6)], [role])

    return curves._replace(draw=draw)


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
    return draw_panels(graph_panels(load_step(adata, key, "graph")), kind, ax, show)


def graph_panels(stored: StoredStep) -> dict[str, Panel]:
    """Make the boxes of the ECC, and the lines of k: over the seeds, or over a pipeline's resolutions."""
    by_graph = stored.table("by_graph")
    means, marked = by_setting(stored, by_graph, ["embedding", "kind", "n_neighbors"])
    runs = by_graph if stored.is_of_pipeline else stored.table("runs")
    means, runs = (
        table.assign(
            graph=table["kind"] if stored.is_of_pipeline else table["kind"] + " on " + table["embedding"]
        )
        for table in (means, runs)
    )
    return {
        "ecc": boxes(
            means,
            "n_neighbors",
            "neighbours",
            hue="graph",
            guides=[STABLE_ECC],
            marked=marked,
            is_zoomed=True,
        ),
        "k": lines(runs, "n_neighbors", "k", "graph", "neighbours", "number of clusters (median, range)"),
    }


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
    stored = load_step(adata, key, "algorithm")
    panels = _overview(stored, is_alone=kind is not None)
    if kind is not None:
        panels |= sweep_panels(stored, "algorithm")
    elif len(stored.listed("resolutions")) == 1:  # the lines would be single dots
        panels = {"ecc": panels["ecc"]}
    return draw_panels(panels, kind, ax, show)


def algorithm_panel(stored: StoredStep) -> Panel:
    """Make a box of the ECC for each algorithm."""
    means, marked = by_setting(stored, stored.table("by_resolution"), ["algorithm"])
    means["setting"], colors = means["setting"].str.replace(" ", "\n"), palette(len(means))
    return boxes(
        means, "setting", "algorithm", colors=colors, guides=[STABLE_ECC], marked=marked, is_zoomed=True
    )


def _overview(stored: StoredStep, *, is_alone: bool) -> dict[str, Panel]:
    """Make four panels that share their colours, and so need one legend."""
    runs, by_k, pairs = (stored.table(name) for name in ("runs", "by_k", "agreement"))
    both_ways = pd.concat([pairs.assign(algorithm=pairs[side]) for side in "ab"])
    by_k = by_k.merge(both_ways.groupby(["algorithm", "k"], as_index=False)["ecs"].mean(), "left")
    runs, by_k, k = with_names(runs), with_names(by_k), "number of clusters"
    return {
        "ecc": algorithm_panel(stored),
        "k": lines(runs, "resolution", "k", "setting", "resolution", f"{k} (median, range)"),
        "mean_ecc": lines(by_k, "k", "ecc_mean", "setting", k, "mean ECC", has_legend=is_alone),
        "agreement": lines(
            by_k, "k", "ecs", "setting", k, "mean ECS with the other algorithms", has_legend=is_alone
        ),
    }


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
