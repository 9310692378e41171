"""The recommendation's accuracy and honesty, and the speed of `tl.assess` and `tl.subsample_stability`."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from common import MAX_PANEL_GENES, compare, hard, labelled_sets, main, scanpy_leiden, seconds, simulated
from structureless import SHAPES, structureless

import scclustval as ccv

LEVELS = ("coarse", "labels", "fine")
RESOLUTIONS = (0.25, 1)

assess = partial(ccv.tl.assess, progress=False)


def share_found(truth: pd.Series, clusterings: pd.DataFrame) -> float:
    """Find the share of classes of 15 cells or more that some cluster matches with a Jaccard index of 0.5."""
    sizes, best = truth.value_counts(), pd.Series(0.0, truth.unique())
    for _, labels in clusterings.items():
        shared = pd.crosstab(truth, labels)
        union = np.add.outer(shared.sum(axis=1).to_numpy(), shared.sum(axis=0).to_numpy()) - shared
        best = np.maximum(best, (shared / union).max(axis=1).reindex(best.index))
    return float((best[sizes.index[sizes >= 15]] >= 0.5).mean())


def share_lumped(truth: pd.Series, labels: pd.Series) -> float:
    """Find the share of classes of 15 cells or more whose main cluster is that of a larger class."""
    sizes = truth.value_counts()
    main_clusters = pd.crosstab(truth, labels).idxmax(axis=1)[sizes.index[sizes >= 15]]
    return float(main_clusters.duplicated().mean())


def accuracy(data: Path) -> None:
    rows, with_genes = {}, []
    for name, adata in labelled_sets(data):
        truth, row = adata.obs["label"], {}
        score, lumped = partial(ccv.metrics.jscore, truth), partial(share_lumped, truth)
        for resolution in RESOLUTIONS:
            scanpy_leiden(adata, resolution=resolution)
            row |= {
                f"at {resolution}": score(adata.obs["leiden"]),
                f"lumped at {resolution}": lumped(adata.obs["leiden"]),
            }
        assess(adata)
        row |= {"assess": score(adata.obs["assess_labels"]), "lumped": lumped(adata.obs["assess_labels"])}
        row["found"] = share_found(truth, adata.obsm["assess_labels_by_k"])
        if "batch" in adata.obs:
            assess(adata, batch_key="batch")
        row |= {
            "batch_key": score(adata.obs["assess_labels"]),
            "lumped with it": lumped(adata.obs["assess_labels"]),
        }
        rows[name] = {"classes": truth.nunique(), "k": adata.uns["assess"]["n_clusters"]} | row
        with_genes += [name] * (adata.n_vars > MAX_PANEL_GENES)
    table = pd.DataFrame(rows).T
    means = {
        "with genes": table.loc[with_genes].mean(),
        "without": table.drop(with_genes).mean(),
        "all": table.mean(),
    }
    print(pd.concat([table, pd.DataFrame(means).T]).round(3).to_string())


def four_runs(adata: ad.AnnData) -> Iterator[ad.AnnData]:
    """Assess the cells and audit Leiden's clusters: with two seeds, and in two other orders."""
    for seed, is_shuffled in ((0, False), (100, False), (0, True), (200, True)):
        order = np.random.default_rng(seed).permutation(adata.n_obs) if is_shuffled else slice(None)
        shuffled = adata[order].copy()
        assess(shuffled, random_state=seed, n_seeds=2)
        ccv.tl.audit(shuffled, "leiden", random_state=seed, progress=False)
        yield shuffled[adata.obs_names]


def advice_by_cell(adata: ad.AnnData, key: str) -> pd.DataFrame:
    """Give each cell its cluster, and that cluster's action and mark."""
    clusters, labels = ccv.get.table(adata, key, "clusters"), adata.obs["leiden"]
    if key == "assess":
        clusters, labels = clusters[clusters["k"] == adata.uns[key]["n_clusters"]], adata.obs["assess_labels"]
    return clusters.set_index("cluster").loc[labels, ["action", "close_call"]].reset_index()


def close_calls(data: Path) -> None:
    """Count the clusters of one run whose cells mostly get another action in one of three further runs."""
    rows, counts = [], []
    for _, adata in labelled_sets(data):
        if adata.n_vars <= MAX_PANEL_GENES:
            continue
        scanpy_leiden(adata)
        runs = list(four_runs(adata))
        first = runs[0].uns["assess"]
        counts.append(
            (first["n_fewest"] < first["n_most"], len({run.uns["assess"]["n_clusters"] for run in runs}) > 1)
        )
        for key in ("assess", "audit"):
            first, *others = (advice_by_cell(run, key) for run in runs)
            for _, cells in first.groupby("cluster"):
                actions = {other["action"][cells.index].mode()[0] for other in others}
                flips, is_marked = actions != {cells["action"].iloc[0]}, cells["close_call"].iloc[0]
                rows.append((key, flips, is_marked, flips and not is_marked))
    table = pd.DataFrame(rows, columns=["call", "flips", "marked", "flips unmarked"])
    print(table.groupby("call").mean().round(3).to_string())
    print(pd.DataFrame(counts, columns=["k is called close", "k moves"]).value_counts().to_string())


def without_types() -> None:
    rows = []
    for seed in range(100):
        shape, n_cells = SHAPES[seed % len(SHAPES)], int(np.geomspace(300, 20_000, 100)[seed])
        assess(adata := structureless(shape, n_cells, seed))
        rows.append((shape, adata.uns["assess"]["stable"], adata.uns["assess"]["n_clusters"] == 1))
    table = pd.DataFrame(rows, columns=["shape", "stable", "one cluster"])
    print(table.groupby("shape", sort=False).agg(["sum", "size"]).to_string())
    print(f"stable=False on {(~table['stable']).sum()} of 100")


def one_population(data: Path) -> None:
    for path in sorted(data.glob("one_population/*.h5ad")):
        assess(adata := ad.read_h5ad(path))
        print(path.stem, {name: adata.uns["assess"][name] for name in ("stable", "n_clusters", "n_fine")})


def rare_type() -> None:
    for seed in range(3):
        adata, rng = ccv.datasets.simulate(50_000, hard=True, random_state=seed), np.random.default_rng(seed)
        host, offset = adata.obs["label"].value_counts().index[0], rng.normal(size=30)
        centre = adata.X[adata.obs["label"] == host].mean(axis=0) + 10 * offset / np.linalg.norm(offset)
        adata.X[:50] = centre + rng.normal(size=(50, 30))
        assess(adata)
        is_rare, fine = np.arange(adata.n_obs) < 50, adata.obs["assess_fine"]
        in_cluster = fine == fine[is_rare].mode()[0]
        print(
            f"50 of 50,000 cells: Jaccard {(is_rare & in_cluster).sum() / (is_rare | in_cluster).sum():.2f}"
        )


def speed() -> None:
    assess(hard(10_500))  # loads the kernels
    for n_cells, seed in product((20_000, 100_000), range(3)):
        adata = hard(n_cells, seed)
        rounds = [[seconds(partial(call, adata)) for call in (assess, scanpy_leiden)] for _ in range(3)]
        ours, call = np.median(rounds, axis=0)
        scores = [ccv.metrics.jscore(adata.obs["label"], adata.obs[f"assess_{level}"]) for level in LEVELS]
        print(
            f"{n_cells:,} cells: {ours:.1f} s, {ours / call:.2f} scanpy calls; J-scores {np.round(scores, 3)}"
        )


def subsamples() -> None:
    from scstability import stability_sweep

    adata, resolutions = simulated(5000), [0.4, 0.8, 1.2]

    def ours() -> None:
        keys = [f"at{resolution}" for resolution in resolutions]
        for key, resolution in zip(keys, resolutions, strict=True):  # scstability clusters all cells too
            ccv.tl.seed_stability(adata, resolution=resolution, n_seeds=1, key_added=key)
        ccv.tl.subsample_stability(adata, [f"{key}_labels" for key in keys], progress=False)

    theirs = partial(stability_sweep, adata, resolutions, progress=False)
    ours(), theirs(n_boot=2)
    compare("5,000 cells, 3 resolutions, 20 subsamples", seconds(ours, 3), "scstability", seconds(theirs))


if __name__ == "__main__":
    main(
        __doc__,
        accuracy=accuracy,
        close_calls=close_calls,
        without_types=without_types,
        one_population=one_population,
        rare_type=rare_type,
        speed=speed,
        subsamples=subsamples,
    )
