"""The files that a command writes: all of them or none, and never in place of the user's."""

import csv
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import anndata as ad
import h5py
import numpy as np
import orjson
import pandas as pd

from .._core.files import LOCK, Stamp, atomic_together, guarded, is_as_written, seal, stamp
from .._core.messages import spelled
from .._errors import InputValueError
from .._runs.threads import blocks
from .inputs import InputCells, is_zarr

REPORT = "report.html"

_VALUES_PER_BLOCK = 2**23
_COMPRESSION = {"compression": "gzip", "compression_opts": 1}  # the scores of a tree's cuts mostly repeat
_BUILT_IN_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
_PERMISSIONS = {"allow_write_nullable_strings": True, "disallow_forward_slash_in_h5ad": False}
_JSON_STYLE = orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE

Content: TypeAlias = InputCells | pd.DataFrame | dict[str, Any] | str | bytes


class Outputs(NamedTuple):
    """A command, and the files that it writes, each with its stamp from before the run."""

    command: str
    folder: Path
    stamps: Mapping[str, Stamp]

    @property
    def report(self) -> Path:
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
    foreign = [str(path) for path in existing if not is_as_written(command, outputs.report, path)]
    if foreign:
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


def with_barcodes(per_cell: pd.DataFrame) -> pd.DataFrame:
    return per_cell.reset_index(names="barcode")


def write_cells(cells: InputCells, path: Path) -> None:
    """Write all that `cells.adata` holds, as `write_h5ad` would.

    anndata's defaults refuse some things that it reads. Those are allowed, unless the user has chosen a
    setting, which for a command is done in the environment.
    """
    permissions = {
        name: value
        for name, value in _PERMISSIONS.items()
        if hasattr(ad.settings, name) and f"ANNDATA_{name.upper()}" not in os.environ
    }
    adata = cells.adata
    matrices = {"X": adata.X, "raw/X": None if adata.raw is None else adata.raw.X}
    matrices |= {f"layers/{name}": layer for name, layer in adata.layers.items() if name is not None}
    with ad.settings.override(**permissions), _created(path) as file:
        _write_tables(adata, file)
        for place, matrix in matrices.items():
            if matrix is None:
                continue
            if cells.store is None:
                group, _, name = place.rpartition("/")
                ad.io.write_elem(file[group or "/"], name, matrix)
            else:
                _copy(cells.store[place], file, place)


def _write(content: Content, path: Path) -> None:
    if isinstance(content, InputCells):
        with ThreadPoolExecutor(1) as pool:  # in this thread, h5py could swallow a Ctrl-C
            pool.submit(write_cells, content, path).result()
    elif isinstance(content, pd.DataFrame):
        _write_csv(content, path)
    elif isinstance(content, dict):
        path.write_bytes(orjson.dumps(content, _as_json, _JSON_STYLE))
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)


def _as_json(value: pd.DataFrame | np.ndarray | np.generic) -> Any:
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


@contextmanager
def _created(path: Path) -> Iterator[h5py.File]:
    """Write through a Python file, since HDF5's own driver crashes if the disk fills."""
    try:
        with path.open("w+b") as target, h5py.File(target, "w") as file:
            yield file
    except SystemError as error:  # h5py goes on writing after an error, while it closes the file
        cause = error.__cause__
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, OSError):
            raise cause from None
        raise


def _write_tables(adata: ad.AnnData, file: h5py.File) -> None:
    """Write everything but `X`, the layers and `raw.X`."""
    adata.strings_to_categoricals()
    elements = {"obs": adata.obs, "var": adata.var, "uns": dict(adata.uns), "layers": {}}
    elements |= {slot: dict(getattr(adata, slot)) for slot in ("obsm", "varm", "obsp", "varp")}
    if adata.raw is not None:
        var = adata.raw.var.copy()
        adata.strings_to_categoricals(var)
        elements["raw"] = {"var": var, "varm": dict(adata.raw.varm)}
    for name, element in elements.items():
        try:
            ad.io.write_elem(file, name, element, dataset_kwargs=_COMPRESSION if name == "obsm" else {})
        except (TypeError, ValueError, RuntimeError) as error:
            where = " ".join(getattr(error, "__notes__", []))
            raise InputValueError(f"The data could not be saved with the results: {error} {where}") from error
    file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
    if adata.raw is not None:
        file["raw"].attrs.update({"encoding-type": "raw", "encoding-version": "0.1.0"})


def _copy(element: Any, file: h5py.File, path: str) -> None:
    """Copy an array or a sparse matrix: byte for byte where that is possible, and else block by block."""
    if isinstance(element, h5py.Dataset) and _is_self_contained(element):
        file.copy(element, path)
        return
    if hasattr(element, "dtype"):
        target = file.create_dataset(path, element.shape, element.dtype)
        n_rows = _VALUES_PER_BLOCK // max(int(np.prod(element.shape[1:])), 1)
        for rows in blocks(element.shape[0], max(n_rows, (element.chunks or [1])[0])):
            target[rows] = element[rows]
    else:
        target = file.create_group(path)
        for part in element:
            _copy(element[part], file, f"{path}/{part}")
    for name, value in element.attrs.items():
        try:
            target.attrs[name] = value
        except (TypeError, ValueError):  # Zarr's may be nested
            target.attrs[name] = json.dumps(value)


def _is_self_contained(dataset: h5py.Dataset) -> bool:
    """Tell whether a copy of the stored bytes would hold the values, in a form that any reader knows."""
    settings = dataset.id.get_create_plist()
    filters = {settings.get_filter(place)[0] for place in range(settings.get_nfilters())}
    return not dataset.is_virtual and not dataset.external and filters <= _BUILT_IN_FILTERS
