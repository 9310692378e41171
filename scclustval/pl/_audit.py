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
from matplotlib.ticker import PercentFormatter

from .._advice.integrations import IntegrationFindings
from .._advice.tables import MAX_DOT_GENES
from .._anndata import read
from .._anndata.findings import DotPlot, StoredAudit, StoredIntegrations, load_advice, read_dot_plot
from .._core import checks
from .._core.docs import shared_docs
from .._core.labels import label_name
from .._errors import InputValueError
from .._text.vocabulary import FLAGS, VERDICTS
from ._embedding import central_point, name_clusters, scatter_clusters
from ._figure import (
    BLUE,
    RED,
    Panel,
    cluster_colors,
    draw_one,
    draw_panels,
    embedding_size,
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


_LARGEST_DOT = 130  # in square points
DOT_COLORMAP = "Reds"


@shared_docs
def markers(
    adata: AnnData,
    key: str | None = None,
    *,
    level: str | int = "recommended",
    n_genes: int = 3,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | None:
    """Draw a dot plot, in scanpy's style, of the genes that set each cluster apart.

    Each cluster gives, in turn, its best marker against all other cells and its best against the nearest
    cluster, so that subtypes are told apart too. A gene is shown once. Its colour runs from its lowest to its
    highest cluster, as with `standard_scale="var"` in :func:`scanpy.pl.dotplot`.

    Parameters
    ----------
    {adata}
    key
        The `key_added` of an assessment or an audit. By default `"assess"`, or `"audit"` if only that is
        stored.
    level
        For an assessment: `"coarse"`, `"recommended"` or `"fine"`.
    n_genes
        The most genes for each cluster, up to five. The table `markers` lists more.
    {axes}
    """
    checks.integer("n_genes", n_genes, minimum=1, maximum=MAX_DOT_GENES)
    stored = load_advice(adata, key)
    stored.warn_if_stale()
    plot = read_dot_plot(stored, level, n_genes)
    n_clusters, n_columns = plot.means.shape
    longest = max(len(shortened(name)) for name in plot.means.index)
    width, height = 2.4 + 0.075 * longest + 0.19 * n_columns, max(1.4 + 0.24 * n_clusters, 3.2)
    return draw_one(Panel(partial(_dots, plot), width, height), ax, show)


def _dots(plot: DotPlot, ax: Axes) -> None:
    (n_clusters, n_genes), has_shares = plot.means.shape, plot.shares.notna().any(axis=None)
    rows, columns = np.indices(plot.means.shape).reshape(2, -1)
    scaled = ((plot.means - plot.means.min()) / (plot.means.max() - plot.means.min())).fillna(0)
    dots = ax.scatter(
        columns,
        rows,
        _LARGEST_DOT * plot.shares.fillna(1).to_numpy().ravel(),
        scaled.to_numpy().ravel(),
        cmap=DOT_COLORMAP,
        vmin=0,
        vmax=1,
        edgecolors="0.3",
        linewidths=0.3,
    )
    for start in np.flatnonzero(~pd.Index(plot.owners).duplicated())[1:]:
        ax.axvline(start - 0.5, color="0.88", linewidth=0.8, zorder=0)
    ax.set_xticks(range(n_genes), map(plain, plot.means.columns), rotation=90, style="italic", size="small")
    name_ticks(ax, "y", list(plot.means.index), most=n_clusters)
    ax.set(xlabel="gene", ylabel="cluster", xlim=(-0.7, n_genes - 0.3), ylim=(n_clusters - 0.3, -0.7))
    bar = ax.figure.colorbar(
        dots, ax=ax, ticks=[0, 1], shrink=0.4, aspect=10, anchor=(0, 0), pad=0.15 / n_genes
    )
    bar.set_label("mean expression,\nscaled for each gene", size="small")
    bar.ax.grid(visible=False)
    if has_shares:
        shares = (0.25, 0.5, 1)
        handles = [
            Line2D([], [], ls="", marker="o", ms=np.sqrt(_LARGEST_DOT * s), color="0.5") for s in shares
        ]
        ax.legend(
            handles,
            [f"{share:.0%}" for share in shares],
            title="cells with the gene",
            loc="lower right",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
            title_fontsize="small",
            ncols=len(shares),
            handletextpad=0.1,
            columnspacing=0.8,
            borderaxespad=0.1,
        )


@shared_docs
def score_integrations(
    adata: AnnData, key: str = "score_integrations", *, ax: Axes | None = None, show: bool | None = None
) -> Axes | None:
    """Draw the share of the cells that each embedding leaves split by sample, and fused with another type.

    Parameters
    ----------
    {adata}
    {plot}
    {axes}
    """
    stored = StoredIntegrations(adata, key)
    stored.warn_if_stale()
    height = 1.5 + 0.45 * len(stored.findings.scores)
    return draw_one(Panel(partial(_bars, stored.findings), 6.4, height), ax, show)


def _bars(findings: IntegrationFindings, ax: Axes) -> None:
    scores, rows = findings.scores, range(len(findings.scores))
    split = ax.barh(rows, scores["split"], height=0.6, color=BLUE)
    fused = ax.barh(rows, scores["fused"], height=0.6, left=scores["split"], color=RED)
    notes = []
    for row in scores.itertuples():
        is_best = row.use_rep == findings.best and not findings.confounded
        remark = ", best of these" * is_best + ", smears the types" * row.smears
        notes.append(f"{row.split:.0%} + {row.fused:.0%}{remark}")
    ax.bar_label(fused, notes, padding=4, fontsize="small")
    name_ticks(ax, "y", list(scores["use_rep"]))
    legend_above(ax, [split, fused], ["split by sample", "fused with another type"])
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    advice = "the data cannot tell which is best" if findings.confounded else "lower is better"
    ax.set(
        xlabel=f"share of the cells ({advice})",
        ylabel="embedding",
        xlim=(0, 1),
        ylim=(len(scores) - 0.5, -0.5),
    )
