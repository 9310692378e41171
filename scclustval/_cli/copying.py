"""Write an .h5ad file whose large matrices are copied from the input, without loading them."""

import io
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import numpy as np

from .._core import blocks, warn
from .._errors import InputValueError
from .hdf5_files import write_hdf5
from .inputs import Cells

_VALUES_PER_BLOCK = 2**23
_COMPRESSION = {"compression": "gzip", "compression_opts": 1}  # the scores of a tree's cuts mostly repeat
_BUILT_IN_FILTERS = {h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32}
_PERMISSIONS = {"allow_write_nullable_strings": True, "disallow_forward_slash_in_h5ad": False}


def write_cells(cells: Cells, path: Path, settings: dict[str, bool]) -> None:
    """Write all that `cells.adata` holds, as `write_h5ad` would."""
    with ad.settings.override(**settings):
        write_hdf5(path, partial(_fill, cells))


def writing_settings(adata: ad.AnnData) -> dict[str, bool]:
    """Find what anndata must be allowed to write the data. An entry of `uns` that it cannot is left out."""
    settings = _settings_for(_without_matrices(adata, n_rows=2) | {"uns": {}})
    for key in list(adata.uns):
        try:
            settings |= _settings_for({"uns": {key: adata.uns[key]}})
        except ValueError as error:
            warn(f'uns["{key}"] is left out of the results. {error}')
            del adata.uns[key]
    return settings


def _settings_for(elements: dict[str, Any]) -> dict[str, bool]:
    """Keep the user's settings of anndata if they can write these elements, and else allow what is needed."""
    permissions = [{name: value} for name, value in _PERMISSIONS.items() if hasattr(ad.settings, name)]
    everything = {name: value for own in permissions for name, value in own.items()}
    for settings in [{}, *permissions, everything]:
        with ad.settings.override(**settings):
            if (error := _failure(elements)) is None:
                return settings
    where = " ".join(getattr(error, "__notes__", []))
    raise InputValueError(f"The data could not be saved with the results: {error} {where}") from error


def _failure(elements: dict[str, Any]) -> Exception | None:
    try:
        with h5py.File(io.BytesIO(), "w") as file:
            for name, element in elements.items():
                ad.io.write_elem(file, name, element)
    except Exception as error:  # h5py and anndata each refuse in their own ways
        return error
    return None


def _without_matrices(adata: ad.AnnData, n_rows: int | None = None) -> dict[str, Any]:
    """Give everything but `X`, the layers and `raw.X`. For a trial, a few rows of `obsm` serve."""
    adata.strings_to_categoricals()
    elements = {"obs": adata.obs, "var": adata.var, "uns": dict(adata.uns), "layers": {}}
    elements |= {slot: dict(getattr(adata, slot)) for slot in ("obsm", "varm", "obsp", "varp")}
    if n_rows:
        elements |= {"obsm": {key: values[:n_rows] for key, values in adata.obsm.items()}, "obsp": {}}
    if (raw := adata.raw) is not None:
        adata.strings_to_categoricals(var := raw.var.copy())
        elements["raw"] = {"var": var, "varm": dict(raw.varm)}
    return elements


def stored_bytes(cells: Cells) -> int:
    """Count the bytes that the matrices and the embeddings will take."""

    def size(element: Any) -> int:
        if isinstance(element, h5py.Dataset) and _is_self_contained(element):
            return element.id.get_storage_size()
        if hasattr(element, "indptr"):
            return element.data.nbytes + element.indices.nbytes
        return element.nbytes if hasattr(element, "dtype") else sum(size(element[name]) for name in element)

    adata = cells.adata
    others = [own for own in [*adata.obsm.values(), *adata.obsp.values()] if hasattr(own, "dtype")]
    return sum(map(size, [*_matrices(cells).values(), *others]))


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


def _fill(cells: Cells, file: h5py.File, stop_if_failed: Callable[[], None]) -> None:
    file.attrs.update({"encoding-type": "anndata", "encoding-version": "0.1.0"})
    for name, element in _without_matrices(cells.adata).items():
        ad.io.write_elem(file, name, element, dataset_kwargs=_COMPRESSION if name == "obsm" else {})
    if "raw" in file:
        file["raw"].attrs.update({"encoding-type": "raw", "encoding-version": "0.1.0"})
    for path, matrix in _matrices(cells).items():
        group, _, name = path.rpartition("/")
        if cells.store is None:
            ad.io.write_elem(file[group or "/"], name, matrix)
        else:
            _copy(matrix, file, path, stop_if_failed)


def _is_self_contained(dataset: h5py.Dataset) -> bool:
    """Tell whether a copy of the stored bytes would hold the values, in a form that any reader knows."""
    settings = dataset.id.get_create_plist()
    filters = {settings.get_filter(place)[0] for place in range(settings.get_nfilters())}
    return not dataset.is_virtual and not dataset.external and filters <= _BUILT_IN_FILTERS


def _copy(element: Any, file: h5py.File, path: str, stop_if_failed: Callable[[], None]) -> None:
    """Copy an array or a sparse matrix: byte for byte where that is possible, and else block by block."""
    if isinstance(element, h5py.Dataset) and _is_self_contained(element):
        file.copy(element, path)
        return
    if hasattr(element, "dtype"):
        target = file.create_dataset(path, element.shape, element.dtype)
        n_rows = _VALUES_PER_BLOCK // max(int(np.prod(element.shape[1:])), 1)
        for rows in blocks(element.shape[0], max(n_rows, (element.chunks or [1])[0])):
            target[rows] = element[rows]
            stop_if_failed()
    else:
        target = file.create_group(path)
        for part in element:
            _copy(element[part], file, f"{path}/{part}", stop_if_failed)
    for name, value in element.attrs.items():
        try:
            target.attrs[name] = value
        except (TypeError, ValueError):  # Zarr's may be nested
            target.attrs[name] = json.dumps(value)
