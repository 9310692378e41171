"""Faults planted in real counts, real cases, data without structure, and the speed of `tl.audit`."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import anndata as ad
import numpy as np
import pandas as pd
from common import main, scanpy_leiden, seconds, with_graph
from scipy import sparse
from structureless import SHAPES, structureless

import scclustval as ccv
from scclustval._anndata.source import new_pca
from scclustval._runs.threads import Threads

COUNT_SETS = ("pbmc3k", "mixology_5cl", "mixology_3cl", "rnamix")
COUNT_SETS += tuple(f"annotated/{name}" for name in ("kang_pbmc", "cbmc", "young_kidney", "zeisel"))
COUNT_SETS += ("annotated/baron_subset", "annotated/endocrinogenesis")
CLEAN_SETS = (
    "mixology_5cl",
    "mixology_3cl",
    "rnamix",
    "annotated/kang_pbmc",
)  # by genotype, design or sorting
FLAGS = ["mixed", "batch", "doublets", "low_quality"]
MAX_CELLS, MIN_TYPE_CELLS, N_TRIALS = 4000, 50, 3

audit = partial(ccv.tl.audit, progress=False)


class Planted(NamedTuple):
    """Counts and labels with one fault, the clusters that it touches, and whether a table shows it."""

    adata: ad.AnnData
    touched: list[str]
    is_caught: Callable[[pd.DataFrame], bool]


def load(path: Path) -> ad.AnnData:
    adata, rng = ad.read_h5ad(path), np.random.default_rng(0)
    adata = adata[np.sort(rng.permutation(adata.n_obs)[:MAX_CELLS])]
    if "demuxlet_class" in adata.obs:
        adata = adata[adata.obs["demuxlet_class"] == "SNG"]
    genes = np.sort(np.argsort(-np.ravel(adata.X.sum(axis=0)))[:4000])
    obs = pd.DataFrame(
        {"label": adata.obs["label"].astype(str), "batch": rng.choice(["a", "b"], adata.n_obs)}
    )
    return ad.AnnData(
        sparse.csr_matrix(adata.X[:, genes], dtype="f4"), obs=obs, var=adata.var.iloc[genes][[]]
    )


def embed(adata: ad.AnnData) -> ad.AnnData:
    """Make the PCA and the graph after planting, as an analyst would."""
    adata.obsm.clear()
    adata.obsm["X_pca"] = new_pca(adata, None, None, 30, Threads()).points
    return with_graph(adata)


def relabelled(adata: ad.AnnData, cells: np.ndarray, values: np.ndarray | None = None) -> ad.AnnData:
    adata = adata.copy()
    adata.obs.iloc[cells, 0] = "planted"
    if values is None:
        return adata
    counts = adata.X.toarray()
    counts[cells] = values
    return embed(ad.AnnData(sparse.csr_matrix(counts), obs=adata.obs, var=adata.var))


def plant(
    adata: ad.AnnData, host: str, partner: str, rng: np.random.Generator
) -> Iterator[tuple[str, Planted]]:
    cells, others = (rng.permutation(np.flatnonzero(adata.obs["label"] == name)) for name in (host, partner))
    half, both = cells[: len(cells) // 2], [host, "planted"]
    counts = adata.X[half].toarray()

    def is_merged(table: pd.DataFrame) -> bool:
        return table["merged_into"][host] == table["merged_into"]["planted"]

    yield "cut at random", Planted(relabelled(adata, half), both, is_merged)

    ccv.tl.seed_stability(adata, resolution=4, n_seeds=1, random_state=int(rng.integers(100)), progress=False)
    pieces = adata.obs["seed_stability_labels"].iloc[cells]
    if (is_piece := (pieces == pieces.mode()[0]).to_numpy()).mean() < 0.8:
        cut = relabelled(adata, cells[is_piece])
        yield (
            "cut by Leiden: not distinct",
            Planted(cut, both, lambda t: t["verdict"]["planted"] != "distinct"),
        )
        yield (
            "cut by Leiden: pruned",
            Planted(cut, both, lambda t: t["coarse"][host] == t["coarse"]["planted"]),
        )

    joined = relabelled(adata, np.concatenate([cells, others]))
    yield "two types under one label", Planted(joined, ["planted"], lambda t: t["mixed"]["planted"])

    factors = rng.lognormal(0, 0.5, adata.n_vars)
    shifted = relabelled(
        adata,
        half,
        rng.binomial(counts.astype(int), np.minimum(factors, 1))
        + rng.poisson(counts * np.maximum(factors - 1, 0)),
    )
    shifted.obs.iloc[cells, 1] = np.where(np.isin(cells, half), "b", "a")
    yield "batch shift", Planted(shifted, both, lambda t: t["batch"]["planted"])

    n_pairs = int(np.clip(min(len(cells), len(others)) // 3, 15, 100))
    sums = (adata.X[cells[-n_pairs:]] + adata.X[others[:n_pairs]]).toarray()

    def names_parents(table: pd.DataFrame) -> bool:
        return {table["parent_a"]["planted"], table["parent_b"]["planted"]} == {host, partner}

    yield "summed pairs", Planted(relabelled(adata, cells[:n_pairs], sums), ["planted"], names_parents)

    third = cells[: len(cells) // 3]
    thinned = relabelled(adata, third, rng.binomial(counts[: len(third)].astype(int), 0.25))
    yield "thinned cells", Planted(thinned, both, lambda t: t["low_quality"]["planted"])


def distinct_pairs(adata: ad.AnnData) -> list[tuple[str, str]]:
    """List the pairs of sizeable types that share under 1% of the smaller one's edge weight."""
    sizes, graph = adata.obs["label"].value_counts(), adata.obsp["connectivities"]
    masks = {name: (adata.obs["label"] == name).to_numpy() for name in sizes.index[sizes >= 40]}
    return [
        (a, b)
        for a, b in combinations(masks, 2)
        if sizes[a] >= MIN_TYPE_CELLS and graph[masks[b]][:, masks[a]].sum() < 0.01 * graph[masks[b]].sum()
    ]


def faults(data: Path) -> None:
    caught, false = [], []
    for name in COUNT_SETS:
        adata, rng = embed(load(data / f"{name}.h5ad")), np.random.default_rng(0)
        pairs = distinct_pairs(adata)
        for pair in rng.permutation(pairs)[:N_TRIALS]:
            for kind, planted in plant(adata, *pair, rng):
                if "audit" not in planted.adata.uns:
                    audit(planted.adata, "label", batch_key="batch")
                table = ccv.get.table(planted.adata, "audit", "clusters").set_index("cluster")
                caught.append((kind, name, bool(planted.is_caught(table))))
                untouched = table.drop(index=planted.touched)[FLAGS]
                false.append(untouched.assign(known_clean=name in CLEAN_SETS, set=name))
    table = pd.DataFrame(caught, columns=["kind", "set", "caught"])
    print(table.groupby("kind", sort=False)["caught"].agg(["mean", "sum", "size"]).round(2).to_string())
    print(table[~table["caught"]].groupby(["kind", "set"], sort=False).size().to_string())
    # A class is audited again in every trial, and counts as flagged if it ever is.
    by_class = pd.concat(false).groupby(["known_clean", "set", "cluster"]).any().groupby("known_clean")
    print(by_class.sum().assign(classes=by_class.size()).to_string())


def real_cases(data: Path) -> None:
    columns = ["cluster", "n_cells", "verdict", *FLAGS, "merged_into"]
    for name in ("baron_subset", "jurkat_293t", "mixology_10x_5cl", "endocrinogenesis"):
        adata = with_graph(ad.read_h5ad(data / "annotated" / f"{name}.h5ad"))
        if has_batches := "batch" in adata.obs:
            adata.obs["label"] = adata.obs["label"].astype(str) + " in " + adata.obs["batch"].astype(str)
        audit(adata, "label", batch_key="batch" if has_batches else None)
        print(name, ccv.get.table(adata, "audit", "clusters")[columns].to_string(index=False), sep="\n")


def without_structure() -> None:
    any_distinct, any_significant, p_values = [], [], []
    for seed in range(100):
        adata = with_graph(
            structureless(SHAPES[seed % len(SHAPES)], int(np.geomspace(300, 5000, 100)[seed]), seed)
        )
        ccv.tl.seed_stability(adata, n_seeds=1, progress=False)
        audit(adata, "seed_stability_labels")
        clusters, boundaries = (ccv.get.table(adata, "audit", name) for name in ("clusters", "boundaries"))
        any_distinct.append((clusters["verdict"] == "distinct").any())
        # On a gradient, a third cluster can lie between two that are paired; the dip between those is real.
        touching = boundaries[
            [
                {a, b} in [{*row} for row in clusters[["cluster", "nearest"]].to_numpy()]
                for a, b in boundaries[["a", "b"]].to_numpy()
            ]
        ]
        any_significant.append((touching["p_value"] < 0.05).any())
        p_values += list(touching["p_uncorrected"])
    print(f"sets with a distinct cluster: {sum(any_distinct)} of 100")
    print(f"sets with a corrected p < 0.05 between a cluster and its nearest: {sum(any_significant)} of 100")
    print(f"uncorrected p < 0.05 there: {np.mean(np.array(p_values) < 0.05):.3f} of {len(p_values)}")


def speed() -> None:
    times = []
    for n_cells in (3500, 20_000, 200_000):  # the first loads the kernels
        adata = embed(
            ccv.datasets.simulate(n_cells, 2000, n_types=6, n_subtypes=3, continuum=0.2, progress=False)
        )
        call = seconds(partial(scanpy_leiden, adata))
        times.append(seconds(partial(audit, adata, "leiden")))
        print(f"{n_cells:,} cells: {times[-1]:.1f} s, {times[-1] / call:.1f} scanpy calls", flush=True)
    print(f"the tenfold step costs {times[2] / times[1]:.1f} times the time")


if __name__ == "__main__":
    main(__doc__, faults=faults, real_cases=real_cases, without_structure=without_structure, speed=speed)
