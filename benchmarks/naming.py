"""Wrong labels that the audit must catch, and the subclusters that `restrict_to` finds."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from common import labelled_sets, main, with_graph
from merges import pure_types
from scipy.spatial.distance import cdist

import scclustval as ccv

TRIAL_SETS = ["pbmc3k", "cbmc", "zeisel", "baron_subset", "hao_pbmc", "young_kidney", "endocrinogenesis"]
MAX_CELLS, MIN_TYPE_CELLS, WRONG_SHARE = 2600, 20, 0.03
MIN_CLASS_CELLS, FOUND_JACCARD = 15, 0.5
LINEAGES = {  # a pattern for the labels of the lineage, and the column with its classes
    "pbmc3k": ("CD4 T", "label"),
    "zheng10_facs": (r"CD4\+|CD8\+", "label"),
    "zeisel": ("interneurons", "label_fine"),
}


def with_wrong_labels(adata: ad.AnnData, rng: np.random.Generator) -> ad.AnnData:
    """Give some cells, in `mine`, the label of the type whose centre is nearest to that of their own."""
    adata = adata[np.sort(rng.permutation(adata.n_obs)[:MAX_CELLS])]
    labels = adata.obs["label"].astype(str)
    adata = adata[labels.map(labels.value_counts()) >= MIN_TYPE_CELLS]
    labels, points = labels[adata.obs_names], np.array(adata.obsm["X_pca"])
    centres = pd.DataFrame(points).groupby(labels.to_numpy()).mean()
    nearest = pd.Series(centres.index[cdist(centres, centres).argsort(axis=1)[:, 1]], centres.index)
    mine = labels.mask(rng.random(len(labels)) < WRONG_SHARE, labels.map(nearest))
    return with_graph(ad.AnnData(obs=pd.DataFrame({"label": labels, "mine": mine}), obsm={"X_pca": points}))


def wrong_labels(data: Path) -> None:
    rows = {}
    for name, real in labelled_sets(data):
        adata = with_wrong_labels(real, np.random.default_rng(0))
        ccv.tl.audit(adata, "mine", n_subsamples=2, progress=False)
        obs, suggested = adata.obs, adata.obs["audit_suggested"].astype(object)
        is_wrong = obs["mine"] != obs["label"]
        rows[name] = {
            "right label suggested": (suggested == obs["label"])[is_wrong].mean(),
            "others doubted": suggested.notna()[~is_wrong].mean(),
            "most of one type": suggested.notna()[~is_wrong].groupby(obs["label"]).mean().max(),
            "clusters that overlap another": ccv.get.table(adata, "audit", "confusions")["overlap"].sum(),
        }
    table = pd.DataFrame(rows).T
    means = table.groupby(np.where(table.index.isin(TRIAL_SETS), "the seven", "the others")).mean()
    print(table.round(3).to_string(), means.round(3).to_string(), sep="\n")


def n_found(classes: pd.Series, clusters: pd.Series) -> str:
    shared = pd.crosstab(classes.astype(str), clusters.astype(str))
    jaccard = shared / (np.add.outer(shared.sum(axis=1).to_numpy(), shared.sum().to_numpy()) - shared)
    best = jaccard.max(axis=1)[shared.sum(axis=1) >= MIN_CLASS_CELLS]
    return f"{(best >= FOUND_JACCARD).sum()} of {len(best)} classes in {clusters.nunique()} clusters"


def subclusters(data: Path) -> None:
    for name, adata in labelled_sets(data):
        if name not in LINEAGES:
            continue
        pattern, column = LINEAGES[name]
        cells, classes = adata.obs["label"].str.contains(pattern), adata.obs[column]
        adata.obs = pd.DataFrame({"label": adata.obs["label"].astype(str).mask(cells, "lineage")})
        ccv.tl.assess(adata, progress=False)
        ccv.tl.assess(adata, restrict_to=("label", ["lineage"]), key_added="sub", progress=False)
        for labels in ("assess_fine", "sub_labels", "sub_fine"):
            print(f"{name}, {labels}: {n_found(classes[cells], adata.obs[labels][cells])}")
        ccv.tl.audit(adata, "sub_labels", progress=False)
        print(f"  the audit merges {ccv.get.table(adata, 'audit', 'boundaries')['merged'].sum()} boundaries")
        pure = pure_types(adata, np.random.default_rng(0))
        ccv.tl.assess(pure, restrict_to=("label", ["lineage"]), progress=False)
        print(f"  simulated as one pure type: {pure.uns['assess']['n_fine']} at the fine level")


if __name__ == "__main__":
    main(__doc__, wrong_labels=wrong_labels, subclusters=subclusters)
