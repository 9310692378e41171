"""The tree of an assessment."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._anndata import StoredAssessment
from ._figure import Panel
from ._style import GREEN, ORANGE, cluster_colors, integer_ticks, legend_below, name_on_data

_INK = "0.25"


class _Mark(NamedTuple):
    name: str
    marker: str
    fill: str


_MARKS = {
    "distinct": _Mark("gap", "o", _INK),
    "continuous": _Mark("reproducible, no gap", "o", "white"),
    "graded": _Mark("graded", "P", "white"),
    "too small": _Mark("too few cells to tell", "d", "white"),
    "arbitrary": _Mark("arbitrary", "X", "0.7"),
    "batch": _Mark("only batches", "s", ORANGE),
    "unspanned": _Mark("no sample has both sides", "s", "white"),
    "condition": _Mark("follows the condition", "^", GREEN),
}


@dataclass
class Branch:
    """A cluster, from the k at which it appears until it is split."""

    n_cells: int
    names: dict[int, str]  # its label at each of those k
    children: list["Branch"] = field(default_factory=list)
    evidence: str = ""  # on the boundary between the children: a key of `_MARKS`
    reason: str = ""
    row: float = 0.0

    @property
    def first(self) -> int:
        """The k at which it appears."""
        return min(self.names)

    @property
    def last(self) -> int:
        """The last k at which it is whole."""
        return max(self.names)


def branches(splits: pd.DataFrame, last_k: int) -> list[Branch]:
    """Lay out the tree down to `last_k` clusters, a row for each of those. Parents come before children."""
    root = Branch(int(splits.loc[splits["k"] == 2, "n_cells"].sum()), {1: "0"})
    by_name = {(1, "0"): root}
    for row in splits[splits["k"] <= last_k].itertuples():
        branch = parent = by_name[row.parent_k, row.parent]
        if row.is_split:
            parent.children.append(branch := Branch(row.n_cells, {}))
            parent.evidence, parent.reason = _evidence(row), row.reason
        branch.names[row.k], by_name[row.k, row.cluster] = row.cluster, branch
    ordered, waiting = [], [root]
    while waiting:
        ordered.append(waiting.pop())
        waiting += ordered[-1].children[::-1]
    for position, leaf in enumerate(branch for branch in ordered if not branch.children):
        leaf.row = position
    for branch in ordered[::-1]:
        if branch.children:
            branch.row = (branch.children[0].row + branch.children[1].row) / 2
    return ordered


def _evidence(fork: Any) -> str:
    """Name what draws a fork, or else its verdict. Earlier releases marked only merged batches."""
    if getattr(fork, "merged_as_batch", fork.batch):
        return "batch"
    if getattr(fork, "condition", "") == "follows":
        return "condition"
    return "unspanned" if fork.batch else fork.verdict


def tree(stored: StoredAssessment) -> Panel:
    """Draw the splits in their order, each marked by its evidence, with a line across for each level."""
    last_k, best = int(stored.candidates()["k"].max()), stored["n_clusters"]
    laid_out = branches(stored.table("splits"), last_k)
    colors = cluster_colors(stored.adata, f"{stored.key}_labels", [str(label) for label in range(best)])

    def draw(ax: Axes) -> None:
        _draw_branches(ax, laid_out, best, colors)
        _draw_evidence(ax, laid_out)
        _draw_levels(ax, stored.levels, last_k)
        leaves = [branch for branch in laid_out if not branch.children]
        names = [f"{leaf.names[last_k]} ({leaf.n_cells:,})" for leaf in leaves]
        ax.set_yticks(range(len(leaves)), names, fontsize="x-small" if last_k > 20 else "small")
        ax.yaxis.tick_right()
        ax.yaxis.set_label_position("right")
        ax.tick_params(axis="y", length=0)
        ax.spines["left"].set_visible(False)
        integer_ticks(ax, "x")
        kind = "fine cluster" if last_k == stored["n_fine"] else f"cluster at k = {last_k}"
        ax.set(xlabel="number of clusters", ylabel=f"{kind} (cells)")
        ax.set(xlim=(0.5, last_k + 0.5), ylim=(last_k - 0.4, -0.6))

    return Panel(draw, min(5.4 + 0.05 * last_k, 10), min(max(4.8, 1.6 + 0.15 * last_k), 24))


def _draw_branches(ax: Axes, laid_out: Sequence[Branch], best: int, colors: Sequence[Any]) -> None:
    """Draw each recommended cluster, and all below it, in its colour."""
    inherited: dict[int, Any] = {}
    for branch in laid_out:
        color = inherited.get(id(branch), _INK)
        if best in branch.names:
            color = colors[int(branch.names[best])]
            name_on_data(ax, best, branch.row, branch.names[best], fill=color)
        ax.plot([branch.first - 0.5, branch.last + 0.5], [branch.row] * 2, color=color, linewidth=1.4)
        if branch.children:
            ax.plot(
                [branch.last + 0.5] * 2, [child.row for child in branch.children], color=color, linewidth=1.4
            )
            inherited |= {id(child): color for child in branch.children}


def _draw_evidence(ax: Axes, laid_out: Sequence[Branch]) -> None:
    handles: dict[str, Line2D] = {}
    for evidence, mark in _MARKS.items():
        if marked := [branch for branch in laid_out if branch.evidence == evidence]:
            (handles[mark.name],) = ax.plot(
                [branch.last + 0.5 for branch in marked],
                [branch.row for branch in marked],
                linestyle="",
                marker=mark.marker,
                markersize=6,
                markerfacecolor=mark.fill,
                markeredgecolor=ORANGE if evidence == "unspanned" else _INK,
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
