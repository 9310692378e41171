"""Read a folder of Matrix Market counts: that of Cell Ranger, STARsolo or Parse Biosciences."""

import re
from pathlib import Path

import anndata as ad
import pandas as pd

from .._core import spelled
from .._errors import InputValueError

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
