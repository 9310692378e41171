"""Plots of stability under a change of seed."""

from typing import Literal

from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._core import checks, shared_docs
from .._stability import STABLE_JACCARD, UNSTABLE_JACCARD
from ._boxes import boxes
from ._embedding import scores_on_embedding
from ._figure import draw_panels, load
from ._lines import lines
from ._style import cluster_colors
from ._sweep import sweep_panels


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
    kind: Literal["resolution_k", "ecc_by_k", "ecc_by_resolution", "partitions"] | None = "resolution_k",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw resolution against number of clusters: a dot's size is its ECC, its colour its frequency.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        `"resolution_k"`; `"ecc_by_k"` or `"ecc_by_resolution"` for box plots of the per-cell ECC;
        `"partitions"` for the distinct partitions by k; or `None` for all four.
    {panels}
    """
    return draw_panels(sweep_panels(load(adata, key, "tl.resolution_stability")), kind, ax, show)


@shared_docs
def method_stability(
    adata: AnnData,
    key: str = "method_stability",
    *,
    kind: Literal["resolution_k", "ecc_by_k", "ecc_by_resolution", "partitions", "agreement"] | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw the algorithms' sweeps side by side, each with its own marker or colour.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        Draw only one panel of :func:`resolution_stability`, or the `"agreement"` between the algorithms.
    {panels}
    """
    stored = load(adata, key, "tl.method_stability")
    panels, agreement = sweep_panels(stored, "algorithm"), stored.table("agreement")
    if len(agreement):
        agreement["pair"] = agreement["a"] + " / " + agreement["b"]
        panels["agreement"] = lines(
            agreement, "k", "ecs", "pair", "number of clusters", "ECS between representatives"
        )
    return draw_panels(panels, kind, ax, show)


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
