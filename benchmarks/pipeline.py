"""`tl.stability`: its time and memory, what stopping early costs, and what its choices are worth."""

from functools import partial
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from common import (
    Usage,
    compare,
    has_counts,
    in_fresh_process,
    labelled_sets,
    main,
    scanpy_leiden,
    seconds,
    with_graph,
)
from waiting import processed

import scclustval as ccv
from scclustval._stability import comparisons
from scclustval._stability.comparisons import with_names

STEPS = [
    "feature_stability",
    "knn_connectivity",
    "graph_stability",
    "method_stability",
    "resolution_stability",
]
TABLES = ("by_step", "by_graph", "algorithm_by_resolution", "by_resolution")


def speed(data: Path) -> None:
    adata = processed(data)
    scanpy_leiden(adata)
    calls = {
        "stability": lambda cells: ccv.tl.stability(cells, progress=False),
        "with groupby": lambda cells: ccv.tl.stability(cells, "leiden", progress=False),
        "the five steps": lambda cells: [getattr(ccv.tl, step)(cells, progress=False) for step in STEPS],
    }
    for name, call in calls.items():
        call(with_graph(adata[:600].copy()))
        rounds = [
            [seconds(partial(call, adata.copy())), seconds(partial(scanpy_leiden, adata), 5)]
            for _ in range(3)
        ]
        print(
            f"{name}: {np.round(rounds, 1)[:, 0]} s, or {np.divide(*np.transpose(rounds)).round()} scanpy "
            "calls"
        )


def small_sets(data: Path) -> dict[str, ad.AnnData]:
    return {name: adata for name, adata in labelled_sets(data) if has_counts(adata) and adata.n_obs <= 4000}


def from_counts(adata: ad.AnnData) -> ad.AnnData:
    """Leave out the PCA, whose genes are not recorded, so that the genes are varied."""
    return ad.AnnData(adata.X, obs=adata.obs[["label"]].copy(), var=adata.var[[]])


def mean_eccs(adata: ad.AnnData) -> pd.Series:
    """Give each setting's ECC, under the choices made before it, since those decide its graph."""
    adata = from_counts(adata)
    ccv.tl.stability(adata, progress=False)
    choices = ccv.get.table(adata, "stability", "choices").query("step != 'components'")["setting"]
    eccs = {}
    for n_before, name in zip((0, 1, 3, 4), TABLES, strict=True):
        table = ccv.get.table(adata, "stability", name)
        settings = table["resolution"] if name == "by_resolution" else with_names(table)["setting"]
        eccs[name, " ".join(choices[:n_before])] = table["ecc_mean"].groupby(settings.astype(str)).mean()
    return pd.concat(eccs)


def precision(data: Path) -> None:
    errors = {}
    usual = comparisons._FIRST_SEEDS, comparisons._FIRST_SEEDS_OF_SEVERAL
    for name, adata in (small_sets(data) | {"blood": processed(data)}).items():
        comparisons._FIRST_SEEDS, comparisons._FIRST_SEEDS_OF_SEVERAL = usual
        early = mean_eccs(adata.copy())
        comparisons._FIRST_SEEDS = comparisons._FIRST_SEEDS_OF_SEVERAL = 30
        errors[name] = (early - mean_eccs(adata.copy())).abs().dropna()
        print(f"{name}: {len(errors[name])} settings, largest error {errors[name].max():.3f}", flush=True)
    comparisons._FIRST_SEEDS, comparisons._FIRST_SEEDS_OF_SEVERAL = usual
    by_table = pd.concat(errors).groupby(level=1)
    print(
        by_table.agg(
            settings="size", over=lambda error: (error > 0.02).sum(), mean="mean", largest="max"
        ).round(3)
    )


def truth(data: Path) -> None:
    """Compare the chosen settings with scanpy's, each at the stable number of clusters that suits it best."""
    rows = {}
    for name, adata in small_sets(data).items():
        chosen, usual = from_counts(adata), adata.copy()
        ccv.tl.stability(chosen, progress=False)
        ccv.tl.stability(
            usual, n_neighbors=[15], kinds="umap", algorithms="leiden", use_rep="X_pca", progress=False
        )
        rows[name] = {"genes": chosen.uns["stability"]["choices"]["setting"][0]}
        for settings, cells in {"chosen": chosen, "usual": usual}.items():
            score = partial(ccv.metrics.jscore, adata.obs["label"])
            middle = rows[name][f"{settings}, middle"] = score(cells.obs["stability_labels"])
            by_k = cells.obsm["stability_labels_by_k"]
            rows[name][f"{settings}, best"] = max([middle, *(score(by_k[k]) for k in by_k)])
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.round(2).to_string(), table.mean(numeric_only=True).round(2), sep="\n")


def measure_large() -> str:
    adata = ccv.datasets.simulate(200_000, 3000, n_types=6, n_subtypes=2, n_rare=1, progress=False)
    with Usage() as usage:
        ccv.tl.stability(adata, progress=False)
    memory = (
        f"{usage.peak_mb / 1000:.1f} GB at the peak, "
        f"of which {usage.before_mb / 1000:.1f} GB were there before"
    )
    return (
        f"200,000 cells from counts: {usage.seconds:.0f} s, {memory}\n{ccv.get.summary(adata, 'stability')}"
    )


def large() -> None:
    print(in_fresh_process(measure_large))


def beside_clustassesspy(data: Path) -> None:
    """Time three steps with equal settings: 3,000 cells, five seeds, and ten iterations of Leiden."""
    import ClustAssessPy as peer

    adata = with_graph(processed(data)[:3000].copy())
    genes, resolutions = list(adata.var_names[adata.var["highly_variable"]]), [0.3, 0.6, 1.0]
    ours = {"n_seeds": 5, "n_iterations": 10, "progress": False}
    theirs = {"n_repetitions": 5, "ncores": 2}
    steps = {
        "feature_stability": (
            partial(
                ccv.tl.feature_stability, adata, {"a": genes}, [500, 1000], resolutions=resolutions, **ours
            ),
            partial(
                peer.assess_feature_stability,
                adata[:, genes].to_df(),
                genes,
                [500, 1000],
                "a",
                resolutions,
                algorithm="leiden",
                **theirs,
            ),
        ),
        "graph_stability": (
            partial(ccv.tl.graph_stability, adata, [10, 20], kinds=["snn"], **ours),
            partial(peer.assess_nn_stability, adata.obsm["X_pca"], [10, 20], algorithm="leiden", **theirs),
        ),
        "resolution_stability": (
            partial(ccv.tl.resolution_stability, adata, resolutions, **ours),
            partial(
                peer.assess_clustering_stability,
                adata.obsp["connectivities"],
                resolutions,
                algorithms=["leiden"],
                **theirs,
            ),
        ),
    }
    total = 0.0
    for step, (our_step, their_step) in steps.items():
        our_step()
        theirs_seconds = seconds(their_step)
        total += theirs_seconds
        compare(step, seconds(our_step), "ClustAssessPy", theirs_seconds)
    graphs = {"n_neighbors": [10, 20], "kinds": "snn", "algorithms": "leiden", "resolutions": resolutions}
    whole = partial(ccv.tl.stability, adata, feature_sets={"a": genes}, steps=[500, 1000], **graphs, **ours)
    compare("stability", seconds(whole, 3), "ClustAssessPy's three steps", total)


if __name__ == "__main__":
    main(
        __doc__,
        speed=speed,
        precision=precision,
        truth=truth,
        large=large,
        beside_clustassesspy=beside_clustassesspy,
    )
