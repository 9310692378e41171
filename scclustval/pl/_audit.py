"""The plots of an audit."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._advice import FLAGS, VERDICTS
from .._anndata import StoredAudit, read
from .._core import checks, label_name, shared_docs
from .._errors import InputValueError
from ._embedding import scatter_clusters
from ._figure import Panel, draw_one, draw_panels, embedding_size
from ._names import central_point, name_clusters
from ._style import (
    cluster_colors,
    legend_above,
    legend_below,
    name_ticks,
    plain,
    shortened,
)

_LINES = {"continuous": (":", 1.4), "graded": ("--", 1.6), "arbitrary": ("-", 2.2)}  # style and width


@shared_docs
def audit(
    adata: AnnData,
    key: str = "audit",
    *,
    kind: Literal["embedding", "clusters"] | None = None,
    boundary: Sequence[Any] | None = None,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw each cluster's verdict, flags and action, or the cells on either side of one boundary.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        Draw only the `"embedding"`, on which a line joins clusters without a gap between them, or the table
        of `"clusters"`.
    boundary
        Two adjacent clusters. Draws, instead, their histograms along the axis that separates them best.
    {basis}
    {panels}
    """
    stored = StoredAudit(adata, key)
    stored.warn_if_stale()
    clusters = stored.findings.clusters
    colors = dict(
        zip(
            clusters["cluster"], cluster_colors(adata, stored.groupby, list(clusters["cluster"])), strict=True
        )
    )
    if boundary is not None:
        return draw_one(_histograms(stored, boundary, colors), ax, show)
    panels = {}
    found = read.basis(adata, basis or read.best_basis(adata, str(stored.params["use_rep"])))
    if found and stored.groupby not in stored.changed_labels():
        panels["embedding"] = Panel(
            partial(_on_embedding, stored, *found, colors), *embedding_size(len(clusters))
        )
    longest = max(len(shortened(name)) for name in clusters["cluster"])
    panels["clusters"] = Panel(
        partial(_table, clusters), 5.2 + 0.07 * longest, min(2 + 0.17 * len(clusters), 24)
    )
    return draw_panels(panels, kind, ax, show)


def _on_embedding(
    stored: StoredAudit, name: str, points: np.ndarray, colors: dict[str, Any], ax: Axes
) -> None:
    column = read.labels(stored.adata, stored.groupby, "groupby")
    named = scatter_clusters(ax, name, points, column, colors, alpha=0.55)
    centres = {cluster.name: central_point(cluster.points) for cluster in named if len(cluster.points)}
    handles = {}
    for verdict, (style, width) in _LINES.items():
        look: dict[str, Any] = {"linestyle": style, "linewidth": width, "color": VERDICTS[verdict].color}
        for row in stored.findings.boundaries.itertuples():
            if row.verdict == verdict and {row.a, row.b} <= centres.keys():
                ax.plot(*zip(centres[row.a], centres[row.b], strict=True), **look)
                handles[VERDICTS[verdict].label] = Line2D([], [], **look)
    flags = dict(zip(stored.findings.clusters["cluster"], stored.findings.flags, strict=True))
    name_clusters(ax, [own._replace(name=own.name + " !" * bool(flags[own.name])) for own in named])
    handles["flagged"] = Line2D([], [], linestyle="", marker="$!$", color="k")
    legend_below(ax, list(handles.values()), list(handles), distance=2.2)
    ax.set_title(plain(stored.groupby), fontsize="medium")


def _table(clusters: pd.DataFrame, ax: Axes) -> None:
    """Give each cluster a row, with a mark under its verdict and under each of its flags."""
    rows = np.arange(len(clusters))
    for row in rows[::2]:
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", linewidth=0, zorder=0)
    terms = [*reversed(VERDICTS.values()), *FLAGS.values()]
    for column, term in enumerate(terms):
        marked = rows[clusters[term.name] if term.name in FLAGS else clusters["verdict"] == term.name]
        ax.scatter(np.full(len(marked), column), marked, 38, term.color, marker=term.marker, label=term.name)
    ax.axvline(len(VERDICTS) - 0.5, color="0.6", linewidth=0.8)
    name_ticks(ax, "x", [*reversed(VERDICTS), *(flag.label for flag in FLAGS.values())])
    name_ticks(ax, "y", list(clusters["cluster"]))
    actions = ax.secondary_yaxis("right")
    actions.set_yticks(
        ax.get_yticks(), clusters["action"].iloc[ax.get_yticks().astype(int)], fontsize="small"
    )
    actions.set_ylabel("action")
    actions.tick_params(length=0)
    actions.spines["right"].set_visible(False)
    ax.set(
        xlabel="verdict and flags",
        ylabel="cluster",
        xlim=(-0.6, len(terms) - 0.4),
        ylim=(len(rows) - 0.5, -0.5),
    )


def _histograms(stored: StoredAudit, boundary: Sequence[Any], colors: dict[str, Any]) -> Panel:
    wanted, boundaries = (
        {label_name(side) for side in checks.several("boundary", boundary)},
        stored.findings.boundaries,
    )
    row = next((row for row in boundaries.itertuples() if {row.a, row.b} == wanted), None)
    if row is None:
        pairs = [(row.a, row.b) for row in boundaries.itertuples()]
        near = [pair for pair in pairs if wanted.intersection(pair)] or pairs
        raise InputValueError(
            f"`boundary` must be two adjacent clusters, such as {checks.listing(near, 6)}; got {boundary!r}."
        )
    table = stored.findings.histograms
    table = table[(table["a"] == row.a) & (table["b"] == row.b)]
    edges = [*table["left"], table["right"].iloc[-1]]

    def draw(ax: Axes) -> None:
        handles = [
            ax.stairs(table[count], edges, fill=True, alpha=0.65, color=colors[cluster])
            for count, cluster in (("n_a", row.a), ("n_b", row.b))
        ]
        handles.append(ax.stairs(table["n_a"] + table["n_b"], edges, color="0.2"))
        legend_above(ax, handles, [row.a, row.b, "both"])
        scores = (
            f"gap depth {row.depth:.2f}, p = {row.p_value:.1g}, reproducibility {row.reproducibility:.2f}"
        )
        ax.set_title(f"{row.verdict}: {scores}", fontsize="small", pad=22, loc="left")
        ax.set(xlabel="position on the separating axis (medians at 0 and 1)", ylabel="cells tested")

    return Panel(draw, 5.6)
