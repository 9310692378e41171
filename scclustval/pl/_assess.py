"""The plot of an assessment."""

from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._anndata import read
from .._core import shared_docs
from .._stability import MAX_HPLUS, MIN_ECC, STABLE_JACCARD
from ._embedding import labels_on_embedding, scores_on_embedding
from ._figure import Panel, draw_panels, load, width_for
from ._style import (
    BLUE,
    GREEN,
    GREY,
    MARKERS,
    ORANGE,
    legend_above,
    name_ticks,
)
from ._tree import tree


@shared_docs
def assess(
    adata: AnnData,
    key: str = "assess",
    *,
    kind: str | None = None,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw the evidence for each candidate k, how clusters split as k grows, and the recommendation.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        Draw only `"evidence"`, `"tree"`, or on the embedding the `"labels"` or their `"ecc"`.
    {basis}
    {panels}
    """
    stored = load(adata, key, "tl.assess")
    candidates = stored.table("candidates").sort_values("k")
    panels = {"evidence": Panel(partial(_evidence, candidates), max(6, width_for(len(candidates))), 4.6)}
    if len(candidates):
        panels["tree"] = tree(stored.table("clusters"), stored.table("splits"), candidates)
    if stored["stable"]:
        basis, title = (
            basis or read.best_basis(adata, f"{key}_pca"),
            f"recommended: k = {stored['n_clusters']}",
        )
        panels |= labels_on_embedding(adata, stored.obs("_labels"), basis, title)
        if found := scores_on_embedding(adata, stored.obs("_ecc"), basis, "ECC"):
            panels["ecc"] = found["embedding"]
    return draw_panels(panels, kind, ax, show)


def _evidence(candidates: pd.DataFrame, ax: Axes) -> None:
    """Draw the three scores so that higher is better, each with a dashed line at its limit."""
    places = np.arange(len(candidates))
    handles: dict[str, Artist] = {}
    measures = {
        "ECC across seeds": (candidates["ecc"], MIN_ECC, BLUE),
        "weakest cluster's Jaccard": (candidates["jaccard"], STABLE_JACCARD, ORANGE),
        "1 − H+": (1 - candidates["hplus"], 1 - MAX_HPLUS, GREY),
    }
    for (name, (values, limit, color)), marker in zip(measures.items(), MARKERS, strict=False):
        style = "" if "Jaccard" in name else "-"  # it is measured only for some
        (handles[name],) = ax.plot(
            places, values, marker=marker, markersize=5, linestyle=style, linewidth=1, color=color
        )
        ax.axhline(limit, color=color, linewidth=0.8, linestyle="--")
    for place, row in zip(places, candidates.itertuples(), strict=True):
        if row.stable:
            band = ax.axvspan(
                place - 0.45, place + 0.45, color=GREEN, alpha=0.4 if row.recommended else 0.13, linewidth=0
            )
            handles["recommended" if row.recommended else "stable"] = band
    legend_above(ax, list(handles.values()), list(handles), n_columns=3)
    if len(candidates):
        name_ticks(ax, "x", list(candidates["k"]))
    if not candidates["stable"].any():
        ax.set_title("no stable clustering", fontsize="medium", pad=22)
    ax.set(xlabel="number of clusters", ylabel="score (higher is better)", ylim=(-0.02, 1.03))
