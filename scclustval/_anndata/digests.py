"""Short hashes that tell later whether the cells, their labels or a graph have changed."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core import digest, encode


def hashes(names: Any) -> np.ndarray:
    """Give a number for each name."""
    return pd.util.hash_array(np.asarray(names, dtype=object), categorize=False)


def cells_digest(adata: AnnData, *, ordered: bool = False) -> str:
    """Hash the cells' names."""
    by_cell = hashes(adata.obs_names)
    return digest(by_cell if ordered else np.sort(by_cell))


def labels_digest(adata: AnnData, column: str) -> str:
    """Hash which cell has which label, whatever the order of the cells and the type of the column."""
    codes, names = encode(adata.obs[column], column)
    by_label = np.append(hashes(names), np.uint64(0))
    return digest(np.sort(hashes(adata.obs_names) * (by_label[codes] | np.uint64(1))))


def graph_checksum(adjacency: sparse.csr_matrix) -> float:
    """Sum the cells' squared degrees, which depends on neither their order nor the edges' direction."""
    ones = np.ones(adjacency.shape[0])
    return float(np.square(adjacency @ ones + ones @ adjacency).sum())
