"""Take single entries out of an AnnData, or say what is wrong with them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._advice.audit import MAX_CLUSTERS
from .._core import checks
from .._core.labels import Labels, encode, expand, label_name, report_missing
from .._core.matrices import Matrix, as_adjacency, as_matrix, to_dense
from .._core.messages import argument, spelled
from .._errors import InputKeyError, InputTypeError, InputValueError
from .._runs.passes import Rows
from . import read


def check_adata(adata: Any) -> None:
    """Refuse anything but an AnnData with cells."""
    if isinstance(modalities := getattr(adata, "mod", None), Mapping):
        raise InputTypeError(
            f"`adata` is a MuData. Pass one of its modalities ({checks.listing(modalities)}), as in "
            'adata = mdata["rna"]. To use a joint embedding, copy it there with adata.obsm["X_joint"] = '
            'mdata[adata.obs_names].obsm["X_joint"], and pass use_rep="X_joint".'
        )
    if not isinstance(adata, AnnData):
        raise InputTypeError(
            f"`adata` must be an AnnData, not {type(adata).__name__}. For arrays, use ccv.metrics."
        )
    if not isinstance(adata.obs, pd.DataFrame):
        raise InputTypeError(
            "`adata` is lazy and cannot hold results. Load it with adata.to_memory(); or, to leave X on "
            'disk, open the file with anndata.read_h5ad(path, backed="r").'
        )
    if adata.n_obs == 0:
        raise InputValueError("`adata` has no cells.")


def labels(adata: AnnData, key: str, argument: str) -> pd.Series:
    """Return a column of `obs`."""
    column = _entry(adata.obs, "obs", key, argument)
    if isinstance(column, pd.DataFrame):
        raise InputValueError(
            f"`{argument}`: adata.obs has {column.shape[1]} columns named {key!r}. Rename them."
        )
    return column


def label_columns(adata: AnnData, keys: str | Iterable[str], argument: str) -> dict[str, pd.Series]:
    return {key: labels(adata, key, argument) for key in checks.several(argument, keys)}


def describe_columns(keys: Iterable[str]) -> str:
    """State the source of a result that needs nothing but clusterings."""
    return f"Based on the clusterings {spelled([repr(key) for key in keys])} alone."


def clustering(adata: AnnData, key: str, argument: str) -> Any:
    """Return labels from `obs`, or else a membership matrix from `obsm`."""
    if isinstance(key, str) and key not in adata.obs and key in adata.obsm:
        return embedding(adata, key, argument)
    return labels(adata, key, argument)


def numbers(table: pd.DataFrame, name: str) -> np.ndarray | None:
    """Return a column of `obs` or `var`, if it is there and numeric."""
    column = table.get(name)
    if not isinstance(column, pd.Series) or not pd.api.types.is_numeric_dtype(column):
        return None
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def colors(adata: AnnData, key: str) -> dict[str, Any]:
    """Return the colours that scanpy has given to the categories of a column, if any."""
    column, palette = adata.obs.get(key), adata.uns.get(f"{key}_colors", ())
    if column is None or not isinstance(column.dtype, pd.CategoricalDtype):
        return {}
    names = [label_name(category) for category in column.cat.categories]
    return dict(zip(names, palette, strict=False)) if len(palette) >= len(names) else {}


def stored_params(adata: AnnData, key: str, name: str = "params") -> dict[str, Any]:
    """Return `uns[key][name]`, or else `uns[key]["params"]`. Old files hold each scalar in an array."""
    entry = adata.uns.get(key)
    params = entry.get(name, entry.get("params")) if isinstance(entry, Mapping) else None
    if not isinstance(params, Mapping):
        return {}
    return {
        param: value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
        for param, value in params.items()
    }


def graph(adata: AnnData, key: str) -> sparse.csr_matrix:
    """Return an entry of `obsp` as a graph."""
    if key not in adata.obsp:
        raise InputKeyError(f'No graph in adata.obsp["{key}"]. Run sc.pp.neighbors first, or pass obsp=.')
    return as_adjacency(adata.obsp[key], f'adata.obsp["{key}"]')


def graph_key(adata: AnnData, neighbors_key: str | None, obsp: str | None) -> str:
    """Name the entry of `obsp` that holds the graph."""
    if obsp is not None:
        if neighbors_key is not None:
            raise InputValueError("Both `neighbors_key` and `obsp` are given. Pass one of them.")
        return obsp
    if neighbors_key is None:
        return "connectivities"
    entry = _entry(adata.uns, "uns", neighbors_key, "neighbors_key")
    if not isinstance(entry, Mapping):
        raise InputValueError(
            f'`neighbors_key`: adata.uns["{neighbors_key}"] is no result of sc.pp.neighbors.'
        )
    default = "connectivities" if neighbors_key == "neighbors" else f"{neighbors_key}_connectivities"
    return entry.get("connectivities_key", default)


def distance_matrix(adata: AnnData, use_rep: str | None, obsp: str | None) -> Any:
    """Return precomputed distances, from `obsp` or else from where `use_rep` points."""
    if obsp is not None:
        return _entry(adata.obsp, "obsp", obsp, "obsp")
    return adata.X if use_rep == "X" else _entry(adata.obsm, "obsm", use_rep, "use_rep")


def embedding(adata: AnnData, key: str, argument: str) -> Matrix:
    """Return an entry of `obsm`."""
    return as_matrix(_entry(adata.obsm, "obsm", key, argument), f'adata.obsm["{key}"]')


def pca_key(adata: AnnData) -> str | None:
    return _embedding_key(adata, "pca")


def picture_key(adata: AnnData) -> str | None:
    """Name the stored picture of the cells: CELLxGENE's default embedding, or else a UMAP or a t-SNE."""
    keys = [adata.uns.get("default_embedding"), _embedding_key(adata, "umap"), _embedding_key(adata, "tsne")]
    return _first_drawable(adata, keys)


def best_basis(adata: AnnData, *last_resorts: str) -> str | None:
    """Name the stored embedding that is best to draw on."""
    return picture_key(adata) or _first_drawable(adata, [pca_key(adata), *last_resorts])


def basis(adata: AnnData, name: str | None) -> tuple[str, np.ndarray] | None:
    """Return the title and the first two columns of an embedding, by default the best one stored.

    A cell that has no place in it is NaN.
    """
    if (name := name or best_basis(adata)) is None:
        return None
    key = f"X_{name}" if f"X_{name}" in adata.obsm else name
    stored = _entry(adata.obsm, "obsm", key, "basis")
    is_placed = ~pd.isna(stored).all(axis=1) if isinstance(stored, np.ndarray) else np.ones(adata.n_obs, bool)
    placed = as_matrix(stored if is_placed.all() else stored[is_placed], f'adata.obsm["{key}"]')
    points = expand(to_dense(placed[:, :2]), is_placed)
    if points.shape[1] < 2:
        raise InputValueError(f'`basis`: adata.obsm["{key}"] has one column, and a plot needs two.')
    method = key.removeprefix("X_")
    title = {"umap": "UMAP", "tsne": "t-SNE"}.get(method.lower(), method)
    return "PC" if method.lower().endswith("pca") else title, points


def expression(adata: AnnData, layer: str | None = None, mask_var: Any = None) -> Matrix:
    """Load `X` or a layer, for the genes that `mask_var` selects."""
    data, name = _values(adata, layer)
    return as_matrix(data if mask_var is None else data[:, np.flatnonzero(gene_mask(adata, mask_var))], name)


def rows(adata: AnnData, layer: str | None = None) -> Rows:
    """Give `X` or a layer for reading in blocks."""
    return Rows(*_values(adata, layer))


def gene_mask(adata: AnnData, mask_var: Any) -> np.ndarray:
    """Return a boolean mask, given as one or as a column of `var`."""
    mask = np.asarray(
        _entry(adata.var, "var", mask_var, "mask_var") if isinstance(mask_var, str) else mask_var
    )
    if mask.dtype != bool or mask.shape != (adata.n_vars,):
        raise InputValueError(
            f"`mask_var` must be True or False for each of the {adata.n_vars:,} genes, but it has type "
            f"{mask.dtype} and shape {mask.shape}."
        )
    if not mask.any():
        raise InputValueError("`mask_var` selects no gene.")
    return mask


def mask_name(mask_var: Any) -> str | None:
    """Describe `mask_var` for the stored parameters."""
    return mask_var if mask_var is None or isinstance(mask_var, str) else "<array>"


def _entry(mapping: Any, slot: str, key: Any, argument: str) -> Any:
    if not isinstance(key, str):
        raise InputTypeError(f"`{argument}` must be a key of adata.{slot}, not a {type(key).__name__}.")
    if key not in mapping:
        raise InputKeyError(
            f'`{argument}`: there is no adata.{slot}["{key}"]. Found: {checks.listing(mapping)}.'
        )
    return mapping[key]


def _values(adata: AnnData, layer: str | None) -> tuple[Any, str]:
    if layer is not None:
        return _entry(adata.layers, "layers", layer, "layer"), f'adata.layers["{layer}"]'
    if (data := adata.X) is None:
        raise InputValueError(
            f"adata.X is None. Pass {argument('layer')} or {argument('use_rep')} to choose the data."
        )
    return data, "adata.X"


def _embedding_key(adata: AnnData, method: str) -> str | None:
    """Name a method's entry of `obsm`, as scanpy spells it ("X_pca") or as others do ("pca", "PCA")."""
    spellings = (f"X_{method}", method, f"X_{method.upper()}", method.upper())
    in_any_case = (key for key in adata.obsm if key.lower().removeprefix("x_") == method)
    return next((key for key in (*spellings, *in_any_case) if key in adata.obsm), None)


def _first_drawable(adata: AnnData, keys: Iterable[Any]) -> str | None:
    stored = (key for key in keys if isinstance(key, str) and key in adata.obsm)
    return next((key for key in stored if adata.obsm[key].ndim == 2 and adata.obsm[key].shape[1] > 1), None)


def read_clusters(adata: AnnData, groupby: str) -> Labels:
    """Read labels that can be audited."""
    labels = encode(read.labels(adata, groupby, "groupby"), "`groupby`")
    report_missing(labels.codes >= 0)
    if len(labels.names) < 2:
        raise InputValueError(
            f"`groupby`: {groupby!r} has one cluster, so there is no boundary. Run ccv.tl.assess."
        )
    n_labelled = np.count_nonzero(labels.codes >= 0)
    if len(labels.names) > n_labelled / 2:
        raise InputValueError(
            f"`groupby`: {groupby!r} has {len(labels.names):,} different values among {n_labelled:,} cells, "
            "so it is no clustering. Name the column with each cell's cluster."
        )
    if len(labels.names) > MAX_CLUSTERS:
        raise InputValueError(
            f"`groupby`: {groupby!r} has {len(labels.names):,} different values, and the limit is "
            f"{MAX_CLUSTERS:,}. Audit one lineage at a time."
        )
    return labels
