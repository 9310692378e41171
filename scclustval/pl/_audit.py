"""The plots of an audit, of markers, and of a comparison of embeddings."""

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

from .._advice.findings import MAX_DOT_GENES, Findings, IntegrationFindings, dot_genes, load_findings
from .._advice.rules import RULES
from .._anndata import read
from .._anndata.findings import StoredAssessment, StoredAudit, load_advice
from .._anndata.results import Stored
from .._core import checks
from .._core.docs import shared_docs
from .._core.labels import label_name
from .._errors import InputValueError
from .._text.integrations import bar_note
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

DOT_COLORMAP = "Reds"

_LARGEST_DOT = 130  # in square points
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
    names = list(clusters["cluster"])
    colors = dict(zip(names, cluster_colors(adata, stored.groupby, names), strict=True))
    if boundary is not None:
        return draw_one(_histograms(stored, boundary, colors), ax, show)
    panels = {}
    embedding = read.basis(adata, basis or read.best_basis(adata, str(stored.params["use_rep"])))
    if embedding and stored.groupby not in stored.changed_labels():
        panels["embedding"] = Panel(
            partial(_on_embedding, stored, *embedding, colors), *embedding_size(len(names))
        )
    longest = max(len(shortened(name)) for name in names)
    panels["clusters"] = Panel(
        partial(_table, clusters), 5.2 + 0.07 * longest, min(2 + 0.17 * len(names), 24)
    )
    return draw_panels(panels, kind, ax, show)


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
    findings, parts = _clusters_and_parts(stored, level)
    if findings.expression.empty:
        raise InputValueError(
            f'adata.uns["{stored.key}"] has no markers to draw: {_why_no_markers(findings)}'
        )
    means, shares = findings.expression_by_gene()
    genes = _choose_genes(findings.markers, list(parts), means.columns, n_genes)
    longest = max(len(shortened(name)) for name in parts)
    width = 2.4 + 0.075 * longest + 0.19 * len(genes)
    height = max(1.4 + 0.24 * len(parts), 3.2)
    draw = partial(_dots, _pooled(means[genes.index], parts), _pooled(shares[genes.index], parts), genes)
    return draw_one(Panel(draw, width, height), ax, show)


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
    stored = Stored(adata, key, "tl.score_integrations")
    stored.warn_if_stale()
    findings = load_findings(IntegrationFindings, stored)
    height = 1.5 + 0.45 * len(findings.scores)
    return draw_one(Panel(partial(_bars, findings), 6.4, height), ax, show)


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
    name_clusters(
        ax,
        [cluster._replace(name=f"{cluster.name} !") if flags[cluster.name] else cluster for cluster in named],
    )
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
    wanted = {label_name(side) for side in checks.several("boundary", boundary)}
    boundaries = stored.findings.boundaries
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


def _clusters_and_parts(
    stored: StoredAssessment | StoredAudit, level: str | int
) -> tuple[Findings, dict[str, dict[str, int]]]:
    """Give the findings on the clusters to draw, and the cells of each in the clusters of `expression`."""
    if isinstance(stored, StoredAudit):
        rows = stored.findings.clusters.itertuples()
        return stored.findings, {row.cluster: {row.cluster: row.n_cells} for row in rows}
    findings, k = stored.findings, stored.k_of(level)
    if k not in findings.levels.values():
        raise InputValueError(f"`level` must be one of {checks.listing(findings.levels)}; got {k!r}.")
    return findings.at(k), {
        branch.names[k]: {leaf.names[leaf.last]: leaf.n_cells for leaf in branch.leaves()}
        for branch in stored.branches(findings.last_k, k)
        if k in branch.names
    }


def _why_no_markers(findings: Findings) -> str:
    if "markers" in findings.scope.skipped:
        return "the data had no genes."
    if findings.scope.rules_revision < RULES.revision:
        return "it comes from an earlier release. Run the call again."
    return "there is one cluster, or too many for a dot plot. The table `markers` has any that were found."


def _choose_genes(
    markers: pd.DataFrame, clusters: list[str], measured: pd.Index, n_genes: int
) -> pd.DataFrame:
    """Give each cluster its first markers that no earlier one has: `gene` and `cluster` by `var_index`."""
    cluster_of: dict[int, str] = {}
    for cluster in clusters:
        genes = dot_genes(markers[markers["cluster"] == cluster])
        new = [gene for gene in genes if gene in measured and gene not in cluster_of]
        cluster_of |= dict.fromkeys(new[:n_genes], cluster)
    if not cluster_of:
        raise InputValueError("No gene sets one of these clusters apart, so there are no markers to draw.")
    symbols = markers.drop_duplicates("var_index").set_index("var_index")[["gene"]]
    return symbols.loc[list(cluster_of)].assign(cluster=list(cluster_of.values()))


def _pooled(table: pd.DataFrame, parts: dict[str, dict[str, int]]) -> pd.DataFrame:
    """Average the rows of each cluster's parts, by their cells."""
    rows = [
        np.average(table.loc[list(sizes)], axis=0, weights=list(sizes.values())) for sizes in parts.values()
    ]
    return pd.DataFrame(rows, list(parts))


def _dots(means: pd.DataFrame, shares: pd.DataFrame, genes: pd.DataFrame, ax: Axes) -> None:
    n_clusters, n_genes = means.shape
    rows, columns = np.indices(means.shape).reshape(2, -1)
    scaled = ((means - means.min()) / (means.max() - means.min())).fillna(0)
    dots = ax.scatter(
        columns,
        rows,
        _LARGEST_DOT * shares.fillna(1).to_numpy().ravel(),
        scaled.to_numpy().ravel(),
        cmap=DOT_COLORMAP,
        vmin=0,
        vmax=1,
        edgecolors="0.3",
        linewidths=0.3,
    )
    for start in np.flatnonzero(~genes["cluster"].duplicated())[1:]:
        ax.axvline(start - 0.5, color="0.88", linewidth=0.8, zorder=0)
    ax.set_xticks(range(n_genes), map(plain, genes["gene"]), rotation=90, style="italic", size="small")
    name_ticks(ax, "y", list(means.index), most=n_clusters)
    ax.set(xlabel="gene", ylabel="cluster", xlim=(-0.7, n_genes - 0.3), ylim=(n_clusters - 0.3, -0.7))
    bar = ax.figure.colorbar(
        dots, ax=ax, ticks=[0, 1], shrink=0.4, aspect=10, anchor=(0, 0), pad=0.15 / n_genes
    )
    bar.set_label("mean expression,\nscaled for each gene", size="small")
    bar.ax.grid(visible=False)
    if shares.notna().any(axis=None):
        keys = (0.25, 0.5, 1)
        handles = [
            Line2D([], [], ls="", marker="o", ms=np.sqrt(_LARGEST_DOT * key), color="0.5") for key in keys
        ]
        ax.legend(
            handles,
            [f"{key:.0%}" for key in keys],
            title="cells with the gene",
            loc="lower right",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
            title_fontsize="small",
            ncols=len(keys),
            handletextpad=0.1,
            columnspacing=0.8,
            borderaxespad=0.1,
        )


def _bars(findings: IntegrationFindings, ax: Axes) -> None:
    scores = findings.scores
    rows = range(len(scores))
    split = ax.barh(rows, scores["split"], height=0.6, color=BLUE)
    fused = ax.barh(rows, scores["fused"].fillna(0), height=0.6, left=scores["split"], color=RED)
    ax.bar_label(fused, [bar_note(findings, row) for row in scores.itertuples()], padding=4, fontsize="small")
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
