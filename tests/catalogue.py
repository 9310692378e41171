"""One small call of every function of `pp` and `tl`, and the data to call it on."""

import numpy as np

import scclustval as ccv
from tests.helpers import blobs

CALLS = {
    "pp.gram": {"groupby": "truth"},
    "pp.graph": {},
    "tl.assess": {"resolutions": [0.1, 0.5, 2], "n_seeds": 4, "n_subsamples": 3, "use_rep": "X"},
    "tl.audit": {"groupby": "truth", "n_subsamples": 2, "n_genes": 3},
    "tl.ecc": {"keys": ["truth", "other"]},
    "tl.ecs": {"a": "truth", "b": "other"},
    "tl.feature_stability": {
        "feature_sets": {"a/b": list("0123"), "c": list("4567")},
        "steps": [3, 4],
        "resolutions": [1],
        "n_seeds": 2,
    },
    "tl.gram_cluster": {"k_max": 4},
    "tl.graph_stability": {"n_neighbors": [5, 10], "n_seeds": 2},
    "tl.hplus": {"groupby": "truth"},
    "tl.jscore": {"truth": "truth", "pred": "other"},
    "tl.knn_connectivity": {},
    "tl.marker_overlap": {"a": "truth", "b": "other", "n_genes": 3},
    "tl.method_stability": {"resolutions": [0.5, 2], "n_seeds": 2},
    "tl.pac": {"n_clusters": [2, 3], "n_repeats": 3},
    "tl.resolution_stability": {"resolutions": [0.5, 2], "n_seeds": 3},
    "tl.score_clusterings": {"keys": ["truth", "other"], "truth": "truth"},
    "tl.score_integrations": {"use_reps": "X", "batch_key": "other"},
    "tl.seed_stability": {"resolution": 2, "n_seeds": 3},
    "tl.stability": {
        "steps": [4],
        "embedding": lambda genes: genes.X,
        "n_neighbors": [10],
        "kinds": "umap",
        "algorithms": ["leiden"],
        "resolutions": [0.5],
        "n_seeds": 2,
    },
    "tl.subsample_stability": {"groupby": "truth", "resolution": 0.5, "n_subsamples": 6, "fraction": 0.9},
}


def example():
    """Whole numbers, so that every type of matrix holds the same values."""
    adata = blobs([25, 20, 15])
    adata.X = np.round(10 * adata.X)
    adata.obs["truth"], adata.obs["other"] = adata.obs["truth"].astype(int), (np.arange(60) >= 28).astype(int)
    return adata


def function(name):
    module, _, attribute = name.partition(".")
    return getattr(getattr(ccv, module), attribute)


def call(name, adata, **options):
    return function(name)(adata, **CALLS[name] | options)


def key_of(name):
    return "X_gram" if name == "pp.gram" else name[3:]


def with_every_result():
    adata = example()
    adata.obsm["X_umap"] = adata.X[:, :2].copy()
    adata.obs["truth"] = np.array(["NK/T", "B", "$γδ"])[adata.obs["truth"]]
    for name in CALLS:
        call(name, adata)
    return adata


def plot_everything(adata):
    """Return the figure of each result that has a plot."""
    drawn = [name for name in CALLS if name != "pp.graph" and key_of(name) in adata.uns]
    return {name: getattr(ccv.pl, name[3:])(adata, show=False).figure for name in drawn}
