"""One clustering against another."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._errors import InputValueError
from ._figure import Panel
from ._style import colorbar, name_ticks, plain

_MAX_CLUSTERS = 1000
_MAX_ANNOTATED = 45


def heatmap(
    overlaps: pd.DataFrame,
    value: str,
    label: str,
    titles: tuple[str, str],
    heading: str,
    mark: Callable[[Axes, pd.Index, pd.Index], None] | None = None,
) -> Panel:
    """Colour each pair of clusters by `value`, and write in its number of cells.

    The first two columns of `overlaps` name the row and the column. `mark` may draw on top.
    """
    row_names, column_names = overlaps.iloc[:, 0], overlaps.iloc[:, 1]
    rows, columns = _along_the_diagonal(overlaps, value)
    longest = max(len(rows), len(columns))
    if longest > _MAX_CLUSTERS:
        raise InputValueError(
            f"{longest:,} clusters are too many for a heat map. Read the table with ccv.get.table."
        )
    at = rows.get_indexer(row_names), columns.get_indexer(column_names)
    grid = np.full((len(rows), len(columns)), np.nan)
    grid[at] = overlaps[value]
    digits = len(str(overlaps["n_cells"].max()))
    side = (0.46 if longest <= 12 else 0.3) * max(1, digits / 4)

    def draw(ax: Axes) -> None:
        colorbar(
            ax, ax.imshow(grid, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="none"), label
        )
        if longest <= _MAX_ANNOTATED:
            size = 8 if longest <= 12 else 6
            for row, column, count in zip(*at, overlaps["n_cells"], strict=True):
                color = "white" if grid[row, column] > 0.55 else "black"
                ax.text(column, row, count, ha="center", va="center", fontsize=size, color=color)
        name_ticks(ax, "y", list(rows))
        name_ticks(ax, "x", list(columns))
        ax.set(ylabel=plain(titles[0]), xlabel=plain(titles[1]))
        ax.set_title(heading, fontsize="medium", pad=20 if mark else None)
        ax.spines[:].set_visible(True)
        if mark:
            mark(ax, rows, columns)

    return Panel(
        draw, np.clip(2.8 + side * len(columns), 5, 16), np.clip(1.4 + 0.8 * side * len(rows), 3.5, 13)
    )


def _along_the_diagonal(overlaps: pd.DataFrame, value: str) -> tuple[pd.Index, pd.Index]:
    """Order rows and columns in blocks. Each lies in the block of its best match, the better first."""
    row, column = overlaps.columns[:2]
    ranked = overlaps.sort_values(value, ascending=False, kind="stable")
    matches = ranked[~ranked.duplicated(row) | ~ranked.duplicated(column)]
    places = pd.Index(overlaps[row].unique())
    block_of_row: dict[str, int] = {}
    block_of_column: dict[str, int] = {}
    for own_row, own_column in zip(matches[row], matches[column], strict=True):
        block = block_of_row.get(own_row, block_of_column.get(own_column, places.get_loc(own_row)))
        block_of_row[own_row] = block_of_column[own_column] = block
    rows, columns = (sorted(blocks, key=blocks.__getitem__) for blocks in (block_of_row, block_of_column))
    return pd.Index(rows), pd.Index(columns)
