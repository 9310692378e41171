"""The files that a command writes."""

import csv
import os
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import orjson
import pandas as pd

from .._core import atomic_together, guarded, spelled
from .._errors import InputValueError
from .copying import write_cells
from .formats import is_zarr
from .inputs import Cells
from .own_files import foreign_files, seal

REPORT = "report.html"

_JSON_STYLE = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE


Content: TypeAlias = Cells | pd.DataFrame | dict[str, Any] | str | bytes


class Outputs(NamedTuple):
    """A command, and the files that it writes. One of them is the report."""

    command: str
    folder: Path
    names: Sequence[str]

    @property
    def paths(self) -> list[Path]:
        """Where the files go."""
        return [self.folder / name for name in self.names]

    @property
    def report(self) -> Path:
        """Where the report goes."""
        return self.folder / REPORT


def check_outputs(outputs: Outputs, inputs: Iterable[Path | None]) -> None:
    """Refuse before any work if the outputs cannot be written, or would replace a user's file."""
    folder, paths = outputs.folder, outputs.paths
    for source in filter(None, inputs):
        is_inside = is_zarr(source) and folder.resolve().is_relative_to(source.resolve())
        if is_inside or any(path.exists() and path.samefile(source) for path in paths):
            raise InputValueError(
                f"Writing to {folder} would overwrite the input {source}. Choose another --outdir."
            )
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)) or any(map(Path.is_dir, paths)):
        raise InputValueError(f"The results cannot be written to {folder}. Choose another --outdir.")
    if foreign := foreign_files(outputs.command, outputs.report, paths):
        raise InputValueError(
            f"The results would replace {spelled([str(path) for path in foreign])}, which this command did "
            "not write, or which you have edited since. Choose another --outdir, or move that away."
        )


def write_outputs(outputs: Outputs, contents: Mapping[str, Content]) -> None:
    """Write all under temporary names, and only then move them into place."""
    try:
        outputs.folder.mkdir(parents=True, exist_ok=True)
        with atomic_together(outputs.paths) as paths:
            temporary = dict(zip(outputs.names, paths, strict=True))
            for name, path in temporary.items():
                _write(contents[name], path)
            seal(outputs.command, temporary[REPORT], paths)
    except OSError as error:
        reason = error.strerror or error
        raise OSError(
            f"The results could not be written to {outputs.folder}: {reason}. No file there has changed."
        ) from error


def _write(content: Content, path: Path) -> None:
    if isinstance(content, Cells):
        with ThreadPoolExecutor(1) as pool:  # in this thread, h5py could swallow a Ctrl-C
            pool.submit(write_cells, content, path).result()
    elif isinstance(content, pd.DataFrame):
        _write_csv(content, path)
    elif isinstance(content, dict):
        path.write_bytes(orjson.dumps(content, _plain, _JSON_STYLE))
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)


def with_barcodes(per_cell: pd.DataFrame) -> pd.DataFrame:
    """Make the cells' names the first column."""
    return per_cell.reset_index(names="barcode", allow_duplicates=True)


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
