"""Where users wait: the command and the ClustAssess pipeline beside the last release, and many clusters."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from common import Usage, compare, in_fresh_process, main, scanpy_leiden, seconds, with_graph
from scipy import sparse
from scipy.spatial import KDTree

import scclustval as ccv

LAST_RELEASE = "12f75ec"
CHECKOUT = Path(__file__).parents[1]
N_CELLS, N_GENES = 12_800, 15_000
PIPELINE = """
import pickle, sys, time, anndata, scclustval as ccv
adata = anndata.read_h5ad("cells.h5ad")
adata, results = adata[: int(sys.argv[1])].copy(), {}
steps = "feature_stability knn_connectivity graph_stability method_stability resolution_stability"
for step in steps.split():
    start = time.perf_counter()
    getattr(ccv.tl, step)(adata, progress=False)
    results[step] = time.perf_counter() - start, adata.obsm.get(f"{step}_labels")
pickle.dump(results, open("results.pkl", "wb"))
"""


def usual_counts(data: Path) -> ad.AnnData:
    """Make each cell from 60% of the counts of two real ones of one type, so that none repeats."""
    real, rng = ad.read_h5ad(data / "annotated" / "zheng10_facs.h5ad"), np.random.default_rng(0)
    real = real[:, np.sort(np.argsort(-np.ravel(real.X.sum(axis=0)))[:N_GENES])].copy()
    first = np.arange(N_CELLS) % real.n_obs
    labels, of_type = real.obs["label"].to_numpy()[first], real.obs.groupby("label", observed=True).indices
    counts = sparse.csr_matrix(real.X[first] + real.X[[rng.choice(of_type[label]) for label in labels]])
    counts.data = rng.binomial(counts.data.astype(int), 0.6).astype(np.float32)
    counts.eliminate_zeros()
    obs = pd.DataFrame({"label": labels, "batch": rng.choice(list("abcd"), N_CELLS)}).rename(index=str)
    return ad.AnnData(counts, obs=obs, var=pd.DataFrame(index=real.var_names.astype(object)))


@contextmanager
def both_versions() -> Iterator[tuple[Path, dict[str, Path]]]:
    """Provide a folder to work in, and the source of the release and of this checkout."""
    with tempfile.TemporaryDirectory() as name:
        (release := Path(name) / "release").mkdir()
        archive = subprocess.run(
            ["git", "archive", LAST_RELEASE], cwd=CHECKOUT, capture_output=True, check=True
        )
        subprocess.run(["tar", "x"], input=archive.stdout, cwd=release, check=True)
        for source in (release, CHECKOUT):
            compileall.compile_dir(source / "scclustval", quiet=1)
        yield Path(name), {"0.3.0": release, "now": CHECKOUT}


def run(source: Path, folder: Path, *arguments: str) -> float:
    start, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(source)}
    subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def command(data: Path) -> None:
    arguments = ["-m", "scclustval", "assess", "cells.h5ad", "--groupby", "label", "--batch", "batch"]
    with both_versions() as (folder, sources):
        usual_counts(data).write_h5ad(folder / "cells.h5ad", compression="gzip")
        rounds = [{name: run(own, folder, *arguments) for name, own in sources.items()} for _ in range(4)]
    times = pd.DataFrame(rounds[1:]).median()  # the first round compiles
    print(f"{times['now']:.1f} s against {times['0.3.0']:.1f} s: {times['now'] / times['0.3.0']:.2f}")


def processed(data: Path) -> ad.AnnData:
    adata = usual_counts(data)
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.highly_variable_genes(adata, n_top_genes=2000)
    sc.pp.pca(adata, 30)
    return with_graph(adata)


def assess_and_audit(data: Path) -> None:
    adata = processed(data)
    calls = {
        "assess": partial(ccv.tl.assess, adata, progress=False),
        "audit": partial(ccv.tl.audit, adata, "label", progress=False),
    }
    for name, call in calls.items():
        call()
        rounds = np.array([[seconds(call), seconds(partial(scanpy_leiden, adata))] for _ in range(3)])
        print(f"{name}: {rounds[:, 0].round(1)} s, or {np.divide(*rounds.T).round(1)} scanpy calls")


def pipeline(data: Path) -> None:
    results = {}
    with both_versions() as (folder, sources):
        processed(data).write_h5ad(folder / "cells.h5ad")
        for name, source in sources.items():
            for n_cells in (600, N_CELLS):  # the first compiles
                run(source, folder, "-c", PIPELINE, str(n_cells))
            results[name] = pd.read_pickle(folder / "results.pkl")
    times = pd.DataFrame(
        {name: {step: own[0] for step, own in steps.items()} for name, steps in results.items()}
    )
    times.loc["all"] = times.sum()
    print(times.assign(ratio=times["now"] / times["0.3.0"]).round(2).to_string())
    for step, (_, labels) in results["now"].items():
        print(f"{step}: the same labels: {labels is None or labels.equals(results['0.3.0'][step][1])}")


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
    for step, (own, other) in steps.items():
        own()
        compare(step, seconds(own), "ClustAssessPy", seconds(other))


def separate_types(n_types: int, n_cells: int) -> ad.AnnData:
    rng = np.random.default_rng(0)
    points = (2 * rng.normal(size=(n_types, 30)))[rng.integers(n_types, size=n_cells)]
    points += rng.normal(size=points.shape)
    return ad.AnnData(
        obs=pd.DataFrame(index=np.arange(n_cells).astype(str)), obsm={"X_pca": points.astype("f4")}
    )


def many_types() -> None:
    assess = partial(ccv.tl.assess, progress=False, copy=True)
    assess(separate_types(4, 600))
    few, many = (seconds(partial(assess, separate_types(n_types, 10_000))) for n_types in (20, 200))
    print(f"20 types: {few:.1f} s; 200 types: {many:.1f} s; {many / few:.1f} times as long")


def measure_many_clusters() -> str:
    adata = separate_types(20, 100_000)
    adata.obs["mine"] = KDTree(adata.obsm["X_pca"][:1000]).query(adata.obsm["X_pca"], workers=-1)[1]
    with Usage() as usage:
        ccv.tl.audit(adata, "mine", progress=False)
    return (
        f"an audit of 1,000 clusters of 100,000 cells: {usage.seconds:.0f} s, {usage.added_mb:.0f} MB added"
    )


def many_clusters() -> None:
    print(in_fresh_process(measure_many_clusters))


if __name__ == "__main__":
    main(
        __doc__,
        command=command,
        assess_and_audit=assess_and_audit,
        pipeline=pipeline,
        beside_clustassesspy=beside_clustassesspy,
        many_types=many_types,
        many_clusters=many_clusters,
    )
