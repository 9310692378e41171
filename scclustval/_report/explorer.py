"""The data behind the report's interactive embedding."""

import base64
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import to_hex

from .._anndata import StoredAssessment, read
from .._core import sample_keeping_all
from ..pl import SCORE_COLORMAP, cluster_colors, palette

MAX_CELLS = 30_000
_MAX_VALUES = 1_500_000  # cells × candidates, at 5 bytes each in the file
_NO_SCORE = 255


def explorer(stored: StoredAssessment) -> dict[str, Any] | None:
    """Pack the coordinates, and each candidate's labels and scores, for a sample of the cells."""
    adata, labels = stored.adata, stored.obsm("_labels_by_k")[stored.candidates()["k"].astype(str)]
    basis = read.basis(adata, read.best_basis(adata, f"{stored.key}_pca"))
    if basis is None or labels.shape[1] == 0:
        return None
    cells = sample_keeping_all(
        stored.obs("_labels").cat.codes.to_numpy(),
        min(MAX_CELLS, _MAX_VALUES // labels.shape[1]),
        np.random.default_rng(0),
    )
    points = basis[1][cells].astype(np.float64)
    points = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)

    def candidate(k: str) -> dict[str, Any]:
        names = [str(cluster) for cluster in range(int(k))]
        is_recommended = int(k) == stored["n_clusters"]
        colors = cluster_colors(adata, f"{stored.key}_labels", names) if is_recommended else palette(int(k))
        return {
            "labels": _packed(labels[k].iloc[cells].astype(int), "<u2"),  # a subset may have lost categories
            "colors": [to_hex(color) for color in colors],
            **{
                score: _scores(stored.obsm(f"_{score}_by_k")[k].to_numpy()[cells])
                for score in ("ecc", "hplus")
            },
        }

    return {
        "basis": basis[0],
        "n_shown": len(cells),
        "points": _packed(np.rint(points * 65535), "<u2"),
        "scale": [to_hex(color) for color in mpl.colormaps[SCORE_COLORMAP](np.linspace(0, 1, _NO_SCORE))],
        "candidates": {k: candidate(k) for k in labels},
    }


def _scores(values: np.ndarray) -> str:
    return _packed(np.nan_to_num(np.rint(values * (_NO_SCORE - 1)), nan=_NO_SCORE), "u1")


def _packed(values: Any, dtype: str) -> str:
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()
