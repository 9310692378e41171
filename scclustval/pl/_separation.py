"""The plot of many clusterings' scores."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._anndata.results import Stored
from .._core import checks
from .._core.docs import shared_docs
from ._charts import boxes
from ._figure import (
    BLUE,
    MARKERS,
    ORANGE,
    Panel,
    cluster_colors,
    draw_panels,
    integer_ticks,
    legend_above,
    load,
    palette,
    plain,
)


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
    panels = {
        "distances": Panel(partial(_distances, stored)),
        "clusters": boxes(
            clusters,
            "cluster",
            groupby,
            "H+ of each cell (lower is better)",
            score="hplus",
            colors=colors,
            guides=[0.5],
        ),
    }
    return draw_panels(panels, kind, ax, show)


def _distances(stored: Stored, ax: Axes) -> None:
    histogram = stored.table("histogram")
    edges = np.append(histogram["left"], histogram["right"].iloc[-1])
    areas = [
        ax.stairs(histogram[side], edges, fill=True, alpha=0.65, color=color)
        for side, color in (("within", BLUE), ("between", ORANGE))
    ]
    legend_above(ax, areas, ["within clusters", "between clusters"])
    ax.set(xlabel=f"{stored.params['metric']} distance", ylabel="share of pairs")
    name = "penalised H+" if stored.params["penalty"] else "H+"
    ax.set_title(f"{name} = {stored['value']:.3g}", fontsize="medium", pad=20)


_TITLES = {
    "hplus": "H+ (lower is better)",
    "silhouette": "mean silhouette (higher is better)",
    "wcss": "within-cluster sum of squares",
    "jscore": "J-score (higher is better)",
}


@shared_docs
def score_clusterings(
    adata: AnnData,
    key: str = "score_clusterings",
    *,
    scores: str | Sequence[str] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw each score against the number of clusters, naming the best clustering where there is one.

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
    names = (
        [name for name in _TITLES if name in table] if scores is None else checks.several("scores", scores)
    )
    for name in names:
        checks.choice("scores", name, table.columns.drop(["key", "metric", "k"]))
    panels = {name: Panel(partial(_against_k, table, name), 4.4, 3.3) for name in names}
    kind = scores if isinstance(scores, str) else None
    return draw_panels(panels, kind, ax, show, n_columns=2 if len(names) == 4 else 3)


def _against_k(table: pd.DataFrame, score: str, ax: Axes) -> None:
    groups = dict(list(table.groupby("metric", sort=False)))
    if not score.startswith(("hplus", "silhouette")):  # the same under every metric
        groups = {"": table.drop_duplicates("key")}
    lines = []
    for rows, color, marker in zip(groups.values(), palette(len(groups)), MARKERS, strict=False):
        lines += ax.plot(rows["k"], rows[score], marker=marker, markersize=5, linewidth=1, color=color)
    if len(groups) > 1:
        legend_above(ax, lines, list(groups))
    if score in ("hplus", "silhouette", "jscore") and table[score].notna().any():
        best = table.loc[table[score].idxmin() if score == "hplus" else table[score].idxmax()]
        side = "right" if best["k"] > (table["k"].min() + table["k"].max()) / 2 else "left"
        ax.annotate(
            plain(best["key"]), (best["k"], best[score]), (0, -12 if score == "hplus" else 6),
            textcoords="offset points", ha=side, fontsize="small",
        )  # fmt: skip
    ax.margins(y=0.12)
    integer_ticks(ax, "x")
    ax.set(xlabel="number of clusters", ylabel=_TITLES.get(score, score))
