"""Objects as they reach us after integration, subsetting or conversion.

Each holds three clean types in `obs["truth"]`. A case says what must then appear in a result's `source`,
and which warning, if any, is the right answer.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse
from sklearn.neighbors import kneighbors_graph

import scclustval as ccv
from tests.helpers import batched


class Case(NamedTuple):
    make: Callable[[], ad.AnnData]
    coordinates: str
    graph: str = "(15 neighbours)"
    warns: str | None = None  # of functions that use coordinates
    graph_warns: str | None = None  # of those that take the graph as it is
    is_clean: bool = True  # whether those coordinates show the types without batches


def base(shift=0.0):
    """Wide noise in X, so that only the right coordinates give the types."""
    cells = batched(shift, n_cells=240)
    noise = np.random.default_rng(1).normal(size=(240, 60))
    adata = ad.AnnData(noise, obs=cells.obs, obsm={"X_pca": cells.X})
    adata.obs["other"] = np.where(adata.obs["truth"] == "2", "c", "ab")  # joins two of the types
    return adata


def neighbors(adata, key=None, record=None, **options):
    """Run `sc.pp.neighbors`, and then change its record as another tool would."""
    if "use_rep" not in options and "pca" in adata.obsm:
        options["use_rep"], record = "pca", {"use_rep": None}  # as scanpy's new preset finds it
    sc.pp.neighbors(adata, key_added=key, **options)
    adata.uns[key or "neighbors"]["params"] |= record or {}
    return adata


@cache
def _harmonised():
    adata, harmonypy = base(9.0), pytest.importorskip("harmonypy")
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


def from_bioconductor():
    adata = harmony()
    for ours, theirs in (("X_pca", "PCA"), ("X_pca_harmony", "HARMONY")):
        adata.obsm[theirs] = pd.DataFrame(adata.obsm.pop(ours), adata.obs_names).add_prefix(theirs)
    return adata


def with_rapids_bbknn():
    adata = with_bbknn()
    adata.uns["neighbors"]["params"] = {
        "n_neighbors": 6,
        "method": "rapids",
        "metric": "euclidean",
        "trim": 60,
    }
    return adata


def with_bbknn():
    adata = base(3.0)
    pytest.importorskip("bbknn").bbknn(adata, computation="cKDTree", neighbors_within_batch=8, n_pcs=10)
    return adata


def snapatac():
    """Spectral coordinates, and neighbours without weights."""
    adata = base()
    adata.obsm = {"X_other": adata.X[:, :10], "X_spectral": adata.obsm["X_pca"]}
    adata.obsp["distances"] = kneighbors_graph(adata.obsm["X_spectral"], 50, mode="distance")
    return adata


def with_copy_of_pca():
    adata = neighbors(base())
    adata.obsm["Unintegrated"], adata.obsm["X_harmony"] = (
        adata.obsm["X_pca"][:, :5],
        adata.obsm["X_pca"].copy(),
    )
    adata.obsm["velocity_pca"] = np.full((240, 10), np.nan)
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
    adata = base()
    made = ccv.pp.graph(adata, kind="snn", prune=1 / 15, n_neighbors=20, copy=True)
    adata.obsp["connectivities"] = made.obsp["graph_connectivities"]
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


PCA, HARMONY, INDUCED = 'obsm["X_pca"]', 'obsm["X_pca_harmony"]', "subsamples keep their part of it"
UNUSED = 'integration, obsm\\["X_pca_harmony"\\].*use_rep="X_pca_harmony"'
CASES = {
    "ordinary": Case(lambda: neighbors(base()), PCA),
    "fewer components": Case(noisy_tail, f"the first 10 columns of {PCA}"),
    "cosine": Case(lambda: neighbors(base(), metric="cosine"), f"distances in {PCA}"),
    "cityblock": Case(lambda: neighbors(base(), metric="cityblock"), PCA),
    "another kernel": Case(lambda: neighbors(base(), method="gauss"), PCA, "method gauss"),
    "another metric": Case(
        lambda: neighbors(base(), record={"metric": "mahalanobis"}), PCA, "metric mahalanobis"
    ),
    "Harmony": Case(lambda: neighbors(harmony(), use_rep="X_pca_harmony"), HARMONY),
    "Harmony under a key": Case(lambda: neighbors(harmony(), "harmony", use_rep="X_pca_harmony"), HARMONY),
    "Harmony with a stale record": Case(overwritten_pca, HARMONY),
    "Harmony unused": Case(
        lambda: neighbors(harmony()), PCA, warns=UNUSED, graph_warns=UNUSED, is_clean=False
    ),
    "BBKNN": Case(with_bbknn, PCA, INDUCED, warns="BBKNN graph"),
    "BBKNN of rapids-singlecell": Case(with_rapids_bbknn, PCA, INDUCED, warns="BBKNN graph"),
    "WNN": Case(
        lambda: neighbors(base(), record={"use_rep": {"rna": -1}, "n_pcs": {"rna": -1}}), PCA, INDUCED
    ),
    "joint with space": Case(joint, PCA, INDUCED),
    "spatial graph only": Case(spatial_only, PCA, "a new graph"),
    "SnapATAC2": Case(snapatac, 'obsm["X_spectral"]', "a new graph"),
    "rapids-singlecell": Case(lambda: neighbors(base(), record={"method": "rapids"}), PCA),
    "embeddings that are no integration": Case(with_copy_of_pca, PCA),
    "subsetted": Case(subsetted, PCA, "lost edges", graph_warns="lost edges"),
    "PCA under the new key": Case(new_preset, 'obsm["pca"]'),
    "narrow panel": Case(panel, "distances in X"),
    "graph of a layer": Case(in_layer, 'layers["corrected"]'),
    "from Seurat": Case(from_seurat, PCA, INDUCED),
}
