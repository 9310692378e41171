"""The plot of an assessment."""

from functools import partial
from typing import Literal

from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._anndata import StoredAssessment, read
from .._core import shared_docs
from ._embedding import labels_on_embedding, scores_on_embedding
from ._figure import Panel, draw_panels, width_for
from ._flow import flow
from ._style import GREEN, MARKERS, PALETTE, integer_ticks, legend_above
from ._tree import tree


@shared_docs
def assess(
    adata: AnnData,
    key: str = "assess",
    *,
    kind: Literal["tree", "labels", "evidence", "agreement", "ecc"] | None = None,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw the tree with its evidence and levels, beside the recommended clusters on the embedding.

    Parameters
    ----------
    {adata}
    {plot}
    kind
        Draw only the `"tree"`, the `"evidence"` for each k, or on the embedding the `"labels"`, their
        `"agreement"` with independent runs, or the `"ecc"` among those runs.
    {basis}
    {panels}
    """
    stored = StoredAssessment(adata, key)
    stored.warn_if_cells_changed()
    candidates, panels = stored.candidates(), {}
    basis = basis or read.best_basis(adata, f"{key}_pca")
    if len(candidates):
        panels["tree"] = (
            tree(stored)
            if stored.has_tree
            else flow(stored.table("clusters"), stored.table("splits"), candidates)
        )
    panels |= labels_on_embedding(adata, stored.obs("_labels"), basis, _title(stored), names_on_data=True)
    panels["evidence"] = Panel(partial(_evidence, stored), max(5.4, width_for(len(candidates), each=0.12)))
    # Earlier releases stored only the ECC.
    score = "ecc" if kind == "ecc" or f"{key}_agreement" not in adata.obs else "agreement"
    label = {"ecc": "ECC", "agreement": "agreement with independent runs"}[score]
    if stored["n_clusters"] > 1 and (
        found := scores_on_embedding(adata, stored.obs(f"_{score}"), basis, label)
    ):
        panels[score] = found["embedding"]
    return draw_panels(panels, kind, ax, show)


def _title(stored: StoredAssessment) -> str:
    if stored["stable"]:
        return f"recommended: {stored['n_clusters']} clusters"
    if stored["n_clusters"] > 1:
        return f"{stored['n_clusters']} stretches of a continuum, not types"
    return "no stable clustering"


def _evidence(stored: StoredAssessment, ax: Axes) -> None:
    """Draw the scores of the boundary that each k adds, and of the whole cut, so that higher is better."""
    candidates = stored.candidates().set_index("k")
    if stored.has_tree:
        boundaries = stored.boundaries().set_index("k")
        measures = {
            "new boundary: valley depth": boundaries["depth"].clip(0),
            "new boundary: reproducibility": boundaries["reproducibility"],
        }
    else:
        measures = {"weakest cluster's Jaccard": candidates["jaccard"]}
    measures |= {"ECC across seeds": candidates["ecc"], "1 − H+": 1 - candidates["hplus"]}
    handles = []
    for (name, values), color, marker in zip(measures.items(), PALETTE, MARKERS, strict=False):
        style = "" if "boundary" in name else "-"  # one boundary has nothing to do with the next
        handles += ax.plot(values, marker=marker, markersize=4, linestyle=style, linewidth=1, color=color)
    if (best := stored["n_clusters"]) > 1:
        ax.axvspan(best - 0.45, best + 0.45, color=GREEN, alpha=0.15, linewidth=0)
    legend_above(ax, handles, list(measures), n_columns=2)
    integer_ticks(ax, "x")
    ax.set(xlabel="number of clusters", ylabel="score (higher is better)", ylim=(-0.03, 1.03))
