"""Plots that compare algorithms."""

from typing import Literal

import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._anndata import StoredStep
from .._core import shared_docs
from .._stability import STABLE_ECC, with_names
from ._boxes import boxes, by_setting
from ._figure import Panel, draw_panels, load_step
from ._lines import lines
from ._style import palette
from ._sweep import sweep_panels


@shared_docs
def method_stability(
    adata: AnnData,
    key: str = "method_stability",
    *,
    kind: Literal["resolution_k", "ecc_by_k", "ecc_by_resolution", "partitions", "agreement"] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw each algorithm's ECC, its numbers of clusters, and how well it agrees with the others.

    Parameters
    ----------
    {adata}
    {step}
    kind
        Draw only the `"agreement"`, or a panel of :func:`resolution_stability` with every algorithm in it.
    {panels}
    """
    stored = load_step(adata, key, "algorithm")
    panels = _overview(stored, is_alone=kind is not None)
    if kind is not None:
        panels |= sweep_panels(stored, "algorithm")
    elif len(stored.listed("resolutions")) == 1:  # the lines would be single dots
        panels = {"ecc": panels["ecc"]}
    return draw_panels(panels, kind, ax, show)


def algorithm_panel(stored: StoredStep) -> Panel:
    """Make a box of the ECC for each algorithm."""
    means, marked = by_setting(stored, stored.table("by_resolution"), ["algorithm"])
    means["setting"], colors = means["setting"].str.replace(" ", "\n"), palette(len(means))
    return boxes(
        means, "setting", "algorithm", colors=colors, guides=[STABLE_ECC], marked=marked, is_zoomed=True
    )


def _overview(stored: StoredStep, *, is_alone: bool) -> dict[str, Panel]:
    """Make four panels that share their colours, and so need one legend."""
    runs, by_k, pairs = (stored.table(name) for name in ("runs", "by_k", "agreement"))
    both_ways = pd.concat([pairs.assign(algorithm=pairs[side]) for side in "ab"])
    by_k = by_k.merge(both_ways.groupby(["algorithm", "k"], as_index=False)["ecs"].mean(), "left")
    runs, by_k, k = with_names(runs), with_names(by_k), "number of clusters"
    return {
        "ecc": algorithm_panel(stored),
        "k": lines(runs, "resolution", "k", "setting", "resolution", f"{k} (median, range)"),
        "mean_ecc": lines(by_k, "k", "ecc_mean", "setting", k, "mean ECC", has_legend=is_alone),
        "agreement": lines(
            by_k, "k", "ecs", "setting", k, "mean ECS with the other algorithms", has_legend=is_alone
        ),
    }
