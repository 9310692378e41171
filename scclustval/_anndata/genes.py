"""A working copy of the expression values: normalised, ranked by gene and reduced."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core import Matrix, as_matrix, blocks, checks, logger, stored_values
from .._gram import mean_and_deviation, scaled_pca
from . import read


def is_counts(matrix: Matrix) -> bool:
    """Tell whether every value is a whole number and not negative."""
    values = stored_values(matrix).ravel()
    return all(
        ((values[part] >= 0) & (values[part] == np.rint(values[part]))).all()
        for part in blocks(len(values), 2**20)
    )


def log_normalised(counts: Matrix, recorded_totals: Any = None) -> sparse.csr_matrix:
    """Scale each cell to the median total, as scanpy does, and take log1p, in a copy of the values.

    Recorded totals are used where they can be the library sizes from before genes were filtered out.
    """
    counts = sparse.csr_matrix(counts)
    totals = (counts @ np.ones(counts.shape[1], counts.dtype)).astype(np.float64)
    if recorded_totals is not None and pd.api.types.is_numeric_dtype(recorded_totals):
        recorded = recorded_totals.to_numpy(dtype=np.float64, na_value=np.nan)
        totals = recorded if (np.isfinite(recorded) & (recorded >= totals)).all() else totals
    values = (
        (np.median(totals[totals > 0] if totals.any() else 1) / np.maximum(totals, 1))
        .astype(np.float32)
        .repeat(np.diff(counts.indptr))
    )
    values *= counts.data
    return sparse.csr_matrix((np.log1p(values, out=values), counts.indices, counts.indptr), counts.shape)


class Genes:
    """The user's expression values, log-normalised if they are counts. `adata` is never changed."""

    def __init__(self, adata: AnnData, layer: str | None, mask_var: Any, *, progress: bool) -> None:
        self._obs, self._progress = adata.obs, progress
        self.var = adata.var if mask_var is None else adata.var[read.gene_mask(adata, mask_var)]
        self.values = read.expression(adata, layer, mask_var)
        if is_counts(self.values):
            logger.info("The values are counts, so a working copy is log-normalised")
            self.values = log_normalised(self.values, adata.obs.get("total_counts"))

    @cached_property
    def _statistics(self) -> tuple[np.ndarray, np.ndarray]:
        return mean_and_deviation(self.values)

    @cached_property
    def _is_centred(self) -> bool:
        return bool((stored_values(self.values) < 0).any())

    def highly_variable(self) -> np.ndarray:
        """Rank by scanpy's normalised dispersion. Scaled values have lost it, so `var` is asked."""
        deviation = self._statistics[1]
        if self._is_centred or stored_values(self.values).max(initial=0) > 30:  # or are not logarithms
            return self._ranked(self.var.get("dispersions_norm", deviation))
        import scanpy as sc

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about genes alone in their bin
            table = sc.pp.highly_variable_genes(AnnData(sparse.csr_matrix(self.values)), inplace=False)
        return self._ranked(table["dispersions_norm"])

    def most_abundant(self) -> np.ndarray:
        """Rank by mean expression."""
        mean = self._statistics[0]
        return self._ranked(self.var.get("means", mean) if self._is_centred else mean)

    def _ranked(self, scores: Any) -> np.ndarray:
        # Rounding keeps the order of tied genes the same for float32 and float64.
        order = np.argsort(-np.round(np.asarray(scores, np.float64), 5), kind="stable")
        if not (varies := self._statistics[1][order] > 0).any():
            raise ValueError("Every gene is constant across the cells, so there is nothing to cluster.")
        return order[varies]

    def rankings(self, feature_sets: Mapping[str, Sequence[str]] | None) -> dict[str, np.ndarray]:
        """Turn named lists of genes into column numbers."""
        if feature_sets is None:
            return {"highly variable": self.highly_variable(), "most abundant": self.most_abundant()}
        if not isinstance(feature_sets, Mapping) or not feature_sets:
            raise TypeError('`feature_sets` must map names to ranked genes, as in {"markers": ["CD3E", …]}.')
        if not self.var.index.is_unique:
            raise ValueError("Some genes share a name. Run adata.var_names_make_unique() first.")
        rankings = {}
        for name, genes in feature_sets.items():
            listed = pd.Index(checks.several(f"feature_sets[{name!r}]", genes))
            rankings[str(name)] = columns = self.var.index.get_indexer(listed)
            if (columns < 0).any():
                raise KeyError(
                    f"`feature_sets[{name!r}]` has unknown genes: {checks.listing(listed[columns < 0])}."
                )
        return rankings

    def embed(
        self, columns: np.ndarray, n_pcs: int, function: Callable[[AnnData], Any] | None = None
    ) -> Matrix:
        """Reduce some genes by PCA, or by the user's function."""
        columns = np.sort(columns)
        values = self.values if len(columns) == self.values.shape[1] else self.values[:, columns]
        if function is None:
            return scaled_pca(values, n_pcs, progress=self._progress)
        own = AnnData(values.copy(), obs=self._obs.copy(), var=self.var.iloc[columns].copy())
        points = as_matrix(function(own), "The result of `embedding`")
        if points.shape[0] != len(self._obs):
            raise ValueError(
                f"`embedding` must return a row for each of {len(self._obs):,} "
                f"cells, not {points.shape[0]:,}."
            )
        return points
