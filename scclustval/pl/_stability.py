"""Plots of stability under a change of seed."""

from typing import Literal

from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._core import checks, shared_docs
from .._stability import STABLE_JACCARD, UNSTABLE_JACCARD
from ._boxes import boxes
from ._embedding import scores_on_embedding
from ._figure import draw_panels, load, load_step
from ._style import cluster_colors
from ._sweep import sweep_panels, tree_panel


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
