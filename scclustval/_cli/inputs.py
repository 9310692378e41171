"""Read cells from the formats that pipelines produce, and say what to do about the others."""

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

_READABLE = "an .h5ad file, a Zarr store, a 10x .h5 file, or a 10x or Parse folder with an .mtx file"
_MUDATA = 'a MuData object. Save one modality: mudata.read(path)["rna"].write_h5ad("cells.h5ad")'
_R_OBJECT = (
    "an R object. In R, convert it with anndataR::write_h5ad, or a SingleCellExperiment with "
    "zellkonverter::writeH5AD"
)
_R_SUFFIXES = (".rds", ".rdata", ".rda", ".qs")
_SUBFOLDERS = (".", "filtered_feature_bc_matrix", "outs/filtered_feature_bc_matrix", "DGE_filtered")
_MATRIX = re.compile(r"([^.].*)\.mtx(\.gz)?")  # a hidden file is no matrix
_LOADED_SLOTS = ("obs", "var", "obsm", "varm", "obsp", "varp")


class InputCells(NamedTuple):
    adata: ad.AnnData
    store: Any = None  # if set, `X`, the layers and `raw.X` stay on disk there


@contextmanager
def open_cells(path: Path) -> Iterator[InputCells]:
    """Open a file or folder, telling the format by its content."""
    with ExitStack() as stack:
        try:
            cells = _open_folder(path) if path.is_dir() else _open_file(path, stack)
        except (InputError, MemoryError, PermissionError, FileNotFoundError):
            raise
        except Exception as error:  # each reader has its own ways to fail
            problem = f"cannot be read, and may be damaged or incomplete: {error}"
            if "unable to lock file" in str(error).lower():
                problem = (
                    "is locked, so another program probably has it open for writing. Close it there. "
                    "On a disk that has no locks, set HDF5_USE_FILE_LOCKING=FALSE."
                )
            raise InputValueError(f"{path} {problem}") from error
        _adopt_index(cells.adata.obs)
        _adopt_index(cells.adata.var)
        if cells.adata.raw is not None:
            _adopt_index(cells.adata.raw.var)
        yield cells


def holds_cells(path: Path) -> bool:
    """Tell cell data from a text file."""
    return path.is_dir() or h5py.is_hdf5(path) or _zipped_zarr_root(path) is not None


def is_zarr(path: Path) -> bool:
    return (path / "zarr.json").exists() or (path / ".zgroup").exists()


def _open_folder(path: Path) -> InputCells:
    if not is_zarr(path):
        matrix = _find_matrix(path)
        adata = _read_parse(matrix) if _existing(matrix.parent, "all_genes.csv") else _read_10x(matrix)
        return InputCells(_gene_expression(adata, matrix.parent))
    if (path / "mod").is_dir():
        raise InputValueError(f"{path} is {_MUDATA}.")
    if (path / "obs").exists():
        return _open_zarr(path.resolve(), "")  # Dask workers may run in another folder
    if (path / "tables").is_dir():
        raise InputValueError(f"{path} is a SpatialData store. Name one of the tables in {path / 'tables'}.")
    raise InputValueError(f"{path} is a Zarr store, but not of an AnnData.")


def _open_file(path: Path, stack: ExitStack) -> InputCells:
    if not h5py.is_hdf5(path):
        if path.suffix.lower() in _R_SUFFIXES:
            raise InputValueError(f"{path} is {_R_OBJECT}.")
        root = _zipped_zarr_root(path)
        if root is None:
            raise InputValueError(f"{path} is not {_READABLE}.")
        from zarr.storage import ZipStore

        return _open_zarr(stack.enter_context(closing(ZipStore(path, mode="r"))), root)
    file = stack.enter_context(h5py.File(path))
    if foreign := _foreign_hdf5(file):
        raise InputValueError(f"{path} is {foreign}.")
    if "obs" not in file:
        import scanpy as sc

        return InputCells(_gene_expression(sc.read_10x_h5(path, gex_only=False), path))
    _check_sources(file)
    return _open_store(file) or InputCells(ad.read_h5ad(path))


def _foreign_hdf5(file: h5py.File) -> str | None:
    """Say what a file is, unless it is an AnnData or 10x output for one genome."""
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
    return f"an HDF5 file of a kind that is not read. Convert it to {_READABLE}"


def _check_sources(element: Any) -> None:
    """Refuse a virtual dataset that lacks one of its sources, since HDF5 would read zeros in its place."""
    if isinstance(element, h5py.Group):
        for child in element.values():
            _check_sources(child)
    elif isinstance(element, h5py.Dataset) and element.is_virtual:
        path = Path(element.file.filename)
        for name, inside in {(source.file_name, source.dset_name) for source in element.virtual_sources()}:
            places = [path.parent / name, path.parent / Path(name).name, Path(name)]
            place = path if name == "." else next(filter(Path.exists, places), None)
            if place is None:
                raise InputValueError(f"{path} takes values of {element.name} from {name}, which is missing.")
            with h5py.File(place) as source:
                if inside not in source:
                    raise InputValueError(f"{path} takes values from {inside} in {place}, which is missing.")
                _check_sources(source[inside])


def _zipped_zarr_root(path: Path) -> str | None:
    """Find the folder of a zip file that holds an AnnData in Zarr, which is "" for its top."""
    if not path.is_file() or not zipfile.is_zipfile(path):
        return None
    with zipfile.ZipFile(path) as archive:
        files = [PurePosixPath(name) for name in archive.namelist()]
    groups = {file.parents[1] for file in files if file.match("obs/.zgroup") or file.match("obs/zarr.json")}
    roots = [group for group in groups if groups.isdisjoint(group.parents)]  # uns may have an "obs" too
    return "/".join(roots[0].parts) if len(roots) == 1 else None


def _open_zarr(source: Any, root: str) -> InputCells:
    import zarr

    group = zarr.open_group(source, mode="r", path=root)
    return _open_store(group) or InputCells(ad.read_zarr(group))


def _open_store(store: Any) -> InputCells | None:
    """Load all but the matrices. Layouts from before anndata 0.8 are left to anndata's own readers."""
    if store.attrs.get("encoding-type") != "anndata":
        return None

    def on_disk(element: Any) -> Any:
        return element if hasattr(element, "dtype") else ad.io.sparse_dataset(element)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ad.OldFormatWarning)
        slots = {slot: ad.io.read_elem(store[slot]) for slot in _LOADED_SLOTS if slot in store}
        slots["uns"] = {}
        for key in store.get("uns", ()):
            try:
                slots["uns"][key] = ad.io.read_elem(store["uns"][key])
            except Exception as error:  # an entry in another tool's own encoding is not worth the run
                warn(f'uns["{key}"] cannot be read, and is left out of the results: {error}')
        raw = store.get("raw", ())
        if not hasattr(raw, "dtype") and "X" in raw:
            slots["raw"] = {name: ad.io.read_elem(raw[name]) for name in ("var", "varm") if name in raw}
            slots["raw"]["X"] = on_disk(raw["X"])
    if "X" in store and store["X"].attrs.get("encoding-type") != "null":
        slots["X"] = on_disk(store["X"])
    if "layers" in store:
        slots["layers"] = {name: on_disk(store["layers"][name]) for name in store["layers"]}
    return InputCells(ad.AnnData(**slots), store)


def _find_matrix(path: Path) -> Path:
    """Look in the first folder that has any matrices. A packed and an unpacked one count once."""
    for folder in (path / name for name in _SUBFOLDERS):
        files = sorted(folder.glob("*.mtx*"))
        by_stem = {match[1]: file for file in files if (match := _MATRIX.fullmatch(file.name))}
        matrices = [file for stem, file in by_stem.items() if stem.endswith("matrix")]
        if not matrices and _existing(folder, "all_genes.csv"):
            matrices = list(by_stem.values())
        if len(matrices) > 1:
            names = ", ".join(matrix.name for matrix in matrices)
            raise InputValueError(
                f"{path} is a folder of several samples ({names}). Put each in a folder of its own."
            )
        if matrices:
            return matrices[0]
    raise InputValueError(f"{path} is not {_READABLE}.")


def _read_parse(matrix: Path) -> ad.AnnData:
    genes = pd.read_csv(_beside(matrix, "all_genes.csv"), dtype=str, keep_default_na=False)
    cells = pd.read_csv(_beside(matrix, "cell_metadata.csv"), dtype={"bc_wells": str})
    symbols = genes.pop("gene_name")
    genes.index = symbols.mask(symbols == "", genes["gene_id"]).to_numpy()
    return ad.AnnData(ad.io.read_mtx(matrix).X, obs=cells.set_index("bc_wells").rename_axis(None), var=genes)


def _read_10x(matrix: Path) -> ad.AnnData:
    """Read the counts and the tables beside them. scanpy 1.11 insists on one layout of gzipped files."""
    prefix = matrix.name.rpartition("matrix.mtx")[0]

    def table(*names: str) -> pd.DataFrame:
        path = _beside(matrix, *(f"{prefix}{name}.tsv" for name in names))
        return pd.read_csv(path, sep="\t", header=None, dtype=str, keep_default_na=False)

    genes, barcodes = table("features", "genes"), table("barcodes")
    adata = ad.AnnData(ad.io.read_mtx(matrix).X.T.tocsr())
    adata.obs_names = barcodes[0].to_numpy()
    adata.var_names = genes.get(1, genes[0]).to_numpy()
    adata.var["gene_ids"] = genes[0].to_numpy()
    if 2 in genes:
        adata.var["feature_types"] = genes[2].to_numpy()
    return adata


def _existing(folder: Path, *names: str) -> Path | None:
    paths = (folder / f"{name}{suffix}" for name in names for suffix in (".gz", ""))
    return next(filter(Path.exists, paths), None)


def _beside(matrix: Path, *names: str) -> Path:
    if path := _existing(matrix.parent, *names):
        return path
    raise FileNotFoundError(f"There is no {names[0]} beside {matrix}.")


def _gene_expression(adata: ad.AnnData, path: Path) -> ad.AnnData:
    """Leave out 10x's other features, such as antibodies and peaks, and give each gene a name of its own."""
    if "feature_types" in adata.var:
        kinds = adata.var["feature_types"]
        is_gene = (kinds == "Gene Expression").to_numpy()
        if not is_gene.any():
            raise InputValueError(
                f"{path} has no gene expression, only {spelled(list(kinds.unique()))}. To assess those "
                "features, read them in scanpy with gex_only=False, and save them as an .h5ad file."
            )
        adata = adata[:, is_gene].copy()
    adata.var_names_make_unique()
    return adata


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
