"""Find the counts, the quality measures and the likely batches that an audit can use."""

import re
from collections.abc import Sequence

import pandas as pd
from anndata import AnnData

from .._core import Threads, checks
from . import read
from .genes import RAW, Genes

_COUNT_LAYER = re.compile("count|^raw|umi", re.IGNORECASE)
_BATCH_COLUMN = re.compile("batch|sample|donor|patient|subject|orig.ident|library|lane|plate", re.IGNORECASE)
_PREFERENCE = ("counts", "normalised", "logs", "scaled")


def best_genes(adata: AnnData, layer: str | None, threads: Threads) -> Genes | None:
    """Take the named layer, or else the least processed of `X`, a layer of counts and `raw`."""
    places: list[str | None] = [layer]
    if layer is None:
        places = [None] if adata.X is not None and adata.n_vars else []
        places += [name for name in adata.layers if name and adata.n_vars and _COUNT_LAYER.search(name)]
        places += [RAW] if adata.raw is not None and adata.raw.X is not None else []
    found = []
    for place in places:
        found.append(Genes(adata, place, None, progress=threads.progress, n_jobs=threads.n_jobs))
        if found[-1].expression.scale.kind == "counts":
            break
    return min(found, key=lambda genes: _PREFERENCE.index(genes.expression.scale.kind), default=None)


def quality_columns(adata: AnnData, keys: str | Sequence[str] | None) -> pd.DataFrame:
    """Return numeric columns of `obs`."""
    columns = {}
    for key in [] if keys is None else checks.several("qc_keys", keys):
        dtype = read.labels(adata, key, "qc_keys").dtype
        if (values := read.numbers(adata.obs, key)) is None:
            raise TypeError(f"`qc_keys`: {key!r} must hold numbers, but its type is {dtype}.")
        columns[key] = values
    return pd.DataFrame(columns, range(adata.n_obs))


def likely_batch_columns(adata: AnnData, groupby: str | None) -> list[str]:
    """Name the columns that are named and shaped like batches."""
    return [
        name
        for name, column in adata.obs.items()
        if isinstance(name, str) and name != groupby and _BATCH_COLUMN.search(name)
        and 1 < column.nunique() <= adata.n_obs / 10
    ]  # fmt: skip
