"""The plot of the embeddings that were compared."""

from functools import partial

from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from .._advice import IntegrationFindings
from .._anndata import StoredIntegrations
from .._core import shared_docs
from ._figure import Panel, draw_one
from ._style import BLUE, RED, legend_above, name_ticks


@shared_docs
def score_integrations(
    adata: AnnData, key: str = "score_integrations", *, ax: Axes | None = None, show: bool | None = None
) -> Axes | None:
    """Draw the share of the cells that each embedding leaves split by sample, and fused with another type.

    Parameters
    ----------
    {adata}
    {plot}
    {axes}
    """
    stored = StoredIntegrations(adata, key)
    stored.warn_if_stale()
    height = 1.5 + 0.45 * len(stored.findings.scores)
    return draw_one(Panel(partial(_bars, stored.findings), 6.4, height), ax, show)


def _bars(findings: IntegrationFindings, ax: Axes) -> None:
    scores, rows = findings.scores, range(len(findings.scores))
    split = ax.barh(rows, scores["split"], height=0.6, color=BLUE)
    fused = ax.barh(rows, scores["fused"], height=0.6, left=scores["split"], color=RED)
    notes = []
    for row in scores.itertuples():
        is_best = row.use_rep == findings.best and not findings.confounded
        remark = ", best of these" * is_best + ", smears the types" * row.smears
        notes.append(f"{row.split:.0%} + {row.fused:.0%}{remark}")
    ax.bar_label(fused, notes, padding=4, fontsize="small")
    name_ticks(ax, "y", list(scores["use_rep"]))
    legend_above(ax, [split, fused], ["split by sample", "fused with another type"])
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    advice = "the data cannot tell which is best" if findings.confounded else "lower is better"
    ax.set(
        xlabel=f"share of the cells ({advice})",
        ylabel="embedding",
        xlim=(0, 1),
        ylim=(len(scores) - 0.5, -0.5),
    )
