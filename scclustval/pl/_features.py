"""Plots that compare sets of genes."""

from typing import Literal

import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._anndata import Stored
from .._core import checks, shared_docs
from .._errors import InputKeyError, InputValueError
from ._boxes import boxes
from ._embedding import scores_on_embedding
from ._figure import Panel, draw_panels, load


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

    Each set has a colour, and its number of genes stands above each box.

    Parameters
    ----------
    {adata}
    {plot}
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
    stored = load(adata, key, "tl.feature_stability")
    checks.choice("kind", kind, (None, "ecc", "incremental", "embedding"))
    by_step, incremental = stored.table("by_step"), stored.table("incremental")
    if resolution is not None:
        by_step, incremental = (
            _only(by_step, "resolution", resolution),
            incremental.query("resolution == @resolution"),
        )
    if kind == "embedding":
        chosen = by_step if step is None else _only(by_step, "step", step)
        return draw_panels(_embeddings(stored, chosen, basis), None, ax, show)

    panels = {"ecc": _by_size(by_step, ["step"], "ECC", "ecc")}
    if len(incremental):
        panels["incremental"] = _by_size(
            incremental, ["previous_step", "step"], "ECS to the previous size", "ecs"
        )
    return draw_panels(panels, kind, ax, show)


def _only(table: pd.DataFrame, column: str, value: float) -> pd.DataFrame:
    if value not in table[column].to_numpy():
        raise InputValueError(
            f"`{column}` must be one of {checks.listing(table[column].unique().tolist())}, not {value!r}."
        )
    return table[table[column] == value]


def _by_size(table: pd.DataFrame, sizes: list[str], ylabel: str, score: str) -> Panel:
    means = table.groupby(["feature_set", *sizes], sort=False).mean(numeric_only=True).reset_index()
    means["place"] = means.groupby("feature_set").cumcount() + len(sizes)
    means["note"] = means[sizes].astype(str).agg("→\n".join, axis=1)
    return boxes(
        means, "place", "step (genes above each box)", ylabel, score=score, hue="feature_set", notes="note"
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
