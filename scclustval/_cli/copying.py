"""Write an .h5ad file whose large matrices are copied from the input, without loading them."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import numpy as np

from .._core import blocks
from .._errors import InputValueError
from .inputs import Cells

_VALUES_PER_BLOCK = 2**23
_COMPRESSION = {"compression": "gzip", "compression_opts": 1}  # the scores of a tree's cuts mostly repeat
_BUILT_IN_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
_PERMISSIONS = {"allow_write_nullable_strings": True, "disallow_forward_slash_in_h5ad": False}


def write_cells(cells: Cells, path: Path) -> None:
    """Write all that `cells.adata` holds, as `write_h5ad` would.

    anndata's defaults refuse some things that it reads. Those are allowed, unless the user has chosen a
    setting, which for a command is done in the environment.
    """
    permissions = {
        name: value
        for name, value in _PERMISSIONS.items()
        if hasattr(ad.settings, name) and f"ANNDATA_{name.upper()}" not in os.environ
    }
    with ad.settings.override(**permissions), _created(path) as file:
        _write_tables(cells.adata, file)
        for place, matrix in _matrices(cells).items():
            group, _, name = place.rpartition("/")
            if cells.store is None:
                ad.io.write_elem(file[group or "/"], name, matrix)
            else:
                _copy(matrix, file, place)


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
    if (raw := adata.raw) is not None:
        adata.strings_to_categoricals(var := raw.var.copy())
        elements["raw"] = {"var": var, "varm": dict(raw.varm)}
    for name, element in elements.items():
        try:
            ad.io.write_elem(file, name, element, dataset_kwargs=_COMPRESSION if name == "obsm" else {})
        except (TypeError, ValueError, RuntimeError) as error:
            where = " ".join(getattr(error, "__notes__", []))
            raise InputValueError(f"The data could not be saved with the results: {error} {where}") from error
    file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
    if raw is not None:
        file["raw"].attrs.update({"encoding-type": "raw", "encoding-version": "0.1.0"})


def _matrices(cells: Cells) -> dict[str, Any]:
    """Give each matrix by its path: as an element of the input, if it was left there."""
    adata = cells.adata
    found = {"X": adata.X, "raw/X": None if adata.raw is None else adata.raw.X}
    found |= {f"layers/{name}": layer for name, layer in adata.layers.items() if name is not None}
    return {
        path: own if cells.store is None else cells.store[path]
        for path, own in found.items()
        if own is not None
    }


def _is_self_contained(dataset: h5py.Dataset) -> bool:
    """Tell whether a copy of the stored bytes would hold the values, in a form that any reader knows."""
    settings = dataset.id.get_create_plist()
    filters = {settings.get_filter(place)[0] for place in range(settings.get_nfilters())}
    return not dataset.is_virtual and not dataset.external and filters <= _BUILT_IN_FILTERS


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
