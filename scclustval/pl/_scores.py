"""The plots of the tools that compare or score clusterings."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Literal

import matplotlib as mpl
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from .._anndata.results import Stored
from .._core import checks
from .._core.docs import shared_docs
from .._stability.subsamples import STABLE_JACCARD, UNSTABLE_JACCARD
from .._text.scores import hplus_name
from ._charts import boxes, choice_curve, heatmap
from ._embedding import scores_on_embedding
from ._figure import (
    BLUE,
    MARKERS,
    ORANGE,
    SCORE_COLORMAP,
    Panel,
    cluster_colors,
    draw_one,
    draw_panels,
    integer_ticks,
    legend,
    legend_above,
    load,
    palette,
    plain,
    shortened,
)

_MATCH_FRAMES = {  # for each direction of a match: its frame's inset, colour and name
    "class_to_cluster": (0.04, "black", "best cluster of a class"),
    "cluster_to_class": (0.13, ORANGE, "best class of a cluster"),
}
_SCORE_LABELS = {
    "hplus": "H+ (lower is better)",
    "silhouette": "mean silhouette (higher is better)",
    "wcss": "within-cluster sum of squares",
    "jscore": "J-score (higher is better)",
}


@shared_docs
def ecs(
    adata: AnnData,
    key: str = "ecs",
    *,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw the contingency table of two clusterings, coloured by the ECS of its cells.

    Memberships have no such table. For them, or if `basis` is given, draw the ECS on the embedding.

    Parameters
    ----------
    {adata}
    {plot}
    {basis}
    {axes}
    """
    stored = load(adata, key, "tl.ecs")
    if basis is not None or "contingency" not in stored.entry:
        return draw_one(_cell_scores(stored, basis, "ECS"), ax, show)
    titles = stored.params["a"], stored.params["b"]
    heading = f"mean ECS {stored['mean']:.3f}"
    return draw_one(heatmap(stored.table("contingency"), "ecs", "ECS", titles, heading), ax, show)


@shared_docs
def ecc(
    adata: AnnData,
    key: str = "ecc",
    *,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw each cell's ECC on the embedding, or as a histogram if there is none.

    Parameters
    ----------
    {adata}
    {plot}
    {basis}
    {axes}
    """
    return draw_one(_cell_scores(load(adata, key, "tl.ecc"), basis, "ECC"), ax, show)


@shared_docs
def marker_overlap(
    adata: AnnData,
    key: str = "marker_overlap",
    *,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw each cell's marker overlap on the embedding, or as a histogram if there is none.

    Parameters
    ----------
    {adata}
    {plot}
    {basis}
    {axes}
    """
    stored = load(adata, key, "tl.marker_overlap")
    if stored.params["measure"] == "count":
        return draw_one(_cell_scores(stored, basis, "shared markers", stored.params["n_genes"]), ax, show)
    return draw_one(_cell_scores(stored, basis, "marker overlap (Jaccard)"), ax, show)


@shared_docs
def jscore(
    adata: AnnData, key: str = "jscore", *, ax: Axes | None = None, show: bool | None = None
) -> Axes | None:
    """Draw the Jaccard index of each class and cluster, framing the best matches in both directions.

    A column without a black frame is a stray cluster; a row with several orange ones is a split class.

    Parameters
    ----------
    {adata}
    {plot}
    {axes}
    """
    stored = load(adata, key, "tl.jscore")
    titles = stored.params["truth"], stored.params["pred"]
    heading = f"J-score {stored['value']:.3f} (by chance {stored['baseline']:.3f})"
    frame_matches = partial(_frame_matches, stored["matches"])
    panel = heatmap(stored.table("contingency"), "jaccard", "Jaccard index", titles, heading, frame_matches)
    return draw_one(panel, ax, show)


@shared_docs
def hplus(
    adata: AnnData,
    key: str = "hplus",
    *,
    kind: Literal["distances", "clusters"] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw the distances within and between clusters, and the cells' scores by cluster.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        Draw only `"distances"` or `"clusters"`.
    {panels}
    """
    stored = load(adata, key, "tl.hplus")
    clusters, groupby = stored.table("clusters"), stored.params["groupby"]
    colors = cluster_colors(adata, groupby, list(clusters["cluster"]))
    ylabel = "H+ of each cell (lower is better)"
    panels = {
        "distances": Panel(partial(_draw_distances, stored)),
        "clusters": boxes(clusters, "cluster", groupby, ylabel, score="hplus", colors=colors, guides=[0.5]),
    }
    return draw_panels(panels, kind, ax, show)


@shared_docs
def score_clusterings(
    adata: AnnData,
    key: str = "score_clusterings",
    *,
    scores: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw each clustering's scores, from the fewest clusters to the most, with a ring around the best.

    Parameters
    ----------
    {adata}
    {plot}
    scores
        The columns of the table to draw. By default H+, silhouette, sum of squares and J-score.
        A single name gives a single panel.
    {panels}
    """
    table = load(adata, key, "tl.score_clusterings").table("scores").sort_values("k", kind="stable")
    usual = [name for name in _SCORE_LABELS if name in table]
    names = usual if scores is None else checks.several("scores", scores)
    for name in names:
        checks.choice("scores", name, table.columns.drop(["key", "metric", "k"]))
    width = max(4.4, 1.2 + 0.22 * table["key"].nunique())
    panels = {name: Panel(partial(_draw_score, table, name), width, 3.8) for name in names}
    kind = scores if isinstance(scores, str) else None
    return draw_panels(panels, kind, ax, show, n_columns=2 if len(names) == 4 else 3)


@shared_docs
def subsample_stability(
    adata: AnnData,
    key: str = "subsample_stability",
    *,
    kind: Literal["clusters", "embedding"] | None = None,
    groupby: str | None = None,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw each cluster's Jaccard indices over the subsamples, and the cells' scores on the embedding.

    The dashed lines are the limits of the verdicts.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        Draw only `"clusters"` or `"embedding"`.
    groupby
        Which clustering to draw, if several were tested. By default the first.
    {basis}
    {panels}
    """
    stored = load(adata, key, "tl.subsample_stability")
    table = stored.table("clusters")
    groupby = checks.choice("groupby", groupby or table["groupby"][0], list(table["groupby"].unique()))
    table = table[table["groupby"] == groupby]
    colors = cluster_colors(adata, groupby, list(table["cluster"]))
    limits = [UNSTABLE_JACCARD, STABLE_JACCARD]
    ylabel = "Jaccard index in subsamples"
    by_cluster = boxes(table, "cluster", groupby, ylabel, score="jaccard", colors=colors, guides=limits)
    scores = stored.obs(table["column"].iloc[0].removeprefix(key))
    panels = {"clusters": by_cluster, **scores_on_embedding(adata, scores, basis, "subsample score")}
    return draw_panels(panels, kind, ax, show)


@shared_docs
def pac(
    adata: AnnData,
    key: str = "pac",
    *,
    kind: Literal["landscape", "convergence"] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw the PAC against k, and its convergence over the repeats.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        Draw only `"landscape"` or `"convergence"`.
    {panels}
    """
    stored = load(adata, key, "tl.pac")
    by_k, best = stored["pac"].set_index("k")["pac"], stored["n_clusters"]
    title = f"{stored.params['algorithm']}: lowest at k = {best}"
    panels = {
        "landscape": choice_curve(by_k, best, "PAC (lower is better)", title),
        "convergence": Panel(partial(_draw_convergence, stored), 5.6),
    }
    return draw_panels(panels, kind, ax, show)


def _cell_scores(stored: Stored, basis: str | None, label: str, best: float = 1) -> Panel:
    """Show a result's score of each cell on the embedding, or as a histogram if there is none."""
    scores = stored.obs()
    title = f"mean {stored['mean']:.3g}"

    def draw_histogram(ax: Axes) -> None:
        ax.hist(scores.dropna(), bins=40, range=(0, best), color=BLUE)
        ax.set(xlabel=label, ylabel="cells", title=title)

    panels = scores_on_embedding(stored.adata, scores, basis, label, title, best=best)
    return panels.get("embedding", Panel(draw_histogram))


def _frame_matches(matches: pd.DataFrame, ax: Axes, classes: pd.Index, clusters: pd.Index) -> None:
    for _, match in matches.iterrows():
        inset, color, _ = _MATCH_FRAMES[match["direction"]]
        left = clusters.get_loc(match["cluster"]) - 0.5 + inset
        top = classes.get_loc(match["class"]) - 0.5 + inset
        side = 1 - 2 * inset
        ax.add_patch(Rectangle((left, top), side, side, fill=False, edgecolor=color, linewidth=1.4))
    keys = {
        name: Patch(fill=False, edgecolor=color, linewidth=1.4) for _, color, name in _MATCH_FRAMES.values()
    }
    legend_above(ax, list(keys.values()), list(keys))


def _draw_distances(stored: Stored, ax: Axes) -> None:
    histogram = stored.table("histogram")
    edges = np.append(histogram["left"], histogram["right"].iloc[-1])
    areas = [
        ax.stairs(histogram[side], edges, fill=True, alpha=0.65, color=color)
        for side, color in (("within", BLUE), ("between", ORANGE))
    ]
    legend_above(ax, areas, ["within clusters", "between clusters"])
    ax.set(xlabel=f"{stored.params['metric']} distance", ylabel="share of pairs")
    ax.set_title(f"{hplus_name(stored)} = {stored['value']:.3g}", fontsize="medium", pad=20)


def _draw_score(table: pd.DataFrame, score: str, ax: Axes) -> None:
    """Give each clustering a place of its own. A line joins them only if their numbers of clusters differ."""
    clusterings = table.drop_duplicates("key")
    keys = pd.Index(clusterings["key"])
    by_metric = dict(list(table.groupby("metric", sort=False)))
    if not score.startswith(("hplus", "silhouette")):  # the same under every metric
        by_metric = {"": clusterings}
    linestyle = "-" if clusterings["k"].is_unique else ""
    lines = []
    for rows, color, marker in zip(by_metric.values(), palette(len(by_metric)), MARKERS, strict=False):
        places = keys.get_indexer(rows["key"])
        lines += ax.plot(places, rows[score], marker=marker, ms=5, ls=linestyle, lw=1, color=color)
    if len(by_metric) > 1:
        legend_above(ax, lines, list(by_metric))
    if score in ("hplus", "silhouette", "jscore") and table[score].notna().any():
        best = table[table[score] == (table[score].min() if score == "hplus" else table[score].max())]
        ax.scatter(keys.get_indexer(best["key"]), best[score], 130, facecolors="none", edgecolors=ORANGE)
    names = [plain(f"{shortened(row.key)} ({row.k})") for row in clusterings.itertuples()]
    ax.set_xticks(range(len(keys)), names, rotation=45, ha="right", rotation_mode="anchor", size="small")
    ax.margins(0.12)
    ax.set(xlabel="clustering (number of clusters)", ylabel=_SCORE_LABELS.get(score, score))


def _draw_convergence(stored: Stored, ax: Axes) -> None:
    table = stored.table("convergence").pivot(index="repeat", columns="k", values="pac")
    ks = list(table.columns)
    colors = mpl.colormaps[SCORE_COLORMAP](np.linspace(0, 0.92, len(ks)))
    curves = [ax.plot(table[k], color=color, linewidth=1.2)[0] for k, color in zip(ks, colors, strict=True)]
    to_the_right = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "ncols": math.ceil(len(ks) / 18)}
    legend(ax, curves, ks, title="k", title_fontsize="small", alignment="left", **to_the_right)
    integer_ticks(ax, "x")
    ax.set(xlabel="repeats", ylabel="PAC")
