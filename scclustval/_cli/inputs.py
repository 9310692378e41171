"""Read cells from the formats that pipelines produce."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import anndata as ad
import h5py
import hdf5plugin  # noqa: F401  (lets h5py read Blosc and zstd)
import pandas as pd

from .._core import warn
from .._errors import InputError, InputValueError
from .formats import READABLE, foreign_format, is_zarr, zipped_zarr_root
from .matrix_folders import find_matrices, gene_expression, read_matrix_folder

_LOADED_SLOTS = ("obs", "var", "obsm", "varm", "obsp", "varp")


class Cells(NamedTuple):
    """The input. If `store` is set, `X`, the layers and `raw.X` stay on disk there."""

    adata: ad.AnnData
    store: Any = None


@contextmanager
def open_cells(path: Path) -> Iterator[Cells]:
    """Open a file or folder, telling the format by its content."""
    with ExitStack() as stack:
        try:
            foreign = foreign_format(path)
            cells = None if foreign else _open(path, stack)
        except (InputError, MemoryError, PermissionError, FileNotFoundError):
            raise
        except Exception as error:  # each reader has its own ways to fail
            if "unable to lock file" in str(error).lower():
                raise InputValueError(
                    f"{path} is locked, so another program probably has it open for writing. Close it there. "
                    f"On a disk that has no locks, set HDF5_USE_FILE_LOCKING=FALSE."
                ) from error
            raise InputValueError(
                f"{path} cannot be read, and may be damaged or incomplete: {error}"
            ) from error
        if cells is None:
            raise InputValueError(f"{path} is {foreign}." if foreign else f"{path} is not {READABLE}.")
        adata = cells.adata
        for table in (adata.obs, adata.var, *([] if adata.raw is None else [adata.raw.var])):
            _adopt_index(table)
        yield cells


def holds_cells(path: Path) -> bool:
    """Tell cell data from a text file."""
    return path.is_dir() or h5py.is_hdf5(path) or zipped_zarr_root(path) is not None


def _open(path: Path, stack: ExitStack) -> Cells | None:
    if path.is_dir():
        return _open_folder(path)
    if not h5py.is_hdf5(path):
        if (root := zipped_zarr_root(path)) is None:
            return None
        from zarr.storage import ZipStore

        return _open_zarr(stack.enter_context(closing(ZipStore(path, mode="r"))), root)
    file = stack.enter_context(h5py.File(path))
    if "obs" not in file:
        import scanpy as sc

        return Cells(gene_expression(sc.read_10x_h5(path, gex_only=False), path))
    _check_sources(file)
    return _open_store(file) or Cells(ad.read_h5ad(path))


def _open_folder(path: Path) -> Cells | None:
    if is_zarr(path):
        return _open_zarr(path.resolve(), "")  # Dask workers may run in another folder
    matrices = find_matrices(path)
    return Cells(read_matrix_folder(matrices[0])) if matrices else None


def _open_zarr(source: Any, root: str) -> Cells:
    import zarr

    group = zarr.open_group(source, mode="r", path=root)
    return _open_store(group) or Cells(ad.read_zarr(group))


def _check_sources(element: Any) -> None:
    """Refuse a virtual dataset that lacks one of its sources, since HDF5 would read zeros in its place."""
    if isinstance(element, h5py.Group):
        for child in element.values():
            _check_sources(child)
    elif isinstance(element, h5py.Dataset) and element.is_virtual:
        own = Path(element.file.filename)
        for name, inside in {(source.file_name, source.dset_name) for source in element.virtual_sources()}:
            places = [own] if name == "." else [own.parent / name, own.parent / Path(name).name, Path(name)]
            if (found := next(filter(Path.exists, places), None)) is None:
                raise InputValueError(f"{own} takes values of {element.name} from {name}, which is missing.")
            with h5py.File(found) as source:
                if inside not in source:
                    raise InputValueError(f"{own} takes values from {inside} in {found}, which is missing.")
                _check_sources(source[inside])


def _readable_entries(group: Any) -> dict[str, Any]:
    """Read `uns`. An entry in another tool's own encoding is not worth the run."""
    entries = {}
    for key in group:
        try:
            entries[key] = ad.io.read_elem(group[key])
        except Exception as error:  # each encoding fails in its own way
            warn(f'uns["{key}"] cannot be read, and is left out of the results: {error}')
    return entries


def _open_store(store: Any) -> Cells | None:
    """Load all but the matrices. Layouts from before anndata 0.8 are left to anndata's own readers."""
    if store.attrs.get("encoding-type") != "anndata":
        return None

    def matrix(element: Any) -> Any:
        return element if hasattr(element, "dtype") else ad.io.sparse_dataset(element)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ad.OldFormatWarning)
        slots = {slot: ad.io.read_elem(store[slot]) for slot in _LOADED_SLOTS if slot in store}
        slots["uns"] = _readable_entries(store["uns"]) if "uns" in store else {}
        if "raw" in store and not hasattr(raw := store["raw"], "dtype") and "X" in raw:
            slots["raw"] = {name: ad.io.read_elem(raw[name]) for name in ("var", "varm") if name in raw}
            slots["raw"]["X"] = matrix(raw["X"])
    if "X" in store and store["X"].attrs.get("encoding-type") != "null":
        slots["X"] = matrix(store["X"])
    if "layers" in store:
        slots["layers"] = {name: matrix(store["layers"][name]) for name in store["layers"]}
    return Cells(ad.AnnData(**slots), store)


def _adopt_index(table: pd.DataFrame) -> None:
    """SeuratDisk leaves the names in a column `_index`, which anndata reads but refuses to write."""
    if "_index" not in table:
        return
    names = table.pop("_index").astype(str).to_numpy(dtype=object)
    if table.index.astype(str).str.isdecimal().all():
        table.index = pd.Index(names)
    elif (table.index != names).any():
        column = "index_input"
        while column in table:
            column += "_input"
        table[column] = names
