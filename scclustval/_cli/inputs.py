"""Read cells from the formats that pipelines produce."""

from pathlib import Path

import anndata as ad
import h5py
import pandas as pd
import scanpy as sc

_FORMATS = "an .h5ad file, a Zarr store, a 10x .h5 file, or a 10x folder with matrix.mtx"


def read_cells(path: Path, *, backed: bool = False) -> ad.AnnData:
    """Read a file or folder, telling the format by its content."""
    try:
        adata = _read_folder(path) if path.is_dir() else _read_file(path, backed)
    except MemoryError:
        raise
    except Exception as error:  # each reader has its own ways to fail
        raise ValueError(f"{path} cannot be read, and may be damaged or incomplete: {error}") from error
    if adata is None:
        raise ValueError(f"{path} is not {_FORMATS}.")
    return adata


def holds_cells(path: Path) -> bool:
    """Tell cell data from a text file."""
    return path.is_dir() or h5py.is_hdf5(path)


def _read_file(path: Path, backed: bool) -> ad.AnnData | None:
    if not h5py.is_hdf5(path):
        return None
    with h5py.File(path) as file:
        is_anndata = "obs" in file
    return (
        ad.read_h5ad(path, backed="r" if backed else None)
        if is_anndata
        else _with_unique_genes(sc.read_10x_h5(path))
    )


def _read_folder(path: Path) -> ad.AnnData | None:
    if (path / "zarr.json").exists() or (path / ".zgroup").exists():
        return ad.read_zarr(path)
    for folder in (path, path / "filtered_feature_bc_matrix", path / "outs" / "filtered_feature_bc_matrix"):
        if len(matrices := list(folder.glob("*matrix.mtx*"))) == 1:
            return _read_matrix_market(matrices[0])
    return None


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
