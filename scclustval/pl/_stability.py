"""The plot of the whole pipeline of ClustAssess."""

from collections.abc import Mapping
from typing import Literal

import matplotlib as mpl
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .._anndata import read
from .._anndata.results import Stored, StoredStep, stored_steps
from .._core.docs import shared_docs
from .._stability.subsamples import UNSTABLE_JACCARD
from .._text.stability import figure_panels
from ._embedding import clusters_on_embedding, required_embedding, scores_on_embedding
from ._figure import (
    ORANGE,
    Panel,
    colorbar,
    draw_page,
    draw_panels,
    load,
    name_ticks,
    plain,
    shortened,
    width_for,
)
from ._steps import (
    algorithm_panel,
    components_panel,
    connectivity_panel,
    feature_panels,
    graph_panels,
    resolution_panel,
    tree_panel,
)

_ROW_HEIGHT, _SWEEP_HEIGHT, _MAX_SURVIVAL_HEIGHT = 2.0, 2.6, 4.8  # in inches; together they fill A4
_MAX_IN_ROW = 3  # panels
_MAX_NUMBERED = 30  # clusters
_CELL_SCORES = {"ecc": "ECC across seeds", "ecs": "ECS across settings"}


@shared_docs
def stability(
    adata: AnnData,
    key: str = "stability",
    *,
    kind: Literal["survival", "labels", "ecc", "ecs"] | None = None,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw every step of the pipeline on one page, for the supplement of a paper.

    The panels show the ECC of each set of genes, number of components, graph and algorithm, the numbers of
    clusters at each resolution, and how the clusters split. A band marks the chosen setting, or your own (the
    baseline). The last panel shows each cluster's survival in each setting, in red where it is lost.
    :func:`~scclustval.get.methods` writes the caption.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        Draw only the `"survival"`; or, on the embedding, the `"labels"` or each cell's `"ecc"` across seeds
        or `"ecs"` across settings. For one step, call its own plot, as in
        `ccv.pl.graph_stability(adata, "stability")`.
    {basis}
    {panels}
    """
    stored = load(adata, key, "tl.stability")
    steps = stored_steps(stored)
    panels = {"survival": _survival_panel(stored, steps["resolution"].role)}
    basis = basis or read.best_basis(adata, f"{key}_pca", str(stored.params["use_rep"]))
    if kind == "labels":
        column = stored.params.get("groupby") or str(stored.obs("_labels").name)
        panels[kind] = required_embedding(clusters_on_embedding(adata, column, basis))
    elif kind in ("ecc", "ecs"):
        scores = stored.obs(f"_{kind}")
        panels[kind] = required_embedding(scores_on_embedding(adata, scores, basis, _CELL_SCORES[kind]))
    if kind or ax:
        return draw_panels(panels, kind, ax, show)

    panels |= _step_panels(steps)
    *settings, resolution, tree, survival = (panels[name] for name in figure_panels(stored))
    n_on_top = len(settings) // 2 if len(settings) > _MAX_IN_ROW else 0
    rows = [row for row in (settings[:n_on_top], settings[n_on_top:]) if row]
    survival_height = min(1.7 + 0.13 * len(stored["clusters"]), _MAX_SURVIVAL_HEIGHT)
    heights = [_ROW_HEIGHT] * len(rows) + [_SWEEP_HEIGHT, survival_height]
    return draw_page([*rows, [resolution, tree], [survival]], heights, show)


def _step_panels(steps: Mapping[str, StoredStep]) -> dict[str, Panel]:
    """Make the panels of the steps that were done, under their names in `figure_panels`."""
    panels = {
        "algorithm": algorithm_panel(steps["algorithm"]),
        "resolution": resolution_panel(steps["resolution"]),
        "tree": tree_panel(steps["resolution"]),
    }
    if "genes" in steps:
        panels |= feature_panels(steps["genes"])
        panels["genes"] = panels.pop("ecc")._replace(width=9)  # for its long legend
    if "components" in steps:
        panels["components"] = components_panel(steps["components"])
    if "graph" in steps:
        panels["connectivity"] = connectivity_panel(steps["connectivity"])
        panels["graph"] = graph_panels(steps["graph"])["ecc"]
    return panels


def _survival_panel(stored: Stored, role: str) -> Panel:
    survival, clusters = stored["survival"], list(stored["clusters"]["cluster"])
    settings = survival.drop_duplicates(["step", "setting"]).reset_index(drop=True)
    grid = survival["jaccard"].to_numpy().reshape(len(settings), len(clusters)).T

    def draw(ax: Axes) -> None:
        image = ax.imshow(grid, cmap=_survival_colors(), vmin=0, vmax=1, aspect="auto", interpolation="none")
        colorbar(ax, image, f"survival (lost under {UNSTABLE_JACCARD})", width=0.015)
        if len(clusters) <= _MAX_NUMBERED:
            _write_indices(ax, grid)
        name_ticks(ax, "y", clusters, most=45)
        names = [plain(shortened(name)) for name in settings["setting"]]
        ax.set_xticks(settings.index, names, rotation=40, ha="right", rotation_mode="anchor", size="small")
        _mark_steps(ax, settings, len(clusters))
        ax.set(xlabel=f"setting (framed: {role})", ylabel=plain(stored.params.get("groupby") or "cluster"))

    height = np.clip(2.6 + 0.22 * len(clusters), 4, 13)
    return Panel(draw, width_for(len(settings), each=0.4, extra=1.5), height)


def _survival_colors() -> ListedColormap:
    """Jump from strong red to pale blue at the limit, so that a cluster that is only just lost stands out."""
    n_lost = round(100 * UNSTABLE_JACCARD)
    lost = mpl.colormaps["Reds"](np.linspace(1, 0.7, n_lost))
    surviving = mpl.colormaps["Blues"](np.linspace(0.03, 0.45, 100 - n_lost))
    return ListedColormap(np.vstack([lost, surviving]))


def _write_indices(ax: Axes, grid: np.ndarray) -> None:
    """Write the Jaccard indices, so that a lost cluster's is never rounded up to the limit."""
    for (row, column), jaccard in np.ndenumerate(grid):
        color = "white" if jaccard < UNSTABLE_JACCARD else "black"
        shown = min(jaccard, UNSTABLE_JACCARD - 0.01) if jaccard < UNSTABLE_JACCARD else jaccard
        text = f"{shown:.2f}"
        ax.text(column, row, text, ha="center", va="center", size="x-small", color=color, in_layout=False)


def _mark_steps(ax: Axes, settings: pd.DataFrame, n_clusters: int) -> None:
    """Part the steps by a gap, name each, and frame its chosen setting."""
    for step, of_step in settings.groupby("step", sort=False):
        first, last = of_step.index[[0, -1]]
        ax.axvline(last + 0.5, color="white", linewidth=3)
        ax.annotate(
            step, ((first + last) / 2, 1), (0, 4), ax.get_xaxis_transform(), "offset points", ha="center"
        )
    for column in np.flatnonzero(settings["chosen"]):
        corner = column - 0.5, -0.5
        frame = Rectangle(corner, 1, n_clusters, fill=False, color=ORANGE, lw=1.6, zorder=3, clip_on=False)
        ax.add_patch(frame)
        ax.get_xticklabels()[column].set(weight="bold")
