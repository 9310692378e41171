"""Plots of stability under a change of seed."""

from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from .._anndata import read
from .._anndata.findings import StoredStability
from .._anndata.results import Stored, StoredStep, stored_steps
from .._core import checks
from .._core.docs import shared_docs
from .._errors import InputKeyError
from .._stability.subsamples import STABLE_JACCARD, UNSTABLE_JACCARD
from ._charts import boxes, choice_curve
from ._embedding import scores_on_embedding
from ._figure import (
    ORANGE,
    SCORE_COLORMAP,
    Panel,
    cluster_colors,
    colorbar,
    draw_page,
    draw_panels,
    integer_ticks,
    legend,
    load,
    load_step,
    name_ticks,
    plain,
    shortened,
    width_for,
)
from ._steps import (
    algorithm_panel,
    connectivity_panel,
    feature_panels,
    graph_panels,
    sweep_panels,
    tree_panel,
)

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


@shared_docs
def seed_stability(
    adata: AnnData,
    key: str = "seed_stability",
    *,
    kind: Literal["embedding", "clusters"] | None = None,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw the ECC on the embedding and by cluster.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        Draw only `"embedding"` or `"clusters"`.
    {basis}
    {panels}
    """
    stored = load(adata, key, "tl.seed_stability")
    clusters = stored.table("clusters")
    title = f"resolution {stored.params['resolution']:g}, mean ECC {stored['mean']:.3f}"
    panels = scores_on_embedding(adata, stored.obs("_ecc"), basis, "ECC", title)
    colors = cluster_colors(adata, f"{key}_labels", list(clusters["cluster"]))
    panels["clusters"] = boxes(clusters, "cluster", "cluster", colors=colors, guides=[0.9])
    return draw_panels(panels, kind, ax, show)


@shared_docs
def resolution_stability(
    adata: AnnData,
    key: str = "resolution_stability",
    *,
    kind: Literal["resolution_k", "ecc_by_k", "ecc_by_resolution", "partitions", "tree"]
    | None = "resolution_k",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw resolution against number of clusters: a dot's size is its share of the seeds, its colour its ECC.

    Parameters
    ----------
    {adata}
    {step}
    kind
        `"resolution_k"`; `"ecc_by_k"` or `"ecc_by_resolution"` for box plots of the per-cell ECC;
        `"partitions"` for the distinct partitions by k; `"tree"` for how the clusters split as k rises,
        coloured by their ECC; or `None` for all five.
    {panels}
    """
    stored = load_step(adata, key, "resolution")
    tree = {"tree": tree_panel(stored)} if "tree" in stored.entry else {}  # an old result may have lost it
    return draw_panels(sweep_panels(stored) | tree, kind, ax, show)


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
    colors, guides = (
        cluster_colors(adata, groupby, list(table["cluster"])),
        [UNSTABLE_JACCARD, STABLE_JACCARD],
    )
    panels = {
        "clusters": boxes(
            table,
            "cluster",
            groupby,
            "Jaccard index in subsamples",
            score="jaccard",
            colors=colors,
            guides=guides,
        )
    }
    scores = stored.obs(table["column"].iloc[0].removeprefix(key))
    return draw_panels(panels | scores_on_embedding(adata, scores, basis, "subsample score"), kind, ax, show)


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
    panels = {
        "landscape": Panel(partial(_landscape, stored)),
        "convergence": Panel(partial(_convergence, stored), 5.6),
    }
    return draw_panels(panels, kind, ax, show)


def _landscape(stored: Stored, ax: Axes) -> None:
    values, best = stored.table("pac").set_index("k")["pac"], stored["n_clusters"]
    choice_curve(ax, values, best, "PAC (lower is better)")
    ax.set_title(plain(f"{stored.params['algorithm']}: lowest at k = {best}"), fontsize="medium")


def _convergence(stored: Stored, ax: Axes) -> None:
    table = stored.table("convergence").pivot(index="repeat", columns="k", values="pac")
    colors = colormaps[SCORE_COLORMAP](np.linspace(0, 0.92, table.shape[1]))
    curves = [
        ax.plot(table[k], color=color, linewidth=1.2)[0] for k, color in zip(table, colors, strict=True)
    ]
    legend(ax, curves, list(table), "k")
    integer_ticks(ax, "x")
    ax.set(xlabel="repeats", ylabel="PAC")
