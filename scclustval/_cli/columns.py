"""The columns of labels that the options name."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._anndata import read
from .._core.checks import listing
from .._core.labels import encode
from .._core.messages import counted, warn
from .._errors import InputValueError
from .label_files import LabelReader, join
from .options import Options


def prepare_columns(adata: AnnData, options: Options, written: str) -> Options:
    """Put each column that the options name into `obs`, under a name that means nothing else.

    `written` is a pattern for the columns that the command writes. The options returned have the new names.
    """
    reserved = f"barcode|_index|{written}"
    if re.fullmatch(written, str(adata.obs_names.name)):
        adata.obs.index = adata.obs_names.rename(f"{adata.obs_names.name}_input")
    from_file: dict[str, pd.Series] = {}
    if options.labels:
        options, from_file = _read_labels(adata, options.labels, options)
    new_names = {}
    for flag, name in _named_columns(options):
        if name not in from_file and name not in adata.obs:
            raise InputValueError(
                f"{flag}: there is no column {name!r}. The data has {listing(adata.obs.columns)}."
            )
        column = from_file[name] if name in from_file else adata.obs[name]
        new_name = name
        while re.fullmatch(reserved, new_name) or _is_taken(adata, new_name, column, from_file):
            new_name += "_input"
        if new_name != name:
            origin = options.labels if name in from_file else "the data"
            warn(f"The column {name!r} of {origin} is called {new_name!r} in the results: its name is taken.")
        if new_name not in adata.obs:
            adata.obs[new_name] = column
        new_names[name] = new_name
    options = _with_names(options, new_names)
    _check_columns(adata, options)
    return options


def _is_taken(adata: AnnData, name: str, column: pd.Series, from_file: Mapping[str, pd.Series]) -> bool:
    """Tell whether the name stands for other values, in the data or in the label file."""
    namesakes = [adata.obs.get(name), from_file.get(name)]
    if name == adata.obs_names.name:
        namesakes.append(adata.obs_names.to_series())
    return any(other is not None and not other.astype(str).equals(column.astype(str)) for other in namesakes)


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


def _read_labels(adata: AnnData, path: Path, options: Options) -> tuple[Options, dict[str, pd.Series]]:
    """Choose the column to audit, and return the file's columns that are used, in the order of the cells."""
    table = LabelReader(options.encoding, options.barcode_column).read(path, adata.obs_names)
    for flag, name in _named_columns(options):
        if name not in table and name not in adata.obs:
            raise InputValueError(
                f"{flag}: neither the data nor {path} has a column {name!r}. It has {listing(table.columns)}."
            )
    options = replace(options, groupby=_column_to_audit(list(table.columns), path, options))
    used = dict.fromkeys(name for _, name in _named_columns(options) if name in table)
    columns = {name: join(table[name], adata.obs_names, path) for name in used}
    for name in columns.keys() & options.qc:
        columns[name] = pd.to_numeric(columns[name].astype(object), errors="coerce")
    return options, columns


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


def _with_names(options: Options, new_names: Mapping[Any, str]) -> Options:
    restriction = options.restrict_to
    return replace(
        options,
        groupby=new_names.get(options.groupby),
        truth=new_names.get(options.truth),
        condition=new_names.get(options.condition),
        batch=tuple(new_names[name] for name in options.batch),
        qc=tuple(new_names[name] for name in options.qc),
        restrict_to=(new_names[restriction[0]], restriction[1]) if restriction else None,
    )


def _check_columns(adata: AnnData, options: Options) -> None:
    if options.gate == "subsample" and not options.groupby:
        raise InputValueError(f"--gate subsample needs --groupby: {options.labels} has no clusters to audit.")
    for name in options.qc:
        if read.numbers(adata.obs, name) is None:
            raise InputValueError(
                f"--qc: {name!r} must hold numbers, but its type is {adata.obs[name].dtype}."
            )
    if options.groupby:
        codes, names = encode(adata.obs[options.groupby], "--groupby")
        if not 1 < len(names) < np.count_nonzero(codes >= 0):
            values = counted(len(names), "different value")
            raise InputValueError(
                f"--groupby: {options.groupby!r} has {values}, so it is no clustering. Name the column with "
                "each cell's cluster, or leave --groupby out."
            )
