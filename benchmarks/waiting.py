"""Where users wait: the command beside the last release, `assess` and `audit`, and many clusters."""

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
from common import Usage, in_fresh_process, main, scanpy_leiden, seconds, with_graph
from scipy import sparse
from scipy.spatial import KDTree

import scclustval as ccv

LAST_RELEASE = "12f75ec"
CHECKOUT = Path(__file__).parents[1]
N_CELLS, N_GENES = 12_800, 15_000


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
        rounds = [{name: run(path, folder, *arguments) for name, path in sources.items()} for _ in range(4)]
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
        many_types=many_types,
        many_clusters=many_clusters,
    )
