"""Plots of consensus clustering."""

from functools import partial
from typing import Literal

import numpy as np
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._anndata import Stored
from .._core import shared_docs
from ._figure import Panel, draw_panels, load
from ._lines import choice_curve
from ._style import (
    SCORE_COLORMAP,
    integer_ticks,
    legend,
    plain,
)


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
