"""What the page holds of single cells: a sample of them to draw, and all of them to export."""

import json
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from .._core import NEEDS_GUARD, sample_keeping_all
from ..pl import SCORE_COLORMAP
from .model import CellLabels
from .packing import NO_SCORE, as_bytes, compressed, packed

MAX_CELLS = 30_000


def picture(basis: str, points: np.ndarray, results: dict[str, CellLabels]) -> dict[str, Any]:
    """Pack the coordinates, the parts and the scores of a sample that keeps some cells of every part."""
    placed = np.flatnonzero(~np.isnan(points[:, 0]))
    samples = [
        sample_keeping_all(own.codes[placed] + 1, MAX_CELLS, np.random.default_rng(0))
        for own in results.values()
    ]
    cells = placed[pd.unique(np.concatenate(samples))]
    shown = points[cells].astype(np.float64)
    shown = (shown - shown.min(axis=0)) / np.maximum(np.ptp(shown, axis=0), 1e-300)
    return {
        "basis": basis,
        "n_shown": len(cells),
        "points": packed(np.rint(shown * 65535), "<u2"),
        "ramp": [to_hex(color) for color in mpl.colormaps[SCORE_COLORMAP](np.linspace(0, 1, NO_SCORE))],
        "codes": {key: packed(own.codes[cells], "<i4") for key, own in results.items()},
        "scores": {
            key: {name: as_bytes(values[cells]) for name, values in own.scores.items()}
            for key, own in results.items()
        },
    }


def exports(barcodes: pd.Index, columns: Sequence[Any], results: dict[str, CellLabels]) -> dict[str, Any]:
    """Pack what the label file and the lines of Python are made from. Those fill a column that is free."""
    column = "cell_type"
    while column in columns:
        column += "_new"
    listed = json.dumps(barcodes.astype(str).tolist(), separators=(",", ":"))
    return {
        "column": column,
        "needs_guard": NEEDS_GUARD,
        "barcodes": compressed(listed.encode()) if barcodes.is_unique else None,
        "results": {
            key: {
                "codes": compressed(own.codes.astype("<i4").tobytes()),
                "outside": own.outside,
                "python": own.python,
                "spellings": own.spellings,
            }
            for key, own in results.items()
        },
    }
