"""Read cells from the formats that pipelines produce."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import anndata as ad
import h5py
import pandas as pd

from .formats import READABLE, foreign_format, is_zarr

_LOADED_SLOTS = ("obs", "var", "obsm", "varm", "obsp", "varp", "uns")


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
        except (MemoryError, PermissionError):
            raise
        except Exception as error:  # each reader has its own ways to fail
            raise ValueError(f"{path} cannot be read, and may be damaged or incomplete: {error}") from error
        if cells is None:
            raise ValueError(f"{path} is {foreign}." if foreign else f"{path} is not {READABLE}.")
        adata = cells.adata
        for table in (adata.obs, adata.var, *([] if adata.raw is None else [adata.raw.var])):
            _adopt_index(table)
        yield cells


def holds_cells(path: Path) -> bool:
    """Tell cell data from a text file."""
    return path.is_dir() or h5py.is_hdf5(path)


def _open(path: Path, stack: ExitStack) -> Cells | None:
    if path.is_dir():
        return _open_folder(path)
    if not h5py.is_hdf5(path):
        return None
    file = stack.enter_context(h5py.File(path))
    if "obs" not in file:
        import scanpy as sc

        return Cells(_with_unique_genes(sc.read_10x_h5(path)))
    return _open_store(file) or Cells(ad.read_h5ad(path))


def _open_folder(path: Path) -> Cells | None:
    if is_zarr(path):
        import zarr

        return _open_store(zarr.open_group(path, mode="r")) or Cells(ad.read_zarr(path))
    for folder in (path, path / "filtered_feature_bc_matrix", path / "outs" / "filtered_feature_bc_matrix"):
        if len(matrices := list(folder.glob("*matrix.mtx*"))) == 1:
            return Cells(_read_matrix_market(matrices[0]))
    return None


def _open_store(store: Any) -> Cells | None:
    """Load all but the matrices. Layouts from before anndata 0.8 are left to anndata's own readers."""
    if store.attrs.get("encoding-type") != "anndata":
        return None

    def matrix(element: Any) -> Any:
        return element if hasattr(element, "dtype") else ad.io.sparse_dataset(element)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ad.OldFormatWarning)
        slots = {slot: ad.io.read_elem(store[slot]) for slot in _LOADED_SLOTS if slot in store}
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
        table["index_input"] = names


def _with_unique_genes(adata: ad.AnnData) -> ad.AnnData:
    adata.var_names_make_unique()
    return adata


def _read_matrix_market(matrix: Path) -> ad.AnnData:
    """Read any Cell Ranger or STARsolo folder. scanpy 1.11 insists on one layout of gzipped files."""
    prefix = matrix.name.partition("matrix.mtx")[0]

    def table(*names: str) -> pd.DataFrame:
        paths = (matrix.with_name(f"{prefix}{name}.tsv{suffix}") for name in names for suffix in (".gz", ""))
        if (found := next(filter(Path.exists, paths), None)) is None:
            raise FileNotFoundError(f"there is no {prefix}{names[0]}.tsv beside {matrix.name}")
        return pd.read_csv(found, sep="\t", header=None, dtype=str, keep_default_na=False)

    genes, barcodes = table("features", "genes"), table("barcodes")
    adata = ad.AnnData(ad.io.read_mtx(matrix).X.T.tocsr())
    adata.obs_names = barcodes[0].to_numpy()
    adata.var_names, adata.var["gene_ids"] = genes[min(1, genes.shape[1] - 1)].to_numpy(), genes[0].to_numpy()
    _with_unique_genes(adata)
    is_gene = genes[2].eq("Gene Expression").to_numpy() if genes.shape[1] > 2 else None
    return adata if is_gene is None or not is_gene.any() else adata[:, is_gene].copy()
