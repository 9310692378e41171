"""Objects as they reach us after integration, subsetting or conversion.

Each holds three clean types in `obs["truth"]`. A case says what must then appear in a result's `source`,
and which warning, if any, is the right answer.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import anndata as ad
import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

import scclustval as ccv
from tests.helpers import batched


class Case(NamedTuple):
    make: Callable[[], ad.AnnData]
    coordinates: str
    graph: str = "(umap, 15 neighbours)"
    warns: str | None = None  # of functions that use coordinates
    graph_warns: str | None = None  # of those that take the graph as it is
    is_clean: bool = True  # whether those coordinates show the types without batches


def base(shift=0.0):
    """Wide noise in X, so that only the right coordinates give the types."""
    cells = batched(shift, n_cells=240)
    noise = np.random.default_rng(1).normal(size=(240, 60))
    adata = ad.AnnData(noise, obs=cells.obs, obsm={"X_pca": cells.X})
    adata.obs["other"] = adata.obs["truth"].cat.rename_categories(list("abc"))
    return adata


def neighbors(adata, key="neighbors", record=None, **options):
    """Store a graph and its record as `sc.pp.neighbors` does, which takes half a minute to compile."""
    made = ccv.pp.graph(adata, copy=True, **options)
    names = {
        name: name if key == "neighbors" else f"{key}_{name}" for name in ("connectivities", "distances")
    }
    for name, target in names.items():
        adata.obsp[target] = made.obsp[f"graph_{name}"]
    params = {"n_neighbors": 15, "method": "umap", "metric": "euclidean", "random_state": 0} | options
    adata.uns[key] = {f"{name}_key": target for name, target in names.items()} | {
        "params": params | (record or {})
    }
    return adata


@cache
def _harmonised():
    import harmonypy

    adata = base(9.0)
    corrected = harmonypy.run_harmony(
        adata.obsm["X_pca"], adata.obs, "batch", nclust=3, theta=10, verbose=False
    ).Z_corr
    adata.obsm["X_pca_harmony"] = np.asarray(corrected if len(corrected) == 240 else corrected.T)
    return adata


def harmony():
    return _harmonised().copy()


def overwritten_pca():
    adata = neighbors(harmony(), use_rep="X_pca_harmony")
    adata.uns["neighbors"]["params"]["use_rep"] = "X_pca"
    return adata


def bbknn():
    """Like the real package's: a few neighbours in each batch, with a record that names the PCA."""
    adata = base(9.0)
    points, joined = adata.obsm["X_pca"], np.zeros((240, 240))
    for batch in ("0", "1"):
        cells = np.flatnonzero(adata.obs["batch"] == batch)
        np.put_along_axis(joined, cells[cdist(points, points[cells]).argsort(axis=1)[:, :5]], 1, axis=1)
    np.fill_diagonal(joined, 0)
    adata.obsp["connectivities"] = sparse.csr_matrix(np.maximum(joined, joined.T))
    params = {"n_neighbors": 10, "method": "umap", "metric": "euclidean", "use_rep": "X_pca", "n_pcs": 50}
    adata.uns["neighbors"] = {
        "connectivities_key": "connectivities",
        "params": params | {"bbknn": {"trim": 100}},
    }
    return adata


def joint():
    adata = neighbors(base())
    same_type = sparse.eye(240, k=3, format="csr") + sparse.eye(240, k=6, format="csr")
    adata.obsp["connectivities"] = 0.8 * adata.obsp["connectivities"] + 0.2 * (same_type + same_type.T)
    return adata


def noisy_tail():
    adata = base()
    adata.obsm["X_pca"] = np.hstack([adata.obsm["X_pca"], 6 * adata.X[:, :20]])
    return neighbors(adata, n_pcs=10)


def new_preset():
    adata = base()
    adata.obsm["pca"] = adata.obsm.pop("X_pca")
    return neighbors(adata)


def panel():
    adata = base()
    adata = ad.AnnData(adata.obsm["X_pca"], obs=adata.obs, obsm={"X_pca": adata.X[:, :5]})
    return neighbors(adata, use_rep="X", record={"use_rep": None, "n_pcs": 30})


def in_layer():
    adata = base()
    adata = ad.AnnData(adata.X[:, :10], obs=adata.obs, layers={"corrected": adata.obsm["X_pca"]})
    adata.obsm["temporary"] = adata.layers["corrected"]
    neighbors(adata, use_rep="temporary", record={"use_rep": None, "layer": "corrected"})
    del adata.obsm["temporary"]
    return adata


def subsetted():
    adata = neighbors(ad.concat([base(), jittered(1), jittered(2)], index_unique="-"))
    return adata[:240].copy()


def jittered(seed):
    adata = base()
    adata.obsm["X_pca"] = 8 * np.eye(3, 10)[adata.obs["truth"].cat.codes]
    adata.obsm["X_pca"] += np.random.default_rng(seed + 5).normal(size=(240, 10))
    return adata


def from_seurat():
    """Old files hold each scalar in an array, and Seurat's graph has no record of ours."""
    adata = neighbors(base(), kind="snn", prune=1 / 15, n_neighbors=20)
    adata.uns["neighbors"] = {"params": {"method": np.array(["snn_seurat"]), "n_neighbors": np.array([20.0])}}
    return adata


def spatial_only():
    adata = base()
    adata.obsp["spatial_connectivities"] = sparse.eye(240, k=1, format="csr") + sparse.eye(
        240, k=-1, format="csr"
    )
    params = {"n_neighbors": 2, "coord_type": "generic"}
    adata.uns["spatial_neighbors"] = {"connectivities_key": "spatial_connectivities", "params": params}
    return adata


PCA, HARMONY, INDUCED = 'obsm["X_pca"]', 'obsm["X_pca_harmony"]', "induced subgraph"
UNUSED = 'integration, obsm\\["X_pca_harmony"\\].*use_rep="X_pca_harmony"'
CASES = {
    "ordinary": Case(lambda: neighbors(base()), PCA),
    "fewer components": Case(noisy_tail, f"the first 10 columns of {PCA}"),
    "cosine": Case(lambda: neighbors(base(), metric="cosine"), f"distances in {PCA}"),
    "cityblock": Case(lambda: neighbors(base(), metric="manhattan", record={"metric": "cityblock"}), PCA),
    "another kernel": Case(lambda: neighbors(base(), record={"method": "gauss"}), PCA, "method gauss"),
    "another metric": Case(
        lambda: neighbors(base(), record={"metric": "mahalanobis"}), PCA, "metric mahalanobis"
    ),
    "Harmony": Case(lambda: neighbors(harmony(), use_rep="X_pca_harmony"), HARMONY),
    "Harmony under a key": Case(lambda: neighbors(harmony(), "harmony", use_rep="X_pca_harmony"), HARMONY),
    "Harmony with a stale record": Case(overwritten_pca, HARMONY),
    "Harmony unused": Case(
        lambda: neighbors(harmony()), PCA, warns=UNUSED, graph_warns=UNUSED, is_clean=False
    ),
    "BBKNN": Case(bbknn, PCA, INDUCED, warns="BBKNN graph", is_clean=False),
    "WNN": Case(
        lambda: neighbors(base(), record={"use_rep": {"rna": -1}, "n_pcs": {"rna": -1}}), PCA, INDUCED
    ),
    "joint with space": Case(joint, PCA, INDUCED),
    "spatial graph only": Case(spatial_only, PCA, "a new graph"),
    "subsetted": Case(subsetted, PCA, "lost edges", graph_warns="lost edges"),
    "PCA under the new key": Case(new_preset, 'obsm["pca"]'),
    "narrow panel": Case(panel, "distances in X"),
    "graph of a layer": Case(in_layer, 'layers["corrected"]'),
    "from Seurat": Case(from_seurat, PCA, INDUCED),
}
