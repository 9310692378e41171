"""Read what `var` and the arguments say about the genes: their symbols, and the sets that they belong to."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core import checks, warn
from .._errors import InputKeyError, InputTypeError
from .._expression import MITOCHONDRIAL, GeneCatalog, catalog_genes
from .covariates import Annotations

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
