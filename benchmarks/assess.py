"""The recommendation's accuracy and honesty, and the speed of `tl.assess` and `tl.subsample_stability`."""

from functools import partial
from itertools import product
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from common import compare, hard, labelled_sets, main, scanpy_leiden, seconds, simulated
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
    rows = {}
    for name, adata in labelled_sets(data):
        truth, by_resolution = adata.obs["label"], {}
        score = partial(ccv.metrics.jscore, truth)
        for resolution in RESOLUTIONS:
            scanpy_leiden(adata, resolution=resolution)
            by_resolution[resolution] = score(adata.obs["leiden"])
        assess(adata)
        assess(adata, random_state=100, key_added="again")  # shares no seed with the first
        batched = "assess"
        if "batch" in adata.obs:
            assess(adata, batch_key="batch", key_added=(batched := "batched"))
        rows[name] = {
            "classes": truth.nunique(),
            "k": adata.uns[batched]["n_clusters"],
            "batch_key": score(adata.obs[f"{batched}_labels"]),
            "lumped": share_lumped(truth, adata.obs[f"{batched}_labels"]),
            "without": score(adata.obs["assess_labels"]),
            "best level": max(score(adata.obs[f"assess_{level}"]) for level in LEVELS),
            "found": share_found(truth, adata.obsm["assess_labels_by_k"]),
            "ECS": ccv.metrics.ecs(adata.obs["assess_labels"], adata.obs["again_labels"]).mean(),
            "resolution 1": by_resolution[1],
            "0.25": by_resolution[0.25],
        }
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    print(table.round(3).to_string())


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
        without_types=without_types,
        one_population=one_population,
        rare_type=rare_type,
        speed=speed,
        subsamples=subsamples,
    )
