"""The files that `assess` writes."""

import csv
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson
import pandas as pd

from .._core import atomic_together, guarded, spelled
from .._errors import InputValueError
from .copying import write_cells
from .formats import is_zarr
from .inputs import Cells
from .own_files import foreign_files, seal
from .tables import Tables

_JSON_STYLE = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE


class Outputs(NamedTuple):
    """The paths."""

    data: Path
    cells: Path
    summary: Path
    report: Path
    clusters: Path
    boundaries: Path
    markers: Path


class Contents(NamedTuple):
    """What goes into the files besides the data."""

    per_cell: pd.DataFrame
    tables: Tables
    summary: dict[str, Any]
    page: str


def plan_outputs(folder: Path, inputs: Iterable[Path | None]) -> Outputs:
    """Name the outputs. Refuse before any work if they cannot be written, or would replace a user's file."""
    names = ["assessed.h5ad", "cells.csv", "summary.json", "report.html"]
    outputs = Outputs(*(folder / name for name in [*names, *(f"{table}.csv" for table in Tables._fields)]))
    for source in filter(None, inputs):
        is_inside = is_zarr(source) and folder.resolve().is_relative_to(source.resolve())
        if is_inside or any(path.exists() and path.samefile(source) for path in outputs):
            raise InputValueError(
                f"Writing to {folder} would overwrite the input {source}. Choose another --outdir."
            )
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)) or any(map(Path.is_dir, outputs)):
        raise InputValueError(f"The results cannot be written to {folder}. Choose another --outdir.")
    if foreign := foreign_files(outputs.report, outputs):
        raise InputValueError(
            f"The results would replace {spelled([str(path) for path in foreign])}, which this command did "
            "not write, or which you have edited since. Choose another --outdir, or move that away."
        )
    return outputs


def write_outputs(outputs: Outputs, cells: Cells, contents: Contents) -> None:
    """Write all under temporary names, and only then move them into place."""
    folder = outputs.data.parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_together(outputs) as paths:
            _write_each(Outputs(*paths), cells, contents)
    except OSError as error:
        reason = error.strerror or error
        raise OSError(
            f"The results could not be written to {folder}: {reason}. No file there has changed."
        ) from error


def _write_each(paths: Outputs, cells: Cells, contents: Contents) -> None:
    with ThreadPoolExecutor(1) as pool:  # in this thread, h5py could swallow a Ctrl-C
        pool.submit(write_cells, cells, paths.data).result()
    _write_csv(contents.per_cell.reset_index(names="barcode", allow_duplicates=True), paths.cells)
    for name, table in contents.tables._asdict().items():
        _write_csv(table, getattr(paths, name))
    paths.summary.write_bytes(orjson.dumps(contents.summary, _plain, _JSON_STYLE))
    paths.report.write_text(contents.page, encoding="utf-8")
    seal(paths.report, paths)


def _plain(value: pd.DataFrame | np.ndarray | np.generic) -> Any:
    return value.to_dict("records") if isinstance(value, pd.DataFrame) else value.tolist()


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    """Round the numbers, and guard any text that a spreadsheet would run as a formula."""

    def guard(value: Any) -> Any:
        return guarded(value) if isinstance(value, str) else value

    columns = [
        values.astype(np.float64).round(6)
        if values.dtype.kind == "f"
        else values.map(guard, na_action="ignore")
        for _, values in table.items()
    ]
    pd.concat(columns, axis=1).rename(columns=guard).to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC)
