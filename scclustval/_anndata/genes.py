"""Read expression values, with what `obs` and `var` say about them."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core import checks
from .._core.matrices import Matrix, as_matrix, to_dense
from .._core.messages import argument, logger, warn
from .._errors import InputKeyError, InputTypeError, InputValueError
from .._expression.gene_sets import MITOCHONDRIAL, GeneCatalog, catalog_genes
from .._expression.ranking import unmarked
from .._expression.values import Expression
from .._runs.passes import Rows
from .._runs.threads import Threads
from . import read
from .covariates import Annotations

RAW = "<raw>"  # in place of a layer's name

_USUAL_LAYER = "counts"
_MIN_LIKENESS = 0.25
_CLEARLY_LIKER = 0.05
_TESTED_GENES = 1000
_ENSEMBL_ID = r"ENS[A-Z]*G\d+|WBGene\d+|FBgn\d+"
_SYMBOL_COLUMN = re.compile("symbol|(gene|feature).?(short.)?name", re.IGNORECASE)
_MITOCHONDRIAL_COLUMNS = ("mt", "mito")
_SCANPY_MEASURE = re.compile("(?:pct|total|log1p_total)_counts_(.+)")


class Genes:
    """The user's genes, and their values on a log scale. `adata` is never changed."""

    def __init__(self, adata: AnnData, layer: str | None, mask_var: Any, threads: Threads) -> None:
        if layer == RAW:
            rows, var = Rows(adata.raw.X, "adata.raw.X"), adata.raw.var
        else:
            rows, var = read.rows(adata, layer), adata.var
        columns = None if mask_var is None else np.flatnonzero(read.gene_mask(adata, mask_var))
        if layer == RAW and columns is not None:
            columns = np.flatnonzero(var.index.isin(adata.var_names[columns]))
        self.layer = layer
        self.obs = adata.obs
        self.var = var if columns is None else var.iloc[columns]
        self.expression = Expression(rows, threads, columns, _earlier_totals(adata.obs, var))
        logger.info("%s holds %s", rows.name, self.expression.scale.description)

    def embed_with(self, function: Callable[[AnnData], Any], columns: np.ndarray) -> Matrix:
        """Reduce some genes by the user's function, which gets a copy."""
        columns = np.sort(columns)
        copy = AnnData(self.expression.matrix(columns), self.obs.copy(), self.var.iloc[columns].copy())
        if "highly_variable" in copy.var:  # or else sc.pp.pca would take only some of them
            copy.var["highly_variable"] = True
        points = as_matrix(function(copy), "The result of `embedding`")
        if points.shape[0] != len(self.obs):
            raise InputValueError(
                f"`embedding` must return a row for each of {len(self.obs):,} cells, not {points.shape[0]:,}."
            )
        return points


def eligible_genes(adata: AnnData, mask_var: Any) -> Any:
    """Give the mask to choose genes from: by default, all but those that the user has unmarked."""
    is_unmarked = unmarked(adata.var)
    return ~is_unmarked if mask_var is None and 0 < is_unmarked.sum() < adata.n_vars else mask_var


def note_on_fresh_genes(adata: AnnData, chosen: pd.Index) -> str:
    """Say if we took genes that the user had not marked, since some may have been left out on purpose."""
    n_fresh = len(chosen.difference(adata.var_names[_marked(adata.var, ["highly_variable"])]))
    if "highly_variable" not in adata.var or not n_fresh:
        return ""
    return (
        f'Fresh genes were chosen, {n_fresh:,} of them not marked in var["highly_variable"]. '
        f"To keep some out, pass {argument('mask_var')}."
    )


def best_genes(
    adata: AnnData, layer: str | None, threads: Threads, opened: Genes | None = None
) -> Genes | None:
    """Take the named layer, or else the least processed values that `X` can have been made from.

    `opened` is a matrix that need not be read again.
    """

    def genes_in(place: str | None) -> Genes:
        if opened and opened.layer == place and opened.expression.n_genes == opened.expression.rows.shape[1]:
            return opened
        return Genes(adata, place, None, threads)

    if layer is not None:
        return genes_in(layer)
    in_x = genes_in(None) if adata.X is not None and adata.n_vars else None
    if in_x and in_x.expression.scale.is_raw:
        return in_x
    in_raw = genes_in(RAW) if adata.raw is not None and adata.raw.X is not None else None
    layers = []
    for name in filter(None, adata.layers if adata.n_vars else ()):
        with suppress(ValueError, TypeError):  # such as velocities, which have NaN
            layers.append(genes_in(name))
    layers = _likeliest_layers(layers, in_x)
    best = min(filter(None, [in_x, *layers[:1], in_raw]), key=_processing, default=None)
    if layers and best is layers[0]:
        _warn_of_other_counts(layers[0], layers[1:])
    return best


def read_catalog(adata: AnnData, var: pd.DataFrame, annotations: Annotations) -> GeneCatalog:
    """Describe the genes of `var`, which may be that of `raw`. It borrows the columns that it lacks."""
    if var is not adata.var and adata.var_names.is_unique:
        borrowed = adata.var.drop(columns=var.columns, errors="ignore").reindex(var.index)
        var = pd.concat([var, borrowed], axis=1)
    var_names = var.index.astype(str)
    symbols = _symbols(var, var_names, annotations.gene_symbols)
    gene_sets = {} if annotations.gene_sets is None else annotations.gene_sets
    if not isinstance(gene_sets, Mapping):
        raise InputTypeError('`gene_sets` must map names to genes, as in {"interferon": ["ISG15", "IFIT1"]}.')
    masks = {str(name): _members(var, var_names, symbols, name, genes) for name, genes in gene_sets.items()}
    masks[MITOCHONDRIAL] = _marked(var, _MITOCHONDRIAL_COLUMNS) | masks.get(MITOCHONDRIAL, False)
    measures = filter(None, map(_SCANPY_MEASURE.fullmatch, annotations.quality_keys))
    return catalog_genes(var_names, symbols, masks, _marked(var, [measure[1] for measure in measures]))


def _earlier_totals(obs: pd.DataFrame, var: pd.DataFrame) -> np.ndarray | None:
    """Return `obs["total_counts"]`, unless `var` shows that no genes were dropped since it was computed."""
    by_cell, by_gene = (read.numbers(table, "total_counts") for table in (obs, var))
    if by_cell is not None and by_gene is not None and by_gene.sum() >= 0.99 * by_cell.sum():
        return None
    return by_cell


def _processing(genes: Genes) -> int:
    return genes.expression.scale.processing


def _likeliest_layers(layers: list[Genes], in_x: Genes | None) -> list[Genes]:
    """Of the least processed layers that are related to `X`, list those that fit it best, the best first."""
    likeness = {genes: _likeness(genes, in_x) if in_x else 1.0 for genes in layers}
    related = [genes for genes in layers if likeness[genes] >= _MIN_LIKENESS or genes.layer == _USUAL_LAYER]
    if not related:
        return []
    least_processed = [genes for genes in related if _processing(genes) == min(map(_processing, related))]
    good_enough = max(likeness[genes] for genes in least_processed) - _CLEARLY_LIKER
    tied = [genes for genes in least_processed if likeness[genes] >= good_enough]
    return sorted(tied, key=lambda genes: (genes.layer != _USUAL_LAYER, -genes.expression.sample.sum()))


def _likeness(first: Genes, second: Genes) -> float:
    """Correlate two matrices in a sample of cells, by whether a cell is above the gene's mean."""
    step = math.ceil(len(first.var) / _TESTED_GENES)

    def centred_marks(genes: Genes) -> np.ndarray:
        values = to_dense(genes.expression.sample[:, ::step])
        is_high = values > values.mean(axis=0)
        return is_high - is_high.mean(axis=0)

    a, b = centred_marks(first), centred_marks(second)
    return float((a * b).sum() / (np.linalg.norm(a) * np.linalg.norm(b) or 1))


def _warn_of_other_counts(chosen: Genes, rivals: list[Genes]) -> None:
    differing = [rival for rival in rivals if (rival.expression.sample != chosen.expression.sample).sum()]
    if differing and chosen.expression.scale.kind == "counts":
        warn(
            f'Both layers["{chosen.layer}"] and layers["{differing[0].layer}"] could be the counts, and the '
            f"first is used. To settle it, pass {argument('counts_layer', chosen.layer)}, or the other name."
        )


def _symbols(var: pd.DataFrame, var_names: pd.Index, column: str | None) -> pd.Index:
    """Take the named column, or for Ensembl ids the first that is named as symbols are and holds no ids."""
    if column is not None and column not in var:
        raise InputKeyError(
            f'`gene_symbols`: there is no adata.var["{column}"]. Found: {checks.listing(var.columns)}.'
        )
    if column is None and _are_ids(var_names):
        likely = (name for name in var if _SYMBOL_COLUMN.search(str(name)) and var[name].dtype.kind in "OUT")
        column = next((name for name in likely if not _are_ids(pd.Index(var[name].astype(str)))), None)
    if column is None:
        return var_names
    symbols = var[column].astype(object)
    return pd.Index(np.where(symbols.isna() | (symbols.astype(str) == ""), var_names, symbols.astype(str)))


def _are_ids(names: pd.Index) -> bool:
    return bool(np.mean(names.str.match(_ENSEMBL_ID, na=False)) > 0.5)


def _marked(var: pd.DataFrame, columns: Sequence[str]) -> np.ndarray:
    """Mark the genes that are True in any of these columns that exist."""
    flags = [var[name].isin([True]).to_numpy(dtype=bool) for name in columns if name in var]
    return np.any([np.zeros(len(var), bool), *flags], axis=0)


def _members(
    var: pd.DataFrame, var_names: pd.Index, symbols: pd.Index, name: str, genes: str | Sequence[str]
) -> np.ndarray:
    """Mark a set, given as a column of `var`, or as names or symbols in any case."""
    if isinstance(genes, str) and genes in var:
        is_member = _marked(var, [genes])
    else:
        wanted = {str(gene).upper() for gene in checks.several(f"gene_sets[{name!r}]", genes)}
        is_member = var_names.str.upper().isin(wanted) | symbols.str.upper().isin(wanted)
    if not is_member.any():
        warn(f"`gene_sets`: none of the genes of {name!r} is in the data.")
    return is_member
