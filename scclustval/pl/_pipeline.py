"""The whole stability pipeline on one page."""

from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .._anndata import StoredStability, StoredStep, read, stored_steps
from .._core import shared_docs
from .._errors import InputKeyError
from .._stability import UNSTABLE_JACCARD
from ._algorithms import algorithm_panel
from ._embedding import scores_on_embedding
from ._features import feature_panels
from ._figure import Panel, draw_page, draw_panels, width_for
from ._graphs import connectivity_panel, graph_panels
from ._style import ORANGE, colorbar, name_ticks, plain, shortened
from ._sweep import sweep_panels, tree_panel

_ROW_HEIGHT, _SWEEP_HEIGHT, _MAX_SURVIVAL_HEIGHT = 2.0, 2.6, 4.8  # in inches; together they fill A4
_MAX_NUMBERED = 30  # clusters


@shared_docs
def stability(
    adata: AnnData,
    key: str = "stability",
    *,
    kind: Literal["survival", "ecc", "ecs"] | None = None,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw every step of the pipeline on one page, for the supplement of a paper.

    The panels show the ECC of each set of genes and its ECS to the size before, the pieces of the graph, the
    ECC of each graph and algorithm, the numbers of clusters at each resolution, and how the clusters split.
    A band marks the chosen setting, or your own (the baseline). The last panel shows each cluster's survival
    in each setting, in red where it is lost.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        Draw only the `"survival"`; or each cell's `"ecc"` across seeds or `"ecs"` across settings, on the
        embedding. For one step, call its own plot, as in `ccv.pl.graph_stability(adata, "stability")`.
    {basis}
    {panels}
    """
    stored = StoredStability(adata, key)
    stored.warn_if_stale()
    steps = stored_steps(stored)
    panels = {"survival": _survival(stored, steps["resolution"].role)}
    if kind in ("ecc", "ecs"):
        label = {"ecc": "ECC across seeds", "ecs": "ECS across settings"}[kind]
        found = scores_on_embedding(
            adata, stored.obs(f"_{kind}"), basis or read.best_basis(adata, f"{key}_pca"), label
        )
        if not found:
            raise InputKeyError("There is no embedding to draw on. Run sc.tl.umap first, or pass basis=.")
        panels[kind] = found["embedding"]
    if kind or ax:
        return draw_panels(panels, kind, ax, show)

    rows = _step_rows(steps)
    heights = [_ROW_HEIGHT] * (len(rows) - 1) + [_SWEEP_HEIGHT]
    last_height = min(1.7 + 0.13 * len(stored.findings.clusters), _MAX_SURVIVAL_HEIGHT)
    return draw_page([*rows, [panels["survival"]]], [*heights, last_height], show)


def _step_rows(steps: dict[str, StoredStep]) -> list[list[Panel]]:
    genes = list(feature_panels(steps["genes"]).values()) if "genes" in steps else []
    graphs = (
        [connectivity_panel(steps["connectivity"]), graph_panels(steps["graph"])["ecc"]]
        if "graph" in steps
        else []
    )
    sweep = [sweep_panels(steps["resolution"])["resolution_k"], tree_panel(steps["resolution"])]
    return list(filter(None, [genes, [*graphs, algorithm_panel(steps["algorithm"])], sweep]))


def _survival(stored: StoredStability, role: str) -> Panel:
    table, clusters = stored.findings.survival, list(stored.findings.clusters["cluster"])
    settings = table.drop_duplicates(["step", "setting"]).reset_index(drop=True)
    grid = table["jaccard"].to_numpy().reshape(len(settings), len(clusters)).T

    def draw(ax: Axes) -> None:
        colors = TwoSlopeNorm(UNSTABLE_JACCARD, 0, 1)
        image = ax.imshow(grid, cmap="RdBu", norm=colors, aspect="auto", interpolation="none")
        colorbar(ax, image, f"survival (lost under {UNSTABLE_JACCARD})", width=0.015)
        if len(clusters) <= _MAX_NUMBERED:
            _write_values(ax, grid)
        name_ticks(ax, "y", clusters, most=45)
        names = [plain(shortened(name)) for name in settings["setting"]]
        ax.set_xticks(settings.index, names, rotation=40, ha="right", rotation_mode="anchor", size="small")
        _mark_steps(ax, settings, len(clusters))
        ax.set(xlabel=f"setting (framed: {role})", ylabel=plain(stored.params.get("groupby") or "cluster"))

    return Panel(
        draw, width_for(len(settings), each=0.4, extra=1.5), np.clip(2.6 + 0.22 * len(clusters), 4, 13)
    )


def _write_values(ax: Axes, grid: np.ndarray) -> None:
    """Write the indices, so that a lost cluster never reads as the limit."""
    for (row, column), value in np.ndenumerate(grid):
        color = "black" if 0.25 < value < 0.8 else "white"
        text = f"{min(value, UNSTABLE_JACCARD - 0.01) if value < UNSTABLE_JACCARD else value:.2f}"
        ax.text(column, row, text, ha="center", va="center", size="x-small", color=color, in_layout=False)


def _mark_steps(ax: Axes, settings: pd.DataFrame, n_clusters: int) -> None:
    """Part the steps by a gap, name each, and frame its chosen setting."""
    for step, own in settings.groupby("step", sort=False):
        ax.axvline(own.index[-1] + 0.5, color="white", linewidth=3)
        middle = (own.index[0] + own.index[-1]) / 2
        ax.annotate(step, (middle, 1), (0, 4), ax.get_xaxis_transform(), "offset points", ha="center")
    for column in np.flatnonzero(settings["chosen"]):
        corner = column - 0.5, -0.5
        ax.add_patch(
            Rectangle(corner, 1, n_clusters, fill=False, color=ORANGE, linewidth=1.6, zorder=3, clip_on=False)
        )
        ax.get_xticklabels()[column].set(weight="bold")
