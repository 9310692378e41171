"""The files that `assess` writes."""

import csv
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core import atomic_together, guarded
from .._errors import InputValueError
from .copying import stored_bytes, write_cells
from .formats import is_zarr
from .inputs import Cells
from .tables import Tables

_RESULT_BYTES_PER_CELL = 1500  # a PCA, a graph, the cuts of a large tree, and a row of cells.csv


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
    """What goes into the files besides the data, and the settings of anndata that the data needs."""

    per_cell: pd.DataFrame
    tables: Tables
    summary: dict[str, Any]
    page: str
    settings: dict[str, bool]


def plan_outputs(folder: Path, inputs: Iterable[Path | None]) -> Outputs:
    """Name the outputs, and refuse before any work if they cannot be written or would replace an input."""
    names = ["assessed.h5ad", "cells.csv", "summary.json", "report.html"]
    outputs = Outputs(*(folder / name for name in [*names, *(f"{table}.csv" for table in Tables._fields)]))
    for source in filter(None, inputs):
        is_inside = is_zarr(source) and folder.resolve().is_relative_to(source.resolve())
        if is_inside or any(path.exists() and path.samefile(source) for path in outputs):
            raise InputValueError(
                f"Writing to {folder} would overwrite the input {source}. Choose another --outdir."
            )
    existing = _nearest_existing(folder)
    if not (existing.is_dir() and os.access(existing, os.W_OK)) or any(map(Path.is_dir, outputs)):
        raise InputValueError(f"The results cannot be written to {folder}. Choose another --outdir.")
    for path in filter(Path.exists, outputs):
        try:
            path.open("rb+").close()
        except OSError as error:
            raise InputValueError(
                f"{path} cannot be replaced: {error.strerror}. If it is open in another program, close it."
            ) from error
    return outputs


def check_room(outputs: Outputs, cells: Cells) -> None:
    """Refuse before the work if there is no room for the results."""
    existing = _nearest_existing(outputs.data.parent)
    needed = stored_bytes(cells) + _RESULT_BYTES_PER_CELL * cells.adata.n_obs
    if needed > (free := shutil.disk_usage(existing).free):
        raise InputValueError(
            f"The results need about {needed / 1e9:.2g} GB, and only {free / 1e9:.2g} GB are free in "
            f"{existing}. Choose another --outdir."
        )


def _nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())


def write_outputs(outputs: Outputs, cells: Cells, contents: Contents) -> None:
    """Write all under temporary names, and only then move them into place."""
    outputs.data.parent.mkdir(parents=True, exist_ok=True)
    with _naming_the_folder(outputs.data.parent), atomic_together(outputs) as paths:
        temporary = Outputs(*paths)
        write_cells(cells, temporary.data, contents.settings)
        _write_csv(contents.per_cell.reset_index(names="barcode", allow_duplicates=True), temporary.cells)
        for name, own in contents.tables._asdict().items():
            _write_csv(own, getattr(temporary, name))
        temporary.summary.write_text(to_json(contents.summary) + "\n", encoding="utf-8")
        temporary.report.write_text(contents.page, encoding="utf-8")


@contextmanager
def _naming_the_folder(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise OSError(
            f"The results could not be written to {folder}: {reason}. No file there has changed."
        ) from error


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


def to_json(content: Any) -> str:
    """Write strict JSON, with `null` for NaN."""

    def plain(value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            value = value.to_dict("records")
        elif isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items()}
        if isinstance(value, list):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not np.isfinite(value) else value

    return json.dumps(plain(content), indent=2, ensure_ascii=False, allow_nan=False)
