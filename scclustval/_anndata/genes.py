"""Read expression values, with what `obs` and `var` say about them."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from .._expression.values import Expression
from .._runs.passes import Rows
from .._runs.threads import Threads
from . import read
from .covariates import Annotations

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


_USUAL_NAME = "counts"
_MIN_LIKENESS, _CLEARLY_LIKER = 0.25, 0.05
_TESTED_GENES = 1000


def best_genes(
    adata: AnnData, layer: str | None, threads: Threads, read: Genes | None = None
) -> Genes | None:
    """Take the named layer, or else the least processed values that `X` can have been made from.

    `read` is a matrix that has been opened already, and need not be read again.
    """

    def genes_in(place: str | None) -> Genes:
        if read and read.layer == place and read.expression.n_genes == read.expression.rows.shape[1]:
            return read
        return Genes(adata, place, None, threads)

    def layers() -> Iterator[Genes]:
        for name in filter(None, adata.layers if adata.n_vars else ()):
            with suppress(ValueError, TypeError):  # such as velocities, which have NaN
                yield genes_in(name)

    if layer is not None:
        return genes_in(layer)
    main = genes_in(None) if adata.X is not None and adata.n_vars else None
    if main and main.expression.scale.is_raw:
        return main
    raw = genes_in(RAW) if adata.raw is not None and adata.raw.X is not None else None
    best_layer, rival = _best_layer(list(layers()), main)
    best = min(filter(None, [main, best_layer, raw]), key=_processing, default=None)
    if best and rival and best is best_layer:
        warn(
            f'Both layers["{best.layer}"] and layers["{rival.layer}"] could be the counts, and the first is '
            f"used. To settle it, pass {argument('counts_layer', best.layer)}, or the other name."
        )
    return best


def _processing(genes: Genes) -> int:
    return genes.expression.scale.processing


def _best_layer(layers: list[Genes], main: Genes | None) -> tuple[Genes | None, Genes | None]:
    """Test the layers against `X`. Also give another that holds other counts, and fits as well."""
    likeness = {genes: _likeness(genes, main) if main else 1.0 for genes in layers}
    related = [genes for genes in layers if likeness[genes] >= _MIN_LIKENESS or genes.layer == _USUAL_NAME]
    if not related:
        return None, None
    least = [genes for genes in related if _processing(genes) == min(map(_processing, related))]
    tied = [
        genes for genes in least if likeness[genes] >= max(map(likeness.__getitem__, least)) - _CLEARLY_LIKER
    ]
    best, *others = sorted(
        tied, key=lambda genes: (genes.layer != _USUAL_NAME, -genes.expression.sample.sum())
    )
    differing = (other for other in others if (other.expression.sample != best.expression.sample).sum())
    return best, next(differing, None) if best.expression.scale.kind == "counts" else None


def _likeness(genes: Genes, main: Genes) -> float:
    """Correlate the two in a sample of cells, by whether a cell is above the gene's mean."""
    step = -(-len(genes.var) // _TESTED_GENES)
    first, second = (to_dense(own.expression.sample[:, ::step]) for own in (genes, main))
    first, second = ((values > values.mean(axis=0)).astype(float) for values in (first, second))
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    return float((first * second).sum() / (np.linalg.norm(first) * np.linalg.norm(second) or 1))


_ENSEMBL_ID = r"ENS[A-Z]*G\d+|WBGene\d+|FBgn\d+"
_SYMBOL_COLUMN = re.compile("symbol|(gene|feature).?(short.)?name", re.IGNORECASE)
_MITOCHONDRIAL_COLUMNS = ("mt", "mito")
_SCANPY_MEASURE = re.compile("(?:pct|total|log1p_total)_counts_(.+)")


def read_catalog(adata: AnnData, var: pd.DataFrame, named: Annotations) -> GeneCatalog:
    """Describe the genes of `var`, which may be that of `raw`. It borrows the columns that it lacks."""
    if var is not adata.var and adata.var_names.is_unique:
        var = pd.concat(
            [var, adata.var.drop(columns=var.columns, errors="ignore").reindex(var.index)], axis=1
        )
    var_names = var.index.astype(str)
    symbols = _symbols(var, var_names, named.gene_symbols)
    if named.gene_sets is not None and not isinstance(named.gene_sets, Mapping):
        raise InputTypeError('`gene_sets` must map names to genes, as in {"interferon": ["ISG15", "IFIT1"]}.')
    own_sets = {
        str(name): _members(var, var_names, symbols, name, genes)
        for name, genes in (named.gene_sets or {}).items()
    }
    marked = _marked(var, _MITOCHONDRIAL_COLUMNS)
    own_sets[MITOCHONDRIAL] = marked | own_sets.get(MITOCHONDRIAL, False)
    measured = [found[1] for key in named.quality_keys if (found := _SCANPY_MEASURE.fullmatch(key))]
    return catalog_genes(var_names, symbols, own_sets, _marked(var, measured))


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
