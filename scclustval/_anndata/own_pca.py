"""How the user's PCA was made, so that other genes can be given the same treatment."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core import to_dense
from . import read
from .checksums import is_result
from .coordinates import Coordinates

_TESTED_CELLS = 500
_SAME_SCORES = 1e-3  # the largest error, as a share of the largest score


class OwnPca(NamedTuple):
    """Its genes, as far as they are known, and whether it is a PCA of the matrix just as that is stored."""

    genes: pd.Index
    is_of_stored_values: bool


def read_own_pca(adata: AnnData, coordinates: Coordinates, layer: str | None) -> OwnPca:
    """Go by scanpy's loadings if they give the coordinates, and else by what is recorded."""
    if coordinates.genes is not None:
        return OwnPca(coordinates.genes, False)
    maker = str(coordinates.use_rep).removesuffix("_pca")
    if is_result(adata.uns.get(maker)) and "genes" in adata.uns[maker]:
        is_unscaled = read.stored_params(adata, maker, "pca_params").get("scaled") is False
        return OwnPca(pd.Index(adata.uns[maker]["genes"]["gene"]), is_unscaled)
    if "PCs" in adata.varm:
        loadings = np.nan_to_num(np.asarray(adata.varm["PCs"]))
        return OwnPca(adata.var_names[loadings.any(axis=1)], _gives(adata, layer, loadings, coordinates))
    is_variable = adata.var.get("highly_variable", pd.Series(False, adata.var_names)).to_numpy() == 1
    return OwnPca(adata.var_names[is_variable], False)


def _gives(adata: AnnData, layer: str | None, loadings: np.ndarray, coordinates: Coordinates) -> bool:
    width = coordinates.points.shape[1]
    if loadings.shape[1] < width:
        return False
    tested = np.arange(adata.n_obs) % -(-adata.n_obs // _TESTED_CELLS) == 0
    scores = to_dense(coordinates.points[tested])
    errors = read.rows(adata, layer).take(tested) @ loadings[:, :width] - scores
    return bool(np.abs(errors - errors.mean(axis=0)).max() <= _SAME_SCORES * np.abs(scores).max())
