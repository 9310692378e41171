"""The columns of labels that the options name."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from anndata import AnnData

from .._anndata import read
from .._core import checks, encode, warn
from .label_files import LabelReader, column_of, join
from .options import Options


def _named_labels(options: Options) -> list[tuple[str, str]]:
    """List each option that names a column of labels, with that column."""
    named = [
        ("--groupby", options.groupby),
        ("--truth", options.truth),
        ("--condition", options.condition),
        ("--restrict-to", options.restrict_to[0] if options.restrict_to else None),
        *(("--batch", name) for name in options.batch),
    ]
    return [(flag, name) for flag, name in named if name is not None]


def join_labels(adata: AnnData, path: Path, options: Options) -> Options:
    """Add the columns that the options name. If they name none, the file's only column is audited."""
    table = LabelReader(options.encoding, options.barcode_column).read(path, adata.obs_names)
    wanted = [name for name in dict.fromkeys(name for _, name in _named_labels(options)) if name in table]
    if not wanted:
        missing = options.groupby or (None if options.truth in adata.obs else options.truth)
        wanted = [str(column_of(table, missing, path, "--groupby or --truth").name)]
        options = replace(options, groupby=wanted[0])
    for name in wanted:
        if name in adata.obs:
            kept = f"{name}_input"
            while kept in adata.obs:
                kept += "_"
            warn(f"The data already has a column {name!r}. It is kept as {kept!r}.")
            adata.obs[kept] = adata.obs[name]
        adata.obs[name] = join(table[name], adata.obs_names, path)
    return options


def check_columns(adata: AnnData, options: Options) -> None:
    """Refuse a missing column, and a `--groupby` that is no clustering."""
    for flag, name in [*_named_labels(options), *(("--qc", name) for name in options.qc)]:
        if name not in adata.obs:
            found = checks.listing(adata.obs.columns)
            raise ValueError(f"{flag}: there is no column {name!r}. The data has {found}.")
    for name in options.qc:
        if read.numbers(adata.obs, name) is None:
            raise ValueError(f"--qc: {name!r} must hold numbers, but its type is {adata.obs[name].dtype}.")
    if options.groupby:
        codes, names = encode(adata.obs[options.groupby], "--groupby")
        if not 1 < len(names) < np.count_nonzero(codes >= 0):
            raise ValueError(
                f"--groupby: {options.groupby!r} has {len(names):,} different values, so it is no clustering."
            )
