"""Write an .h5ad file whose large matrices are copied from the input, without loading them."""

from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import numpy as np

from .._core import blocks
from .inputs import Cells

_VALUES_PER_BLOCK = 2**23


def write_cells(cells: Cells, path: Path) -> None:
    """Write all that `cells.adata` holds, as `write_h5ad` would."""
    adata = cells.adata
    with ad.settings.override(allow_write_nullable_strings=True):
        if cells.store is None:
            adata.write_h5ad(path)
            return
        without_matrices(adata).write_h5ad(path)
        with h5py.File(path, "r+") as file:
            _add_matrices(cells, file)


def without_matrices(adata: ad.AnnData) -> ad.AnnData:
    """Share everything but `X`, the layers and `raw`."""
    slots = {slot: dict(getattr(adata, slot)) for slot in ("obsm", "varm", "obsp", "varp", "uns")}
    return ad.AnnData(obs=adata.obs, var=adata.var, **slots)


def stored_bytes(cells: Cells) -> int:
    """Count the bytes that copying the matrices will take at least."""
    if cells.store is None:
        return 0

    def size(element: Any) -> int:
        if isinstance(element, h5py.Dataset):
            return element.id.get_storage_size()
        return element.nbytes if hasattr(element, "dtype") else sum(size(element[name]) for name in element)

    return sum(size(cells.store[name]) for name in _matrix_paths(cells))


def _matrix_paths(cells: Cells) -> list[str]:
    adata = cells.adata
    layers = [f"layers/{name}" for name in adata.layers if name is not None]
    return ["X"] * (adata.X is not None) + layers + ["raw/X"] * (adata.raw is not None)


def _add_matrices(cells: Cells, file: h5py.File) -> None:
    if (raw := cells.adata.raw) is not None:
        var = raw.var.copy()
        cells.adata.strings_to_categoricals(var)
        file.pop("raw", None)
        ad.io.write_elem(file, "raw", {"var": var, "varm": dict(raw.varm)})
        file["raw"].attrs.update({"encoding-type": "raw", "encoding-version": "0.1.0"})
    if "layers" not in file:
        ad.io.write_elem(file, "layers", {})
    for name in _matrix_paths(cells):
        file.pop(name, None)
        _copy(cells.store[name], file, name)


def _copy(element: Any, file: h5py.File, name: str) -> None:
    """Copy an array or a sparse matrix. HDF5 keeps its compression; Zarr is read block by block."""
    if isinstance(element, h5py.HLObject):
        file.copy(element, name)
        return
    if hasattr(element, "dtype"):
        target = file.create_dataset(name, element.shape, element.dtype)
        row_size = int(np.prod(element.shape[1:]))
        for rows in blocks(element.shape[0], max(_VALUES_PER_BLOCK // max(row_size, 1), element.chunks[0])):
            target[rows] = element[rows]
    else:
        target = file.create_group(name)
        for part in element:
            _copy(element[part], file, f"{name}/{part}")
    target.attrs.update(element.attrs)
