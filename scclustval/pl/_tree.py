"""The tree of an assessment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from scipy.interpolate import make_interp_spline

from .._advice import CAUSES, VERDICTS, Branch, fork_mark
from .._anndata import StoredAssessment
from ._figure import Panel
from ._style import (
    cluster_colors,
    legend_below,
    name_on_data,
    palette,
    plain,
    shortened,
)

_INK = "0.25"
_MAX_TICKS = 16
_N_GENES = 2  # on each side of a fork
_LETTER_WIDTH, _STEP_WIDTH, _MIN_WIDTH = 0.062, 0.09, 4.0  # inches


def branch_colors(stored: StoredAssessment, branches: Sequence[Branch]) -> dict[Branch, str]:
    """Start from the recommended clusters. At each fork, the larger side keeps the colour of the whole."""
    best = stored.findings.n_clusters
    names = stored.names(best)
    own = dict(
        zip(names, map(to_hex, cluster_colors(stored.adata, f"{stored.key}_labels", names)), strict=True)
    )
    colors = {branch: own[branch.names[best]] for branch in branches if best in branch.names}
    unused = (color for color in map(to_hex, palette(len(branches) + best)) if color not in own.values())
    forks = sorted((branch for branch in branches if branch.children), key=lambda branch: branch.last)
    for fork in forks[best - 1 :]:
        colors[fork.children[0]], colors[fork.children[1]] = colors[fork], next(unused)
    for fork in reversed(forks[: best - 1]):
        colors[fork] = colors[fork.children[0]]
    return colors


def tree(levels: dict[str, int], branches: Sequence[Branch], k: int, colors: Mapping[str, Any]) -> Panel:
    """Draw the splits in their order, with the clusters of one cut in colour, and the genes at its forks."""
    leaves, rows = [branch for branch in branches if not branch.children], _rows(branches)
    last_k = len(leaves)
    genes = {
        branch: ", ".join(branch.genes[:_N_GENES])
        for branch in branches
        if branch.first <= k and branch.genes
    }
    inches = _fork_positions(branches, genes)
    forks = np.arange(last_k + 1) + 0.5

    def draw(ax: Axes) -> None:
        _draw_branches(ax, rows, k, colors)
        _draw_evidence(ax, rows)
        _draw_genes(ax, rows, genes)
        _draw_levels(ax, levels, last_k)
        names = [plain(name) for name in _leaf_names(branches, k)]
        ax.set_yticks(range(last_k), names, fontsize="x-small" if last_k > 20 else "small")
        ax.yaxis.tick_right()
        ax.yaxis.set_label_position("right")
        ax.tick_params(axis="y", length=0)
        ax.spines["left"].set_visible(False)
        ax.set_xscale(
            "function", functions=(make_interp_spline(forks, inches, 1), make_interp_spline(inches, forks, 1))
        )
        ax.set(xlim=(0.5, last_k + 0.5), ylim=(last_k - 0.4, -0.6))
        ax.set_xticks(range(1, last_k + 1) if last_k <= _MAX_TICKS else sorted({1, k, *levels.values()}))
        kind = "fine cluster" if last_k == levels["fine"] else f"cluster at k = {last_k}"
        ax.set(xlabel="number of clusters", ylabel=f"{kind} (cells)")

    row_height = 0.24 if genes else 0.15
    return Panel(draw, min(inches[-1] + 1.6, 24), min(max(4.8, 1.6 + row_height * last_k), 24))


def _leaf_names(branches: Sequence[Branch], k: int) -> list[str]:
    """Name the leaves. A cluster's name that is a word has no room on the tree, and so goes here."""
    names = []
    for cluster in (branch for branch in branches if k in branch.names):
        is_word = not cluster.names[k].rpartition(",")[2].isdecimal()
        for leaf in (branch for branch in cluster.descendants() if not branch.children):
            prefix = f"{shortened(cluster.names[k])}: " if is_word and leaf.last > k else ""
            names.append(f"{prefix}{shortened(leaf.names[leaf.last])} ({leaf.n_cells:,})")
    return names


def _fork_positions(branches: Sequence[Branch], genes: Mapping[Branch, str]) -> np.ndarray:
    """Space the forks, from the root's start to the leaves' end, so that their genes fit before each."""
    forks = sorted((branch for branch in branches if branch.children), key=lambda branch: branch.last)
    step, inches = max(_STEP_WIDTH, _MIN_WIDTH / (len(forks) + 1)), [0.0]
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
            ax.plot(
                [branch.last + 0.5] * 2,
                [rows[child] for child in branch.children],
                color=color,
                linewidth=1.4,
            )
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
    handles: dict[str, Line2D] = {}
    for term in [*reversed(VERDICTS.values()), *CAUSES.values()]:
        if marked := [branch for branch in rows if branch.children and fork_mark(branch.fork) == term]:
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
    for k, name in outer.items():
        ax.annotate(
            name, (k, 1), (0, 3), ax.get_xaxis_transform(), "offset points", ha="center", size="small"
        )
    ax.annotate(
        "recommended",
        (levels["recommended"], 1),
        (0, 15),
        ax.get_xaxis_transform(),
        "offset points",
        ha="center",
        size="small",
        weight="bold",
    )
