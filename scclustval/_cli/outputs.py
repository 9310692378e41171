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
from .._core.files import LOCK, Stamp, is_as_written, seal, stamp
from .._errors import InputValueError
from .copying import write_cells
from .formats import is_zarr
from .inputs import Cells

REPORT = "report.html"

_JSON_STYLE = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE


Content: TypeAlias = Cells | pd.DataFrame | dict[str, Any] | str | bytes


class Outputs(NamedTuple):
    """A command, and the files that it writes, each with its stamp from before the run."""

    command: str
    folder: Path
    stamps: Mapping[str, Stamp]

    @property
    def report(self) -> Path:
        """Where the report goes."""
        return self.folder / REPORT


def check_outputs(command: str, folder: Path, names: Sequence[str], inputs: Iterable[Path | None]) -> Outputs:
    """Refuse before any work if the outputs cannot be written, or would replace a user's file."""
    outputs = Outputs(command, folder, {name: stamp(folder / name) for name in names})
    existing = [folder / name for name in names if outputs.stamps[name]]
    for source in filter(None, inputs):
        is_inside = is_zarr(source) and folder.resolve().is_relative_to(source.resolve())
        if is_inside or any(path.exists() and path.samefile(source) for path in existing):
            raise InputValueError(
                f"Writing to {folder} would overwrite the input {source}. Choose another --outdir."
            )
    nearest = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputValueError(f"The results cannot be written to {folder}. Choose another --outdir.")
    if (folder / LOCK).exists():
        raise InputValueError(
            f"Another command is replacing the files in {folder}, or was killed while it did. The earlier "
            f"files are in {folder / LOCK}. Choose another --outdir, or move that folder away."
        )
    if foreign := [str(path) for path in existing if not is_as_written(command, outputs.report, path)]:
        raise InputValueError(
            f"The results would replace {spelled(foreign)}, which this command did not write, or which you "
            f"may have edited since. (It knows its files only while their {REPORT} is with them.) Choose "
            "another --outdir, or move that away."
        )
    return outputs


def write_outputs(outputs: Outputs, contents: Mapping[str, Content]) -> None:
    """Write all to a new folder, and only then move them into place."""
    try:
        with atomic_together(outputs.folder, outputs.stamps) as unfinished:
            for name, content in contents.items():
                _write(content, unfinished / name)
            seal(outputs.command, unfinished / REPORT, [unfinished / name for name in contents])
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
    return per_cell.reset_index(names="barcode")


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
