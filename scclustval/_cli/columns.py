"""The columns of labels that the options name."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._anndata import read
from .._core import counted, encode, listing, warn
from .._errors import InputValueError
from .label_files import LabelReader, join
from .options import Options

_WRITTEN = (
    *(f"assess_{name}" for name in ("labels", "coarse", "fine", "ecc", "agreement", "hplus", "split")),
    *(f"audit_{name}" for name in ("labels", "coarse", "doubt", "suggested", "split")),
    *("hplus", "subsample_stability", "ecs", "jscore", "groupby_jscore"),
)


def _named_columns(options: Options) -> list[tuple[str, str]]:
    """List each option that names a column, with that column."""
    named = [
        ("--groupby", options.groupby),
        ("--truth", options.truth),
        ("--condition", options.condition),
        ("--restrict-to", options.restrict_to[0] if options.restrict_to else None),
        *(("--batch", name) for name in options.batch),
        *(("--qc", name) for name in options.qc),
    ]
    return [(flag, name) for flag, name in named if name is not None]


def join_labels(adata: AnnData, path: Path, options: Options) -> Options:
    """Add the file's columns that the options name, and the one to audit."""
    table = LabelReader(options.encoding, options.barcode_column).read(path, adata.obs_names)
    for flag, name in _named_columns(options):
        if name not in table and name not in adata.obs:
            raise InputValueError(
                f"{flag}: neither the data nor {path} has a column {name!r}. It has {listing(table.columns)}."
            )
    options = replace(options, groupby=_column_to_audit(list(table.columns), path, options))
    for name in dict.fromkeys(name for _, name in _named_columns(options) if name in table):
        if name in adata.obs:
            _keep_copy(adata, name)
        adata.obs[name] = join(table[name], adata.obs_names, path)
        if name in options.qc:
            adata.obs[name] = pd.to_numeric(adata.obs[name].astype(object), errors="coerce")
    return options


def _column_to_audit(columns: list[str], path: Path, options: Options) -> str | None:
    """Take `--groupby`, or else the file's one column that has no other use. Never pass the file over."""
    flags = {name: flag for flag, name in reversed(_named_columns(options))}
    unused = [name for name in columns if name not in flags]
    if options.groupby in columns:
        return options.groupby
    if options.groupby and unused == columns:
        raise InputValueError(
            f"--groupby {options.groupby} is a column of the data, so {path} would not be used. It has "
            f'{listing(columns)}. To audit that, pass --groupby "{columns[0]}". To audit the column of the '
            "data, leave out --labels."
        )
    candidates = unused or [name for name in columns if flags[name] == "--restrict-to"]
    if not options.groupby and len(candidates) <= 1:
        return next(iter(candidates), None)
    is_only_compared = options.truth in columns and options.gate not in ("audit", "subsample")
    if not options.groupby and not is_only_compared:
        raise InputValueError(
            f"{path} has several columns of labels: {listing(unused)}. Name the one to audit in --groupby."
        )
    if unused:
        warn(f"These columns of {path} are not used: {listing(unused)}. To audit one, name it in --groupby.")
    return options.groupby


def _keep_copy(adata: AnnData, name: str) -> str:
    kept = f"{name}_input"
    while kept in adata.obs:
        kept += "_"
    warn(f"The data already has a column {name!r}. It is kept as {kept!r}.")
    adata.obs[kept] = adata.obs[name]
    return kept


def protect_columns(adata: AnnData, options: Options) -> Options:
    """Copy the named columns that the command may replace, and name the copies."""
    named = {name for _, name in _named_columns(options)}
    kept = {name: _keep_copy(adata, name) for name in _WRITTEN if name in named}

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
    for flag, name in _named_columns(options):
        if name not in adata.obs:
            found = listing(adata.obs.columns)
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
