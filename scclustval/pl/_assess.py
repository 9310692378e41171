"""The plot of an assessment."""

from functools import partial
from typing import Any, Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._advice import FLAGS, Branch, TreeFindings
from .._anndata import StoredAssessment, read
from .._core import shared_docs
from ._embedding import scatter_clusters, scores_on_embedding
from ._figure import Panel, draw_panels, embedding_size, width_for
from ._flow import flow
from ._names import name_clusters
from ._style import GREEN, MARKERS, PALETTE, cluster_colors, integer_ticks, legend_above, plain
from ._tree import branch_colors, tree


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
        Draw only the `"tree"`, the `"evidence"` for each k, or on the embedding the `"labels"`, their
        `"agreement"` with independent runs, or the `"ecc"` among those runs.
    level
        The clusters to show: `"coarse"`, `"recommended"`, `"fine"`, or a number of clusters.
    {basis}
    {panels}
    """
    stored = StoredAssessment(adata, key)
    stored.warn_if_stale()
    findings, candidates, panels = stored.findings, stored.findings.cuts_shown, {}
    basis = basis or read.best_basis(adata, f"{key}_pca")
    k = stored.k_of(level)
    branches = stored.branches(max(findings.last_k, k), k)
    colors = _colors(stored, branches, k)
    if len(candidates):
        panels["tree"] = (
            tree(findings.levels, branches, k, colors)
            if findings.nested
            else flow(findings.clusters, findings.splits, set(candidates["k"][candidates["stable"]]), k)
        )
    if embedding := read.basis(adata, basis):
        panels["labels"] = Panel(partial(_clusters, stored, k, *embedding, colors), *embedding_size(k))
    panels["evidence"] = Panel(partial(_evidence, findings), max(5.4, width_for(len(candidates), each=0.12)))
    score = "ecc" if kind == "ecc" or f"{key}_agreement" not in adata.obs else "agreement"
    label = {"ecc": "ECC", "agreement": "agreement with independent runs"}[score]
    if findings.n_clusters > 1 and (
        found := scores_on_embedding(adata, stored.obs(f"_{score}"), basis, label)
    ):
        panels[score] = found["embedding"]
    return draw_panels(panels, kind, ax, show)


def _colors(stored: StoredAssessment, branches: list[Branch], k: int) -> dict[str, Any]:
    """Follow the tree, unless scanpy has given colours to this very column."""
    names, column = stored.names(k), str(stored.labels(k).name)
    if not branches or read.colors(stored.adata, column):
        return dict(zip(names, cluster_colors(stored.adata, column, names), strict=True))
    return {
        branch.names[k]: color
        for branch, color in branch_colors(stored, branches).items()
        if k in branch.names
    }


def _clusters(
    stored: StoredAssessment, k: int, name: str, points: np.ndarray, colors: dict[str, Any], ax: Axes
) -> None:
    clusters = stored.findings.at(k).clusters
    fused = set(clusters["cluster"][clusters["differs_by_sample"]])
    named = scatter_clusters(ax, name, points, stored.labels(k), colors)
    name_clusters(ax, [own._replace(name=own.name + " !" * (own.name in fused)) for own in named])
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
    measures = {"weakest cluster's Jaccard": candidates["jaccard"]}
    if findings.nested:
        measures = {
            "new boundary: gap depth": forks["depth"].clip(0),
            "new boundary: reproducibility": forks["reproducibility"],
        }
    measures |= {"ECC across seeds": candidates["ecc"], "1 − H+": 1 - candidates["hplus"]}
    handles = []
    for (name, values), color, marker in zip(measures.items(), PALETTE, MARKERS, strict=False):
        style = "" if "boundary" in name else "-"  # one boundary has nothing to do with the next
        handles += ax.plot(values, marker=marker, markersize=4, linestyle=style, linewidth=1, color=color)
    if (best := findings.n_clusters) > 1:
        ax.axvspan(best - 0.45, best + 0.45, color=GREEN, alpha=0.15, linewidth=0)
    legend_above(ax, handles, list(measures), n_columns=2)
    integer_ticks(ax, "x")
    ax.set(xlabel="number of clusters", ylabel="score (higher is better)", ylim=(-0.03, 1.03))
