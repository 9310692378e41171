"""What the audit merges: published types, which it must not, and noise, which it must."""

from functools import partial
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from common import (
    MAX_PANEL_GENES,
    has_counts,
    labelled_sets,
    log_normalised,
    main,
    scanpy_leiden,
    scanpy_pca,
    with_graph,
)
from scipy import sparse

import scclustval as ccv

MIN_TYPE_CELLS, MAX_PURE_CELLS = 20, 4000
MAX_PRUNED_CELLS = 3000

audit = partial(ccv.tl.audit, progress=False)


def audited(adata: ad.AnnData, groupby: str) -> pd.DataFrame:
    audit(adata, groupby)
    return ccv.get.table(adata, "audit", "clusters").set_index("cluster")


def show(rows: dict[str, dict[str, float]], total: str) -> pd.Series:
    table = pd.DataFrame(rows).T
    table.loc[total] = table.agg(total)
    print(table.round(3).to_string())
    return table.loc[total]


def published_types(data: Path) -> None:
    rows = {}
    for name, adata in labelled_sets(data):
        types = audited(adata, "label").query(f"n_cells >= {MIN_TYPE_CELLS}")
        is_merged = types["merged_into"] != types.index
        rows[name] = {
            "types": len(types),
            "merged": is_merged.sum(),
            "coarse": (types["coarse"] != types.index).sum(),
        }
        rows[name] |= {action: (types["action"] == action).sum() for action in ("remove", "check", "split")}
        for merged in types["merged_into"][is_merged].unique():
            print(f"{name}: {merged}")
    total = show(rows, "sum")
    print(f"merged: {total['merged'] / total['types']:.1%}")


def random_cuts(data: Path) -> None:
    """Cut every type of 50 cells or more in two, all at once."""
    rows = {}
    for name, adata in labelled_sets(data):
        labels, rng = adata.obs["label"].astype(str), np.random.default_rng(0)
        is_cut = labels.map(labels.value_counts()) >= 50
        adata.obs["halves"] = labels + np.where(is_cut & (rng.random(adata.n_obs) < 0.5), " (half)", "")
        merged_into, cut = audited(adata, "halves")["merged_into"], labels[is_cut].unique()
        rows[name] = {
            "cuts": len(cut),
            "merged": sum(merged_into[name] == merged_into[f"{name} (half)"] for name in cut),
        }
    total = show(rows, "sum")
    print(f"merged: {total['merged'] / total['cuts']:.1%}")


def pure_types(adata: ad.AnnData, rng: np.random.Generator) -> ad.AnnData:
    """Draw each cell from its type's mean profile, at its own total counts, with gamma noise of shape 5."""
    adata = adata[np.sort(rng.permutation(adata.n_obs)[:MAX_PURE_CELLS])]
    counts = adata.X.toarray()
    for cells in adata.obs.groupby("label", observed=True).indices.values():
        means = np.outer(counts[cells].sum(axis=1), counts[cells].sum(axis=0) / counts[cells].sum())
        counts[cells] = rng.poisson(means * rng.gamma(5, 1 / 5, means.shape))
    pure = ad.AnnData(sparse.csr_matrix(counts), obs=adata.obs[["label"]].copy())
    pure.obsm["X_pca"] = scanpy_pca(pure)
    return with_graph(pure)


def pure_pieces(data: Path) -> None:
    """Count the clusters of Leiden beyond the first of each pure type, and those that are merged away."""
    rows = {}
    for (name, real), n_types in product(labelled_sets(data), (1, 3, None)):
        if not has_counts(real) or real.n_vars <= MAX_PANEL_GENES:
            continue
        largest = real.obs["label"].value_counts().index[:n_types]
        adata = pure_types(real[real.obs["label"].isin(largest)], np.random.default_rng(0))
        scanpy_leiden(adata, resolution=1.5)
        clusters = audited(adata, "leiden")
        types = pd.crosstab(adata.obs["leiden"], adata.obs["label"]).idxmax(axis=1).astype(str)
        row = rows[f"{n_types or 'all'} types", name] = {}
        for title, counted in (("", clusters), (" of 50+", clusters.query("n_cells >= 50"))):
            by_type = counted.groupby(types)
            row[f"pieces{title}"] = n_extra = len(counted) - by_type.ngroups
            row[f"merged{title}"] = n_extra - (by_type["merged_into"].nunique() - 1).sum()
            row[f"coarse{title}"] = n_extra - (by_type["coarse"].nunique() - 1).sum()
        row["low_quality"] = clusters["low_quality"].sum()
    table = pd.DataFrame(rows).T.sort_index()
    print(table.to_string(), table.groupby(level=0).sum().to_string(), table.sum().to_string(), sep="\n")


def by_cytocipher(adata: ad.AnnData) -> pd.Series:
    """Prune Leiden's clusters as Cytocipher's tutorial does."""
    import cytocipher as cc

    scratch = log_normalised(adata.copy())
    cc.tl.get_markers(scratch, "leiden", verbose=False)
    cc.tl.code_enrich(scratch, "leiden", squash_exception=True, verbose=False)
    cc.tl.merge_clusters(scratch, "leiden", squash_exception=True, verbose=False)
    return scratch.obs["leiden_merged"]


def pruning(data: Path) -> None:
    """Prune Leiden at 1.5 in the sets of annotated or sorted cells with counts of many genes."""
    rows = {}
    for name, whole in labelled_sets(data):
        if whole.n_vars <= MAX_PANEL_GENES or name.startswith(("mixology", "rnamix", "moffitt")):
            continue
        adata = whole[np.sort(np.random.default_rng(0).permutation(whole.n_obs)[:MAX_PRUNED_CELLS])].copy()
        adata.obsm["X_pca"] = scanpy_pca(adata)
        scanpy_leiden(with_graph(adata), resolution=1.5)
        audit(adata, "leiden")
        pruned = {column: adata.obs[column] for column in ("leiden", "audit_labels", "audit_coarse")}
        if find_spec("cytocipher"):
            pruned["Cytocipher"] = by_cytocipher(adata)
        rows[name] = {
            title: ccv.metrics.jscore(adata.obs["label"], labels) for title, labels in pruned.items()
        }
    show(rows, "mean")


if __name__ == "__main__":
    main(
        __doc__,
        published_types=published_types,
        random_cuts=random_cuts,
        pure_pieces=pure_pieces,
        pruning=pruning,
    )
