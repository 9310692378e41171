"""Plots that compare sets of genes."""

from typing import Literal

import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._anndata import Stored, StoredStep
from .._core import checks, shared_docs
from .._errors import InputKeyError, InputValueError
from .._stability import OWN
from ._boxes import boxes, by_setting
from ._embedding import scores_on_embedding
from ._figure import Panel, draw_panels, load_step


@shared_docs
def feature_stability(
    adata: AnnData,
    key: str = "feature_stability",
    *,
    kind: Literal["ecc", "incremental", "embedding"] | None = None,
    resolution: float | None = None,
    step: int | None = None,
    basis: str | None = None,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes | Figure | None:
    """Draw the ECC of each feature set and size, and the ECS between consecutive sizes.

    Each set has a colour. A box shows the scores of all cells.

    Parameters
    ----------
    {adata}
    {step}
    kind
        Draw only `"ecc"` or `"incremental"`; or `"embedding"` for the ECC on the embedding, a panel for
        each set.
    resolution
        Draw this resolution. By default, each quantile and each cell's ECC is averaged over all.
    step
        The size to draw on the embedding. By default, each set's most stable.
    {basis}
    {panels}
    """
    stored = load_step(adata, key, "genes")
    if checks.choice("kind", kind, (None, "ecc", "incremental", "embedding")) != "embedding":
        return draw_panels(feature_panels(stored, resolution), kind, ax, show)
    if stored.is_of_pipeline:
        raise InputValueError('kind="embedding" needs the ECC of each cell. Run ccv.tl.feature_stability.')
    chosen = _only(_only(stored.table("by_step"), "resolution", resolution), "step", step)
    return draw_panels(_embeddings(stored, chosen, basis), None, ax, show)


def _only(table: pd.DataFrame, column: str, value: float | None) -> pd.DataFrame:
    if value is None:
        return table
    if value not in table[column].to_numpy():
        raise InputValueError(
            f"`{column}` must be one of {checks.listing(table[column].unique().tolist())}, not {value!r}."
        )
    return table[table[column] == value]


def feature_panels(stored: StoredStep, resolution: float | None = None) -> dict[str, Panel]:
    """Make the boxes of the ECC, and of the ECS between sizes if a set has several."""
    panels = {"ecc": _by_size(stored, _only(stored.table("by_step"), "resolution", resolution), "ecc", "ECC")}
    if "incremental" in stored.entry and len(incremental := stored.table("incremental")):
        incremental = _only(incremental, "resolution", resolution)
        panels["incremental"] = _by_size(stored, incremental, "ecs", "ECS to the size before")
    return panels


def _by_size(stored: StoredStep, table: pd.DataFrame, score: str, ylabel: str) -> Panel:
    means, marked = by_setting(stored, table, ["feature_set", "step"])
    sizes = sorted(set(means["step"]))
    names = [f"{size:,}" if size else "not known" for size in sizes]
    means["size"] = pd.Categorical.from_codes(pd.Index(sizes).get_indexer(means["step"]), names)
    sets = stored.table("by_step")["feature_set"].unique()
    means["feature_set"] = pd.Categorical(means["feature_set"], sorted(sets, key=lambda name: name == OWN))
    return boxes(
        means, "size", "genes", ylabel, score=score, hue="feature_set", marked=marked, is_zoomed=True
    )


def _embeddings(stored: Stored, by_step: pd.DataFrame, basis: str | None) -> dict[str, Panel]:
    panels = {}
    for name, rows in by_step.groupby("feature_set", sort=False):
        step = rows.groupby("step")["ecc_mean"].mean().fillna(0).idxmax()
        ecc = stored.obsm("_ecc")[rows.loc[rows["step"] == step, "column"]].mean(axis=1)
        found = scores_on_embedding(stored.adata, ecc, basis, "ECC", f"{name}, {step} genes")
        if not found:
            raise InputKeyError("There is no embedding to draw on. Run sc.tl.umap first, or pass basis=.")
        panels[name] = found["embedding"]
    return panels
