"""The Leiden kernel and the neighbour search beside the fastest libraries, and the time to start."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import anndata as ad
import numpy as np
import scanpy as sc
from common import hard, main, seconds, with_graph
from scipy import sparse
from sklearn.neighbors import NearestNeighbors

import scclustval as ccv
from scclustval._clustering import Clusterer, Method
from scclustval._core import Threads
from scclustval._graphs import Search, find_neighbors

FIRST_CALL = """
import sys, time, anndata
adata, start = anndata.read_h5ad(sys.argv[1]), time.perf_counter()
import scclustval
scclustval.tl.assess(adata, progress=False)
print(time.perf_counter() - start)
"""


def race(name: str, graph: sparse.csr_matrix, n_runs: int, n_rounds: int = 5) -> None:
    """Time runs on a prepared graph. The peers give a run both cores, and we give each core a run."""
    import cluster_libreville
    import networkit

    upper = sparse.triu(graph).tocoo()
    theirs = networkit.Graph(graph.shape[0], weighted=True)
    theirs.addEdges((upper.data.astype(float), (upper.row.astype(np.uint64), upper.col.astype(np.uint64))))
    kernel = Clusterer(graph, Method())

    def by_networkit(_: int) -> np.ndarray:
        found = networkit.community.ParallelLeiden(theirs, iterations=2).run().getPartition()
        return np.unique(found.getVector(), return_inverse=True)[1]

    def ours(seed: int) -> np.ndarray:
        return kernel(1.0, seed).labels

    contenders: dict[str, Callable[[], list[np.ndarray]]] = {
        "ours": lambda: list(Threads().map(ours, range(n_runs), "")),
        "ours, one core": lambda: list(map(ours, range(n_runs))),
        "NetworKit": lambda: list(map(by_networkit, range(n_runs))),
        "libreville": lambda: [
            cluster_libreville.leiden(graph, seed=s, n_iterations=2) for s in range(n_runs)
        ],
    }
    times, runs = {contender: [] for contender in contenders}, {}
    for _ in range(n_rounds):  # taking turns, so that a slow spell of the machine hits all alike
        for contender, run in contenders.items():
            start = time.perf_counter()
            runs[contender] = run()
            times[contender].append((time.perf_counter() - start) / n_runs)
    print(name)
    for contender, found in runs.items():
        taken = np.median(times[contender])
        quality = np.mean([cluster_libreville.modularity(graph, labels.astype(np.int32)) for labels in found])
        print(f"  {contender}: {taken:.3f} s a run, modularity {quality:.4f}", flush=True)


def leiden(data: Path) -> None:
    Clusterer(hard(500).obsp["connectivities"], Method())(1.0, 0)  # loads the kernels
    for name, path in (
        ("10,000 blood cells", "annotated/hao_pbmc"),
        ("60,000 by cytometry", "large/spectre_flow_bm"),
    ):
        race(name, with_graph(ad.read_h5ad(data / f"{path}.h5ad")).obsp["connectivities"], 8)
    race("100,000 hard cells", hard(100_000).obsp["connectivities"], 4)


def leiden_million() -> None:
    race("1,000,000 hard cells", hard(1_000_000).obsp["connectivities"], 2, n_rounds=1)


def neighbours() -> None:
    import faiss
    import hnswlib

    points, k = ccv.datasets.simulate(100_000, hard=True).X, 32
    true = NearestNeighbors(n_neighbors=k).fit(points).kneighbors(points[:500], return_distance=False)

    def by_hnswlib() -> np.ndarray:
        index = hnswlib.Index("l2", points.shape[1])
        index.init_index(len(points), ef_construction=60)
        index.add_items(points)
        index.set_ef(50)
        return index.knn_query(points, k)[0]

    def by_faiss() -> np.ndarray:
        index = faiss.index_factory(points.shape[1], "IVF600,Flat")
        index.train(points[:24_000])
        index.add(points)
        index.nprobe = 20
        return index.search(points, k)[1]

    def ours() -> np.ndarray:
        return find_neighbors(points, k, Search(), Threads()).indices

    find_neighbors(points[:1000], k, Search(exact=False), Threads())  # loads the kernels
    for search in (ours, by_faiss, by_hnswlib):
        found: list[np.ndarray] = []
        taken = seconds(lambda: found.append(search()))  # noqa: B023
        recall = (found[0][:500, :, None] == true[:, None]).any(axis=2).mean()
        print(f"{search.__name__}: {taken:.1f} s, recall {recall:.3f}", flush=True)


def start_up() -> None:
    """Time the import and the first `assess` of a process, with an empty cache of kernels and a full one."""
    compileall.compile_dir(Path(ccv.__file__).parent, quiet=1)  # as pip does
    with tempfile.TemporaryDirectory() as folder:
        sc.datasets.pbmc68k_reduced().write_h5ad(cells := Path(folder) / "cells.h5ad")
        command, environment = (
            [sys.executable, "-c", FIRST_CALL, cells],
            os.environ | {"NUMBA_CACHE_DIR": folder},
        )
        first, *later = (float(subprocess.check_output(command, env=environment)) for _ in range(4))
    print(f"first call {first:.1f} s, later ones {np.median(later):.2f} s", flush=True)


if __name__ == "__main__":
    main(__doc__, leiden=leiden, leiden_million=leiden_million, neighbours=neighbours, start_up=start_up)
