"""Read expression values, with what `obs` and `var` say about them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core import Matrix, Rows, Threads, as_matrix, logger
from .._errors import InputValueError
from .._expression import Expression
from . import read

RAW = "<raw>"  # in place of a layer's name


class Genes:
    """The user's genes, and their values on a log scale. `adata` is never changed."""

    def __init__(self, adata: AnnData, layer: str | None, mask_var: Any, threads: Threads) -> None:
        if layer == RAW:
            rows, var = Rows(adata.raw.X, "adata.raw.X"), adata.raw.var
        else:
            rows, var = read.rows(adata, layer), adata.var
        columns = None if mask_var is None else np.flatnonzero(read.gene_mask(adata, mask_var))
        self.layer = layer
        self.obs, self.var = adata.obs, var if columns is None else var.iloc[columns]
        self.expression = Expression(rows, threads, columns, _earlier_totals(adata.obs, var))
        logger.info("%s holds %s", rows.name, self.expression.scale.description)

    @property
    def values(self) -> Matrix:
        """All values at once."""
        return self.expression.matrix()

    def embed_with(self, function: Callable[[AnnData], Any], columns: np.ndarray) -> Matrix:
        """Reduce some genes by the user's function, which gets a copy."""
        columns = np.sort(columns)
        own = AnnData(self.expression.matrix(columns), obs=self.obs.copy(), var=self.var.iloc[columns].copy())
        points = as_matrix(function(own), "The result of `embedding`")
        if points.shape[0] != len(self.obs):
            raise InputValueError(
                f"`embedding` must return a row for each of {len(self.obs):,} cells, not {points.shape[0]:,}."
            )
        return points


def _earlier_totals(obs: pd.DataFrame, var: pd.DataFrame) -> np.ndarray | None:
    """Return `obs["total_counts"]`, unless `var` shows that no genes were dropped since it was computed."""
    by_cell, by_gene = (read.numbers(table, "total_counts") for table in (obs, var))
    if by_cell is not None and by_gene is not None and by_gene.sum() >= 0.99 * by_cell.sum():
        return None
    return by_cell
