"""What draws a boundary: donors, a condition, sequencing depth or the cell cycle."""

from functools import partial
from itertools import product
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from common import labelled_sets, main, scanpy_leiden, scanpy_pca, with_graph
from scipy import sparse

import scclustval as ccv

PLANTED_SETS = ("pbmc3k", *(f"annotated/{name}" for name in ("kang_pbmc", "cbmc", "zeisel", "pbmc4k")))
MAX_CELLS, N_DRAWS, N_SAMPLES = 3000, 4, 6

assess, audit = partial(ccv.tl.assess, n_seeds=2, progress=False), partial(ccv.tl.audit, progress=False)


def donors(data: Path) -> None:
    adata = with_graph(ad.read_h5ad(data / "annotated/baron_subset.h5ad"))
    assess(adata, batch_key="batch")
    forks = ccv.get.table(adata, "assess", "splits").query("is_split")
    rows = []
    for k, sides in forks.groupby("k"):
        cells = [adata.obs[ccv.get.clustering(adata, k) == name] for name in sides["cluster"]]
        types, donors = ({side[column].mode()[0] for side in cells} for column in ("label", "batch"))
        is_pure = all(side["batch"].value_counts(normalize=True).max() > 0.9 for side in cells)
        if len(types) == 1 and len(donors) == 2 and is_pure:
            rows.append(
                (k, *types, *sides[["level", "batch", "merged_as_batch", "n_shared_samples"]].iloc[0])
            )
    print(
        pd.DataFrame(rows, columns=["k", "type", "level", "batch", "merged", "shared"]).to_string(index=False)
    )

    adata.obs["by_donor"] = adata.obs["label"].astype(str) + " in " + adata.obs["batch"].astype(str)
    audit(adata, "by_donor", batch_key="batch")
    boundaries = ccv.get.table(adata, "audit", "boundaries")
    of_one_type = boundaries[
        boundaries["a"].str.split(" in ").str[0] == boundaries["b"].str.split(" in ").str[0]
    ]
    print(of_one_type[["a", "b", "verdict", "batch", "n_shared_samples"]].to_string(index=False))

    adata = with_graph(ad.read_h5ad(data / "annotated/amp_ra_synovium.h5ad"))
    assess(adata, batch_key="batch")
    clusters = ccv.get.table(adata, "assess", "clusters").query(f"k == {adata.uns['assess']['n_clusters']}")
    for row in clusters.itertuples():
        counts = adata.obs["batch"][adata.obs["assess_labels"] == row.cluster].value_counts()
        print(row.cluster, counts[counts > 0].tolist(), row.reason[row.reason.index("It is found") :])


def load(path: Path, rng: np.random.Generator) -> ad.AnnData:
    """Read counts, and deal the cells out to six samples: three treated and three not."""
    real = ad.read_h5ad(path)
    real = real[np.sort(rng.permutation(real.n_obs)[:MAX_CELLS])]
    samples = rng.integers(N_SAMPLES, size=real.n_obs)
    obs = {"label": real.obs["label"].astype(str).to_numpy(), "sample": samples, "treated": samples < 3}
    return ad.AnnData(real.X.toarray(), obs=pd.DataFrame(obs).rename(index=str))


def scaled(counts: np.ndarray, factors: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
    kept = rng.binomial(counts.astype(int), np.minimum(factors, 1))
    return kept + rng.poisson(counts * np.maximum(np.subtract(factors, 1), 0))


def embedded(adata: ad.AnnData) -> ad.AnnData:
    adata = ad.AnnData(sparse.csr_matrix(adata.X), obs=adata.obs.copy())
    adata.obsm["X_pca"] = scanpy_pca(adata)
    return with_graph(adata)


def conditions(data: Path) -> None:
    """Shift each gene by a log-normal factor: in one type of the treated samples, or in one sample."""
    rows = []
    for name in PLANTED_SETS:
        for draw in range(N_DRAWS):
            rng = np.random.default_rng(draw)
            real = load(data / f"{name}.h5ad", rng)
            is_host = (real.obs["label"] == real.obs["label"].value_counts().index[draw % 2]).to_numpy()
            is_treated, is_odd = real.obs["treated"].to_numpy(), (real.obs["sample"] == draw).to_numpy()
            shifts = {"state": is_host & is_treated, "sample": is_odd}
            for sigma, (kind, shifted) in product((0.5, 1), shifts.items()):
                adata = real.copy()
                adata.X[shifted] = scaled(adata.X[shifted], rng.lognormal(0, sigma, adata.n_vars), rng)
                adata, row = embedded(adata), {"kind": kind, "sigma": sigma, "set": name}
                assess(adata, batch_key="sample", condition_key="treated")
                for level in ("labels", "fine"):
                    row[level] = share_apart(adata.obs[f"assess_{level}"], is_host, shifted) > 0.5
                rows.append(row)
    table = pd.DataFrame(rows)
    print("draws in which the shifted cells stay apart from the rest of their type:")
    print(table.groupby(["kind", "sigma", "set"]).sum().to_string())
    print(table.drop(columns="set").groupby(["kind", "sigma"]).agg(["sum", "size"]).to_string())


def share_apart(labels: pd.Series, is_host: np.ndarray, shifted: np.ndarray) -> float:
    """Find how far a type's shifted cells and its others fall into different clusters, from 0 to 1."""
    moved, unmoved = (labels[is_host & side].value_counts(normalize=True) for side in (shifted, ~shifted))
    return float(moved.sub(unmoved, fill_value=0).abs().sum() / 2)


def depth(data: Path) -> None:
    """Count the flags on Leiden's clusters and on the types split by sample, if one has another depth."""
    rows = []
    for name in PLANTED_SETS:
        rng = np.random.default_rng(0)
        real = load(data / f"{name}.h5ad", rng)
        is_odd = (real.obs["sample"] == 0).to_numpy()
        for factor in (1, 0.3, 2):
            adata = real.copy()
            adata.X[is_odd] = scaled(adata.X[is_odd], factor, rng)
            adata = embedded(adata)
            scanpy_leiden(adata)
            adata.obs["split"] = adata.obs["label"].astype(str) + np.where(is_odd, " (odd)", "")
            for column in ("leiden", "split"):
                audit(adata, column, batch_key="sample")
                flags = ccv.get.table(adata, "audit", "clusters")[["doublets", "low_quality"]].sum()
                rows.append({"clusters": column, "depth": factor, "set": name, **flags})
    table = pd.DataFrame(rows).set_index(["clusters", "depth", "set"]).sort_index()
    print(table[table.any(axis=1)].to_string(), table.groupby(level=[0, 1]).sum().to_string(), sep="\n")


def unnamed_samples(data: Path) -> None:
    """Call the donors "x", add a shuffled copy, and see which columns are named."""
    for name, adata in labelled_sets(data):
        if "batch" in adata.obs:
            adata.obs["x"] = adata.obs.pop("batch")
            adata.obs["shuffled"] = np.random.default_rng(0).permutation(adata.obs["x"].to_numpy())
        named = []
        for seed in (0, 100, 200):
            assess(adata, random_state=seed)
            named.append(
                [column for column in adata.obs if f'obs["{column}"]' in adata.uns["assess"]["note"]]
            )
        if any(named) or "x" in adata.obs:
            print(name, *named, flush=True)


def cell_cycle(data: Path) -> None:
    drivers = []
    for name, adata in labelled_sets(data):
        if name == "endocrinogenesis":
            scanpy_leiden(adata)
            audit(adata, "leiden")
            types = pd.crosstab(adata.obs["leiden"], adata.obs["label"]).idxmax(axis=1)
            ductal, table = set(types.index[types == "Ductal"]), ccv.get.table(adata, "audit", "boundaries")
            within = table[table["a"].isin(ductal) & table["b"].isin(ductal)]
            print(within[["a", "b", "verdict", "driver", "genes_a", "genes_b"]].to_string(index=False))
        if adata.var_names.str.upper().isin(["TOP2A", "MKI67", "CDK1", "PCNA"]).any():
            audit(adata, "label")
            drivers.append(ccv.get.table(adata, "audit", "boundaries").assign(set=name))
    table = pd.concat(drivers)
    print(table.query("driver != ''")[["set", "a", "b", "driver"]].to_string(index=False))
    print(f"cell cycle: {(table['driver'] == 'cell cycle').sum()} of {len(table)} boundaries between types")


if __name__ == "__main__":
    main(
        __doc__,
        donors=donors,
        conditions=conditions,
        depth=depth,
        unnamed_samples=unnamed_samples,
        cell_cycle=cell_cycle,
    )
