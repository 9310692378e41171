"""Read cells from the formats that pipelines produce."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import anndata as ad
import h5py
import hdf5plugin  # noqa: F401  (lets h5py read Blosc and zstd)
import pandas as pd

from .._core.messages import spelled, warn
from .._errors import InputError, InputValueError

READABLE = "an .h5ad file, a Zarr store, a 10x .h5 file, or a 10x or Parse folder with an .mtx file"

_MUDATA = 'a MuData object. Save one modality: mudata.read(path)["rna"].write_h5ad("cells.h5ad")'
_R_OBJECT = (
    "an R object. In R, convert it with anndataR::write_h5ad, or a SingleCellExperiment with "
    "zellkonverter::writeH5AD"
)
_BY_SUFFIX = {".rds": _R_OBJECT, ".rdata": _R_OBJECT, ".rda": _R_OBJECT, ".qs": _R_OBJECT}


def foreign_format(path: Path) -> str | None:
    """Say what a file or folder is, if it is of a known kind that we do not read."""
    if path.is_dir():
        return _foreign_store(path)
    if not h5py.is_hdf5(path):
        return _BY_SUFFIX.get(path.suffix.lower())
    with h5py.File(path) as file:
        return _foreign_hdf5(file)


def is_zarr(path: Path) -> bool:
    """Tell a Zarr store from another folder."""
    return (path / "zarr.json").exists() or (path / ".zgroup").exists()


def zipped_zarr_root(path: Path) -> str | None:
    """Find the folder of a zip file that holds an AnnData in Zarr, which is "" for its top."""
    if not path.is_file() or not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        files = [PurePosixPath(name) for name in archive.namelist()]
    groups = {
        file.parent.parent for file in files if file.match("obs/.zgroup") or file.match("obs/zarr.json")
    }
    roots = [group for group in groups if groups.isdisjoint(group.parents)]  # uns may have an "obs" too
    return "/".join(roots[0].parts) if len(roots) == 1 else None


def _foreign_store(path: Path) -> str | None:
    if not is_zarr(path):
        names = [matrix.name for matrix in find_matrices(path)]
        several = f"a folder of several samples ({', '.join(names)}). Put each in a folder of its own"
        return several if len(names) > 1 else None
    if (path / "mod").is_dir():
        return _MUDATA
    if (path / "tables").is_dir() and not (path / "obs").exists():
        return f"a SpatialData store. Name one of the tables in {path / 'tables'}"
    return None if (path / "obs").exists() else "a Zarr store, but not of an AnnData"


def _foreign_hdf5(file: h5py.File) -> str | None:
    genomes = [name for name, item in file.items() if isinstance(item, h5py.Group) and "barcodes" in item]
    if "mod" in file:
        return _MUDATA
    if "obs" in file or len(genomes) == 1:
        return None
    if "col_attrs" in file:
        return 'a loom file. Convert it: anndata.io.read_loom(path).write_h5ad("cells.h5ad")'
    if "assays" in file:
        return 'an h5Seurat file. In R, convert it: SeuratDisk::Convert(path, dest = "h5ad")'
    if genomes:
        return (
            f"10x output for several genomes ({', '.join(genomes)}). Save one: "
            f'scanpy.read_10x_h5(path, genome="{genomes[0]}").write_h5ad("cells.h5ad")'
        )
    if "barcode_idx" in file:
        return "10x molecule information. Use filtered_feature_bc_matrix.h5 from the same run"
    return f"an HDF5 file of a kind that is not read. Convert it to {READABLE}"


_SUBFOLDERS = (".", "filtered_feature_bc_matrix", "outs/filtered_feature_bc_matrix", "DGE_filtered")
_MATRIX = re.compile(r"([^.].*)\.mtx(\.gz)?")  # a hidden file is no matrix


def find_matrices(path: Path) -> list[Path]:
    """List the matrices in the first folder that has any. A packed and an unpacked one count once."""
    for folder in (path / name for name in _SUBFOLDERS):
        files = sorted(folder.glob("*.mtx*"))
        named = {found[1]: file for file in files if (found := _MATRIX.fullmatch(file.name))}
        of_10x = [file for name, file in named.items() if name.endswith("matrix")]
        if matrices := of_10x or (list(named.values()) if _beside(folder, "all_genes.csv") else []):
            return matrices
    return []


def read_matrix_folder(matrix: Path) -> ad.AnnData:
    """Read the counts and the tables beside them. scanpy 1.11 insists on one layout of gzipped files."""
    is_parse = _beside(matrix.parent, "all_genes.csv") is not None
    return gene_expression(_read_parse(matrix) if is_parse else _read_10x(matrix), matrix.parent)


def gene_expression(adata: ad.AnnData, path: Path) -> ad.AnnData:
    """Leave out 10x's other features, such as antibodies and peaks, and give each gene a name of its own."""
    if (kinds := adata.var.get("feature_types")) is not None:
        if not (is_gene := kinds == "Gene Expression").any():
            raise InputValueError(
                f"{path} has no gene expression, only {spelled(list(kinds.unique()))}. To assess those "
                "features, read them in scanpy with gex_only=False, and save them as an .h5ad file."
            )
        adata = adata[:, is_gene.to_numpy()].copy()
    adata.var_names_make_unique()
    return adata


def _beside(folder: Path, *names: str) -> Path | None:
    paths = (folder / f"{name}{suffix}" for name in names for suffix in (".gz", ""))
    return next(filter(Path.exists, paths), None)


def _needed(matrix: Path, *names: str) -> Path:
    if (found := _beside(matrix.parent, *names)) is None:
        raise FileNotFoundError(f"There is no {names[0]} beside {matrix}.")
    return found


def _read_parse(matrix: Path) -> ad.AnnData:
    genes = pd.read_csv(_needed(matrix, "all_genes.csv"), dtype=str, keep_default_na=False)
    cells = pd.read_csv(_needed(matrix, "cell_metadata.csv"), dtype={"bc_wells": str})
    symbols = genes.pop("gene_name")
    genes.index = symbols.mask(symbols == "", genes["gene_id"]).to_numpy()
    return ad.AnnData(ad.io.read_mtx(matrix).X, obs=cells.set_index("bc_wells").rename_axis(None), var=genes)


def _read_10x(matrix: Path) -> ad.AnnData:
    prefix = matrix.name.rpartition("matrix.mtx")[0]

    def table(*names: str) -> pd.DataFrame:
        path = _needed(matrix, *(f"{prefix}{name}.tsv" for name in names))
        return pd.read_csv(path, sep="\t", header=None, dtype=str, keep_default_na=False)

    genes, barcodes = table("features", "genes"), table("barcodes")
    adata = ad.AnnData(ad.io.read_mtx(matrix).X.T.tocsr())
    adata.obs_names = barcodes[0].to_numpy()
    adata.var_names, adata.var["gene_ids"] = genes[min(1, genes.shape[1] - 1)].to_numpy(), genes[0].to_numpy()
    if genes.shape[1] > 2:
        adata.var["feature_types"] = genes[2].to_numpy()
    return adata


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
