"""What the page holds of single cells: a sample of them to draw, and all of them to export."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from .._anndata.fields import hashes
from .._core.files import NEEDS_GUARD
from .._core.labels import encode, sample_keeping_all
from ..pl._figure import cluster_colors
from .model import NO_SCORE, CellLabels, Shown, as_bytes, compressed, packed

MAX_CELLS = 30_000
SKETCH_SIZE = 128  # gives a Jaccard index to about 0.04


def picture(basis: str, points: np.ndarray, shown: Sequence[Shown]) -> dict[str, Any]:
    """Pack the coordinates, the parts and the colourings of a sample that keeps some cells of every part."""
    results = {result.stored.key: result.cells for result in shown if result.cells}
    placed = np.flatnonzero(~np.isnan(points[:, 0]))
    samples = [
        sample_keeping_all(labels.codes[placed] + 1, MAX_CELLS, np.random.default_rng(0))
        for labels in results.values()
    ]
    cells = placed[pd.unique(np.concatenate(samples))]
    places = points[cells].astype(np.float64)
    places = (places - places.min(axis=0)) / np.maximum(np.ptp(places, axis=0), 1e-300)
    return {
        "basis": basis,
        "n_shown": len(cells),
        "points": packed(np.rint(places * 65535), "<u2"),
        "codes": {key: packed(labels.codes[cells], "<i4") for key, labels in results.items()},
        "colourings": {result.stored.key: [*_colourings(result, cells)] for result in shown},
    }


def ramp(colormap: str) -> list[str]:
    """Give a colour for each byte of a score."""
    return [to_hex(color) for color in mpl.colormaps[colormap](np.linspace(0, 1, NO_SCORE))]


def sketches(barcodes: pd.Index, codes: np.ndarray, n_parts: int) -> list[str]:
    """Give the lowest hashes of each part's barcodes. By these, the next run's report finds those cells."""
    by_cell = (hashes(barcodes) >> np.uint64(32)).astype(np.uint32)
    of_parts = (np.flatnonzero(codes == part) for part in range(n_parts))
    return [packed(np.unique(by_cell[cells])[:SKETCH_SIZE], "<u4") for cells in of_parts]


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
                "codes": compressed(labels.codes.astype("<i4").tobytes()),
                "outside": labels.outside,
                "python": labels.python,
                "spellings": labels.spellings,
            }
            for key, labels in results.items()
        },
    }


def _colourings(shown: Shown, cells: np.ndarray) -> Iterator[dict[str, Any]]:
    """Give the samples and conditions that a result knows of, and then its scores."""
    stored = shown.stored
    samples = stored.listed("batch_key") or [stored.findings.scope.likely_batch_key]
    for role, columns in {"sample": samples, "condition": stored.listed("condition_key")}.items():
        for column in filter(stored.adata.obs.columns.__contains__, columns):
            codes, names = encode(stored.adata.obs[column], column)
            colors = map(to_hex, cluster_colors(stored.adata, column, list(names)))
            yield {
                "title": column if column == role else f"{role} ({column})",
                "values": packed(codes[cells], "<i4"),
                "groups": [{"name": name, "color": color} for name, color in zip(names, colors, strict=True)],
            }
    for title, values in (shown.cells.scores if shown.cells else {}).items():
        yield {"title": title, "values": as_bytes(values[cells])}
