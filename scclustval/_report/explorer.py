"""The data behind the report's interactive embedding."""

import base64
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import to_hex

from .._core import sample_keeping_all
from ..pl import SCORE_COLORMAP
from .views import View

MAX_CELLS = 30_000
_MAX_VALUES = 1_500_000  # cells × views, at 5 bytes each in the file
_NO_SCORE = 255


def explorer(basis: str, points: np.ndarray, views: Sequence[View]) -> dict[str, Any]:
    """Pack the coordinates, and each view's labels and scores, for a sample that keeps every cluster."""
    size = min(MAX_CELLS, _MAX_VALUES // len(views))
    finest = max(views, key=lambda view: len(view.clusters))
    samples = [
        sample_keeping_all(view.codes + 1, size, np.random.default_rng(0)) for view in (finest, views[-1])
    ]
    cells = np.concatenate([samples[0], np.setdiff1d(samples[1], samples[0])])
    shown = points[cells].astype(np.float64)
    shown = (shown - shown.min(axis=0)) / np.maximum(np.ptp(shown, axis=0), 1e-300)
    return {
        "basis": basis,
        "n_shown": len(cells),
        "points": _packed(np.rint(shown * 65535), "<u2"),
        "scale": [to_hex(color) for color in mpl.colormaps[SCORE_COLORMAP](np.linspace(0, 1, _NO_SCORE))],
        "views": {
            view.id: {
                "labels": _packed(view.codes[cells], "<i2"),
                "names": [cluster.name for cluster in view.clusters],
                "colors": [cluster.color for cluster in view.clusters],
                **{name: _scores(values[cells]) for name, values in view.scores.items()},
            }
            for view in views
        },
    }


def _scores(values: np.ndarray) -> str:
    return _packed(np.nan_to_num(np.rint(values * (_NO_SCORE - 1)), nan=_NO_SCORE), "u1")


def _packed(values: Any, dtype: str) -> str:
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()
