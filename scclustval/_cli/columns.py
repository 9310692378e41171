"""The columns of labels that the options name."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData

from .._anndata import read, result_with_column
from .._core import checks, counted, encode, warn
from .._errors import InputValueError
from .label_files import LabelReader, column_of, join
from .options import Options

_WRITTEN = (
    *(f"assess_{name}" for name in ("labels", "coarse", "fine", "ecc", "agreement", "hplus")),
    *(f"audit_{name}" for name in ("labels", "coarse", "doubt", "suggested")),
    *("hplus", "subsample_stability", "ecs", "jscore", "groupby_jscore"),
)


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
            _keep_copy(adata, name)
        adata.obs[name] = join(table[name], adata.obs_names, path)
    return options


def _keep_copy(adata: AnnData, name: str) -> str:
    kept = f"{name}_input"
    while kept in adata.obs:
        kept += "_"
    warn(f"The data already has a column {name!r}. It is kept as {kept!r}.")
    adata.obs[kept] = adata.obs[name]
    return kept


def protect_columns(adata: AnnData, options: Options) -> Options:
    """Copy the columns that the command may replace, if they are named or the user's, and name the copies."""
    named = {name for _, name in _named_labels(options)} | set(options.qc)
    kept = {
        name: _keep_copy(adata, name)
        for name in _WRITTEN
        if name in adata.obs and (name in named or result_with_column(adata, name) is None)
    }

    def renamed(name: Any) -> Any:
        return kept.get(name, name)

    restriction = options.restrict_to
    return replace(
        options,
        groupby=renamed(options.groupby),
        truth=renamed(options.truth),
        condition=renamed(options.condition),
        batch=tuple(map(renamed, options.batch)),
        qc=tuple(map(renamed, options.qc)),
        restrict_to=(renamed(restriction[0]), restriction[1]) if restriction else None,
    )


def check_columns(adata: AnnData, options: Options) -> None:
    """Refuse a missing column, and a `--groupby` that is no clustering."""
    for flag, name in [*_named_labels(options), *(("--qc", name) for name in options.qc)]:
        if name not in adata.obs:
            found = checks.listing(adata.obs.columns)
            raise InputValueError(f"{flag}: there is no column {name!r}. The data has {found}.")
    for name in options.qc:
        if read.numbers(adata.obs, name) is None:
            raise InputValueError(
                f"--qc: {name!r} must hold numbers, but its type is {adata.obs[name].dtype}."
            )
    if options.groupby:
        codes, names = encode(adata.obs[options.groupby], "--groupby")
        if not 1 < len(names) < np.count_nonzero(codes >= 0):
            found = counted(len(names), "different value")
            raise InputValueError(
                f"--groupby: {options.groupby!r} has {found}, so it is no clustering. Name the column with "
                "each cell's cluster, or leave --groupby out."
            )
