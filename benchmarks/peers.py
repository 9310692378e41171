"""The Leiden kernel beside the fastest libraries, and the time to start."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import anndata as ad
import numpy as np
from common import hard, main, seconds, with_graph
from scipy import sparse

import scclustval as ccv
from scclustval._clustering.community import Clusterer, Method
from scclustval._runs.threads import Threads

COMMAND = (sys.executable, "-m", "scclustval", "assess")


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


def start_up() -> None:
    """Time the command on 400 cells, with an empty cache of kernels and then with a full one."""
    compileall.compile_dir(Path(ccv.__file__).parent, quiet=1)  # as pip does
    example = Path(__file__).parents[1] / "data" / "example.h5ad"
    for n_jobs in ("2", "2", "2", "1"):
        with tempfile.TemporaryDirectory() as folder:
            arguments = [*COMMAND, example, "--outdir", folder, "--n-jobs", n_jobs]
            environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
            command = partial(subprocess.run, arguments, env=environment, check=True, capture_output=True)
            first, later = seconds(command), seconds(command, 3)
        print(
            f"{n_jobs} cores: first {first:.1f} s, later {later:.1f} s; {first / later:.2f} times", flush=True
        )


if __name__ == "__main__":
    main(__doc__, leiden=leiden, leiden_million=leiden_million, start_up=start_up)
