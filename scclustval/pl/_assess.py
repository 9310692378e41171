"""The plot of an assessment."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.interpolate import make_interp_spline

from .._advice.findings import Branch, TreeFindings
from .._anndata import read
from .._anndata.findings import StoredAssessment
from .._core.docs import shared_docs
from .._text.vocabulary import CAUSES, FLAGS, VERDICTS, fork_mark
from ._embedding import name_clusters, scatter_clusters, scores_on_embedding
from ._figure import (
    GREEN,
    MARKERS,
    PALETTE,
    Panel,
    cluster_colors,
    draw_panels,
    embedding_size,
    integer_ticks,
    legend_above,
    legend_below,
    name_on_data,
    palette,
    plain,
    shortened,
    width_for,
)

_INK = "0.25"
_MAX_TICKS = 16
_N_GENES = 2  # on each side of a fork
_LETTER_WIDTH, _STEP_WIDTH, _MIN_WIDTH = 0.062, 0.09, 4.0  # inches


@shared_docs
def assess(
    adata: AnnData,
    key: str = "assess",
    *,
    kind: Literal["tree", "labels", "evidence", "agreement", "ecc"] | None = None,
    level: str | int = "recommended",
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw the tree with its evidence and levels, beside the clusters of one level on the embedding.

    At each fork of that level stand the genes that are higher on each side. When a cluster is split, its
    larger part keeps its colour, so that you can follow it from level to level.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        Draw only the `"tree"`, or on the embedding the `"labels"`, their `"agreement"` with reruns, or the
        `"ecc"` across seeds. The `"evidence"`, which is the scores for each k, is drawn only on request.
    level
        The clusters to show: `"coarse"`, `"recommended"`, `"fine"`, or a number of clusters.
    {basis}
    {panels}
    """
    stored = StoredAssessment(adata, key)
    stored.warn_if_stale()
    findings, k = stored.findings, stored.k_of(level)
    basis = basis or read.best_basis(adata, f"{key}_pca")
    branches = stored.branches(max(findings.last_k, k), k)
    colors = _colors(stored, branches, k)
    panels = {"tree": _tree(findings, branches, k, colors)} if len(findings.candidates) else {}
    if embedding := read.basis(adata, basis):
        panels["labels"] = Panel(partial(_clusters, stored, k, *embedding, colors), *embedding_size(k))
    if kind == "evidence" or not panels:
        width = max(5.4, width_for(len(findings.cuts_shown), each=0.12))
        panels["evidence"] = Panel(partial(_evidence, findings), width)
    if findings.n_clusters > 1:
        score = "ecc" if kind == "ecc" or f"{key}_agreement" not in adata.obs else "agreement"
        label = {"ecc": "ECC", "agreement": "agreement with reruns"}[score]
        if scored := scores_on_embedding(adata, stored.obs(f"_{score}"), basis, label):
            panels[score] = scored["embedding"]
    return draw_panels(panels, kind, ax, show, n_columns=3)


def branch_colors(stored: StoredAssessment, branches: Sequence[Branch]) -> dict[Branch, str]:
    """Start from the recommended clusters. At each fork, the larger side keeps the colour of the whole."""
    best = stored.findings.n_clusters
    names = stored.names(best)
    taken = [to_hex(color) for color in cluster_colors(stored.adata, f"{stored.key}_labels", names)]
    by_name = dict(zip(names, taken, strict=True))
    colors = {branch: by_name[branch.names[best]] for branch in branches if best in branch.names}
    unused = (color for color in map(to_hex, palette(len(branches) + best)) if color not in taken)
    forks = sorted((branch for branch in branches if branch.children), key=lambda branch: branch.last)
    for fork in forks[best - 1 :]:
        colors[fork.children[0]] = colors[fork]
        colors[fork.children[1]] = next(unused)
    for fork in reversed(forks[: best - 1]):
        colors[fork] = colors[fork.children[0]]
    return colors


def _colors(stored: StoredAssessment, branches: list[Branch], k: int) -> dict[str, Any]:
    """Follow the tree, unless scanpy has given colours to this very column."""
    by_branch = branch_colors(stored, branches)
    inherited = {branch.names[k]: color for branch, color in by_branch.items() if k in branch.names}
    names, column = stored.names(k), str(stored.labels(k).name)
    if inherited and not read.colors(stored.adata, column):
        return inherited
    return dict(zip(names, cluster_colors(stored.adata, column, names), strict=True))


def _clusters(
    stored: StoredAssessment, k: int, name: str, points: np.ndarray, colors: dict[str, Any], ax: Axes
) -> None:
    clusters = stored.findings.at(k).clusters
    fused = set(clusters["cluster"][clusters["differs_by_sample"]])
    named = scatter_clusters(ax, name, points, stored.labels(k), colors)
    name_clusters(
        ax,
        [
            cluster._replace(name=f"{cluster.name} !") if cluster.name in fused else cluster
            for cluster in named
        ],
    )
    key = f"\n(!: {FLAGS['differs_by_sample'].label})" if fused else ""
    ax.set_title(plain(_title(stored.findings, k) + key), fontsize="medium")


def _title(findings: TreeFindings, k: int) -> str:
    if k != findings.n_clusters:
        level = next((f"{name}: " for name, count in findings.levels.items() if count == k), "")
        return f"{level}{k} clusters"
    if findings.stable:
        return f"recommended: {k} clusters"
    if findings.scope.confounded:
        return f"{k} clusters: types, or batches"
    return f"{k} clusters without a gap" if k > 1 else "no stable clustering"


def _evidence(findings: TreeFindings, ax: Axes) -> None:
    """Draw the scores of the boundary that each k adds, and of the whole cut, so that higher is better."""
    candidates, forks = findings.cuts_shown.set_index("k"), findings.forks.set_index("k")
    measures = {
        "new boundary: gap depth": forks["depth"].clip(0),
        "new boundary: reproducibility": forks["reproducibility"],
        "ECC across seeds": candidates["ecc"],
        "1 − H+": 1 - candidates["hplus"],
    }
    handles = []
    for (name, values), color, marker in zip(measures.items(), PALETTE, MARKERS, strict=False):
        style = "" if "boundary" in name else "-"  # one boundary has nothing to do with the next
        handles += ax.plot(values, marker=marker, markersize=4, linestyle=style, linewidth=1, color=color)
    if (best := findings.n_clusters) > 1:
        ax.axvspan(best - 0.45, best + 0.45, color=GREEN, alpha=0.15, linewidth=0)
    legend_above(ax, handles, list(measures), n_columns=2)
    integer_ticks(ax, "x")
    ax.set(xlabel="number of clusters", ylabel="score (higher is better)", ylim=(-0.03, 1.03))


def _tree(findings: TreeFindings, branches: Sequence[Branch], k: int, colors: Mapping[str, Any]) -> Panel:
    """Draw the splits in their order, with the clusters of one cut in colour, and the genes at its forks."""
    levels, first_k = findings.levels, findings.first_k
    last_k = branches[-1].last
    named_k = min(max(k, first_k), last_k)
    rows = _rows(branches)
    genes = {
        branch: ", ".join(branch.genes[:_N_GENES])
        for branch in branches
        if branch.first <= k and branch.genes
    }
    inches = _fork_positions(branches, genes)
    forks = np.arange(first_k - 1, last_k + 1) + 0.5

    def draw(ax: Axes) -> None:
        _draw_branches(ax, rows, k, colors)
        _draw_evidence(ax, rows)
        _draw_genes(ax, rows, genes)
        _draw_levels(ax, levels, last_k)
        clusters = [branch for branch in branches if named_k in branch.names]
        names = [f"{shortened(branch.names[named_k])} ({branch.n_cells:,})" for branch in clusters]
        ax.set_yticks([rows[branch] for branch in clusters], map(plain, names))
        ax.tick_params(axis="y", length=0, labelsize="x-small" if last_k > 20 else "small")
        ax.yaxis.tick_right()
        ax.yaxis.set_label_position("right")
        ax.spines["left"].set_visible(False)
        ax.set_xscale(
            "function", functions=(make_interp_spline(forks, inches, 1), make_interp_spline(inches, forks, 1))
        )
        ax.set(xlim=(first_k - 0.5, last_k + 0.5), ylim=(last_k - 0.4, -0.6))
        ax.set_xticks(
            range(first_k, last_k + 1) if last_k <= _MAX_TICKS else sorted({first_k, k, *levels.values()})
        )
        ax.set(xlabel="number of clusters", ylabel="cluster (cells)")

    row_height = 0.24 if genes else 0.15
    return Panel(draw, min(inches[-1] + 1.6, 24), min(max(4.8, 1.6 + row_height * last_k), 24))


def _fork_positions(branches: Sequence[Branch], genes: Mapping[Branch, str]) -> np.ndarray:
    """Space the forks, from the root's start to the leaves' end, so that their genes fit before each."""
    forks = sorted((branch for branch in branches if branch.children), key=lambda branch: branch.last)
    step = max(_STEP_WIDTH, _MIN_WIDTH / (len(forks) + 1))
    inches = [0.0]
    for fork in forks:
        room = _LETTER_WIDTH * (max(len(genes.get(child, "")) for child in fork.children) + 2)
        inches.append(max(inches[-1] + step, inches[fork.first - 1] + room))
    return np.array([*inches, inches[-1] + max(step, 0.4)])


def _rows(branches: Sequence[Branch]) -> dict[Branch, float]:
    """Give each leaf a row, and put each other branch between its children."""
    rows: dict[Branch, float] = dict.fromkeys(branches, 0.0)
    rows |= {leaf: row for row, leaf in enumerate(branch for branch in branches if not branch.children)}
    for branch in reversed(branches):
        if branch.children:
            rows[branch] = (rows[branch.children[0]] + rows[branch.children[1]]) / 2
    return rows


def _draw_branches(ax: Axes, rows: Mapping[Branch, float], k: int, colors: Mapping[str, Any]) -> None:
    """Draw each cluster of the cut, and all below it, in its colour."""
    inherited: dict[Branch, Any] = {}
    for branch, row in rows.items():
        color = inherited.get(branch, _INK)
        if k in branch.names:
            color = colors[branch.names[k]]
            number = branch.names[k].rpartition(",")[2]
            if number.isdecimal():
                name_on_data(ax, k, row, number, fill=color)
        ax.plot([branch.first - 0.5, branch.last + 0.5], [row] * 2, color=color, linewidth=1.4)
        if branch.children:
            ends = [rows[child] for child in branch.children]
            ax.plot([branch.last + 0.5] * 2, ends, color=color, linewidth=1.4)
            inherited |= dict.fromkeys(branch.children, color)


def _draw_genes(ax: Axes, rows: Mapping[Branch, float], genes: Mapping[Branch, str]) -> None:
    """Write before each branch the genes that are higher in it than on the other side of its fork."""
    for branch, text in genes.items():
        ax.annotate(
            plain(text),
            (branch.first - 0.5, rows[branch]),
            (-3, 0),
            textcoords="offset points",
            ha="right",
            va="center",
            size="x-small",
            style="italic",
            bbox={"boxstyle": "square,pad=0.05", "facecolor": "white", "linewidth": 0, "alpha": 0.85},
        )


def _draw_evidence(ax: Axes, rows: Mapping[Branch, float]) -> None:
    marks = {branch: fork_mark(branch.fork) for branch in rows if branch.children}
    handles: dict[str, Line2D] = {}
    for term in [*reversed(VERDICTS.values()), *CAUSES.values()]:
        if marked := [branch for branch, mark in marks.items() if mark == term]:
            (handles[term.label],) = ax.plot(
                [branch.last + 0.5 for branch in marked],
                [rows[branch] for branch in marked],
                linestyle="",
                marker=term.marker,
                markersize=7,
                markerfacecolor=term.color,
                markeredgecolor=_INK,
                markeredgewidth=0.6,
                zorder=5,
            )
    legend_below(ax, list(handles.values()), list(handles))


def _draw_levels(ax: Axes, levels: dict[str, int], last_k: int) -> None:
    """Name the levels above the tree, the recommended one on a line of its own so that none collide."""
    for k in set(levels.values()):
        ax.axvline(k, color="0.6", linewidth=0.8, linestyle="--", zorder=0)
    outer = {levels["coarse"]: "coarse", levels["fine"]: "fine"}
    if levels["fine"] - levels["coarse"] < last_k / 5:
        outer = {levels["coarse"]: "coarse, fine"}
    write = partial(
        ax.annotate, xycoords=ax.get_xaxis_transform(), textcoords="offset points", ha="center", size="small"
    )
    for k, name in outer.items():
        write(name, (k, 1), (0, 3))
    write("recommended", (levels["recommended"], 1), (0, 15), weight="bold")
