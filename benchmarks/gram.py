"""Gram clustering against the paper and RJcluster, and Gram components against scanpy's PCA."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from common import REAL_SETS, Usage, in_fresh_process, log_normalised, main, seconds
from sklearn.metrics import adjusted_mutual_info_score

import scclustval as ccv


def accuracy(adata: ad.AnnData) -> dict[str, float]:
    row = {}
    for criterion in ("hockey_stick", "bic"):
        ccv.tl.gram_cluster(adata, criterion=criterion, progress=False)
        labels = adata.obs["label"], adata.obs["gram_cluster"]
        row[criterion] = adjusted_mutual_info_score(*labels, average_method="geometric")
        row[f"k_{criterion}"] = adata.uns["gram_cluster"]["n_clusters"]
    ccv.tl.gram_cluster(adata, standardize="pooled", progress=False)
    row["pooled"] = adjusted_mutual_info_score(
        labels[0], adata.obs["gram_cluster"], average_method="geometric"
    )
    return row | {"classes": adata.obs["label"].nunique()}


def microarray(data: Path) -> None:
    published, rows = pd.read_csv(Path(__file__).parents[1] / "data" / "microarray_ami.csv", index_col=0), {}
    for path in sorted(data.glob("microarray/*.h5ad")):
        adata = ad.read_h5ad(path)
        adata.X = np.log(adata.X) if adata.X.min() > 0 else adata.X
        rows[path.stem] = accuracy(adata)
    table = pd.DataFrame(rows).T.join(published)
    is_published = table.index.isin(published.index)
    means = {
        "in the table": table[is_published].mean(),
        "others": table[~is_published].mean(),
        "all": table.mean(),
    }
    table = pd.concat([table, pd.DataFrame(means).T])
    print(table.round(3).to_string())


def cell_lines(data: Path) -> None:
    rows = {name: accuracy(log_normalised(ad.read_h5ad(data / f"{name}.h5ad"))) for name in REAL_SETS[1:]}
    print(pd.DataFrame(rows).T.round(3).to_string())


def measure_components(depth: float) -> str:
    ccv.pp.gram(ccv.datasets.simulate(100), n_comps=2)  # loads the kernels
    adata = ccv.datasets.simulate(200_000, 2000, n_types=6, n_subtypes=2, progress=False)
    adata.X.data = np.random.default_rng(0).binomial(adata.X.data.astype(int), depth).astype(np.float32)
    adata.X.eliminate_zeros()
    sc.pp.log1p(adata)
    size = (adata.X.data.nbytes + adata.X.indices.nbytes) / 1e6
    with Usage() as usage:
        ccv.pp.gram(adata, n_comps=30, progress=False)
    peer = seconds(lambda: sc.pp.pca(adata, n_comps=30))
    return (
        f"{adata.X.nnz / 4e8:.0%} dense: pp.gram {usage.seconds:.1f} s, sc.pp.pca {peer:.1f} s, "
        f"ratio {usage.seconds / peer:.2f}; "
        f"{usage.added_mb:.0f} MB added to a matrix of {size:.0f} MB"
    )


def components() -> None:
    for depth in (1.0, 0.25):  # the share of the counts that is kept
        print(in_fresh_process(measure_components, depth), flush=True)


if __name__ == "__main__":
    main(__doc__, microarray=microarray, cell_lines=cell_lines, components=components)
