"""Name the sound files that we do not read, and say how to convert them."""

import zipfile
from pathlib import Path, PurePosixPath

import h5py

from .matrix_folders import find_matrices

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
