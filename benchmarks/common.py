"""Timing, memory and data for the benchmarks."""

import argparse
import ctypes
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import anndata as ad
import loky
import numpy as np
import psutil
import scanpy as sc
from scipy import sparse

import scclustval as ccv

REAL_SETS = ("pbmc3k", "mixology_5cl", "mixology_3cl", "rnamix")
MAX_PANEL_GENES = 50  # so few have no marker fold, and the audit merges only cuts at random


def main(description: str | None, **parts: Callable[..., None]) -> None:
    """Run the chosen parts of a benchmark. Those with a parameter `data` need the real data."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", nargs="?", type=Path, help="the folder of real data")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.only:
        print(f"\n## {name}", flush=True)
        if "data" not in parts[name].__annotations__:
            parts[name]()
        elif arguments.data:
            parts[name](arguments.data)
        else:
            print("skipped: give the folder of real data")


def seconds(function: Callable[[], Any], repeats: int = 1) -> float:
    """Return the median wall time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def compare(title: str, ours: float, peer: str, theirs: float) -> None:
    """Print two times and their ratio."""
    print(f"{title}: {ours:.3g} s; {peer}: {theirs:.3g} s; {theirs / ours:.1f} times as fast", flush=True)


class Usage:
    """The wall time of a block, and the peak resident memory during it, sampled every 2 ms."""

    def __enter__(self) -> "Usage":
        if sys.platform == "linux":
            ctypes.CDLL(None).malloc_trim(0)  # or memory freed earlier would hide new use
        self._process, self._done = psutil.Process(), threading.Event()
        self.before_mb = self.peak_mb = self._process.memory_info().rss / 1e6
        self._watcher = threading.Thread(target=self._watch)
        self._watcher.start()
        self._start = time.perf_counter()
        return self

    def _watch(self) -> None:
        while not self._done.wait(0.002):
            self.peak_mb = max(self.peak_mb, self._process.memory_info().rss / 1e6)

    def __exit__(self, *_: object) -> None:
        self.seconds = time.perf_counter() - self._start
        self._done.set()
        self._watcher.join()
        self.added_mb = self.peak_mb - self.before_mb


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function where no earlier work has left freed memory to reuse."""
    with loky.ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def log_normalised(adata: ad.AnnData) -> ad.AnnData:
    """Scale each cell to 10,000, take logarithms and keep 2,000 variable genes."""
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    if adata.n_vars > 2000:
        sc.pp.highly_variable_genes(adata, n_top_genes=2000, subset=True)
    return adata


def real_sets(data: Path) -> dict[str, ad.AnnData]:
    """Give the five labelled sets 30 principal components of scaled genes, and scanpy's graph."""
    sets = {name: log_normalised(ad.read_h5ad(data / f"{name}.h5ad")) for name in REAL_SETS}
    for adata in sets.values():
        sc.pp.scale(adata, max_value=10)
        sc.pp.pca(adata, n_comps=30)
    bundled = sets["pbmc68k_reduced"] = sc.datasets.pbmc68k_reduced()
    bundled.obs["label"] = bundled.obs["bulk_labels"]
    for adata in sets.values():
        sc.pp.neighbors(adata)
    return sets


def labelled_sets(data: Path) -> Iterator[tuple[str, ad.AnnData]]:
    """Yield each labelled set, with coordinates and scanpy's graph. Its genes stay as they are.

    The coordinates are at most 50 columns of its PCA, or `X` if that has at most 60, or else a new PCA.
    """
    for path in [*(data / f"{name}.h5ad" for name in REAL_SETS), *sorted(data.glob("annotated/*.h5ad"))]:
        adata = ad.read_h5ad(path)
        adata = adata[adata.obs["label"].notna() & (adata.obs["label"] != "Ambiguous")].copy()
        if "X_pca" in adata.obsm:
            points = adata.obsm["X_pca"][:, :50].copy()
        else:
            points = np.asarray(adata.X) if adata.n_vars <= 60 else scanpy_pca(adata)
        adata.obsm = {"X_pca": points}
        yield path.stem, with_graph(adata)


def has_counts(adata: ad.AnnData) -> bool:
    """Tell whether `X` holds counts."""
    return adata.n_vars > 0 and sparse.issparse(adata.X) and bool((adata.X.data % 1 == 0).all())


def scanpy_pca(adata: ad.AnnData) -> np.ndarray:
    """Give 30 principal components of 2,000 scaled genes, as scanpy's tutorial does."""
    scratch = log_normalised(adata.copy()) if has_counts(adata) else adata.copy()
    sc.pp.scale(scratch, max_value=10)
    return sc.pp.pca(scratch.X, n_comps=30)


def hard(n_cells: int, seed: int = 0) -> ad.AnnData:
    """Simulate the hard coordinates, with the graph of `sc.pp.neighbors` where scanpy looks for it."""
    adata = ccv.datasets.simulate(n_cells, hard=True, random_state=seed)
    return with_graph(adata)


def with_graph(adata: ad.AnnData) -> ad.AnnData:
    """Store scanpy's default graph under its default keys, by our faster search."""
    ccv.pp.graph(adata, key_added="neighbors", progress=False)
    return adata


def simulated(n_cells: int, *, graph: bool = True) -> ad.AnnData:
    """Simulate six types of two subtypes each and one rare type, with 30 principal components."""
    adata = ccv.datasets.simulate(n_cells, 500, n_types=6, n_subtypes=2, n_rare=1, progress=False)
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.pca(adata, n_comps=30, svd_solver="covariance_eigh")
    if graph:
        sc.pp.neighbors(adata)
    return adata


def scanpy_leiden(adata: ad.AnnData, seed: int = 0, resolution: float = 1.0) -> None:
    """Cluster as scanpy's tutorials do."""
    sc.tl.leiden(adata, resolution=resolution, flavor="igraph", n_iterations=2, random_state=seed)
