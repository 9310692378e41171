"""The clustering engine and ECC, against scanpy, igraph and ClustAssessPy."""

import random
from functools import partial
from pathlib import Path

import igraph
import numpy as np
from common import compare, main, real_sets, scanpy_leiden, seconds, simulated
from scipy import sparse

import scclustval as ccv
from scclustval._clustering.community import Clusterer, Method


def prebuilt(adjacency: sparse.csr_matrix) -> igraph.Graph:
    """Build the graph with each edge once, which is igraph at its fastest."""
    upper = sparse.triu(adjacency).tocoo()
    edges = np.column_stack([upper.row, upper.col])
    return igraph.Graph(adjacency.shape[0], edges, edge_attrs={"weight": upper.data.tolist()})


def quality(data: Path) -> None:
    resolutions = [0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0, 1.25, 1.5, 2.0]
    for name, adata in real_sets(data).items():
        ccv.tl.resolution_stability(adata, resolutions, progress=False, key_added="ours")
        modularity = ccv.get.table(adata, "ours", "runs").groupby("resolution")["quality"].mean().to_numpy()
        ecc = ccv.get.table(adata, "ours", "by_resolution")["ecc_mean"].to_numpy()
        graph, theirs = prebuilt(adata.obsp["connectivities"]), []
        random.seed(0)
        for resolution in resolutions:
            runs = [graph.community_leiden("modularity", "weight", resolution).membership for _ in range(30)]
            values = [graph.modularity(labels, "weight", resolution) for labels in runs]
            theirs.append((np.mean(values), ccv.metrics.ecc(runs).mean()))
        gaps = np.column_stack([modularity, ecc]) - theirs
        print(
            f"{name}: worst modularity gap {gaps[:, 0].min():+.5f}, worst ECC gap {abs(gaps[:, 1]).max():.3f}"
        )


def sweep(n_cells: int = 20_000, n_timed: int = 30) -> None:
    adata = simulated(n_cells)
    ours = partial(ccv.tl.seed_stability, adata, progress=False)
    ours(n_seeds=2)
    loop = seconds(lambda: [scanpy_leiden(adata, seed) for seed in range(n_timed)]) * 30 / n_timed
    compare(f"30 seeds, {n_cells:,} cells", seconds(ours, 3), f"sc.tl.leiden ({n_timed} calls timed)", loop)
    adjacency = adata.obsp["connectivities"]
    kernel, graph = Clusterer(adjacency, Method()), prebuilt(adjacency)
    one_run = seconds(lambda: [kernel(1.0, seed) for seed in range(10)]) / 10
    peer = seconds(lambda: [graph.community_leiden("modularity", "weight") for _ in range(10)]) / 10
    compare("one run, one thread", one_run, "community_leiden", peer)


def ecc() -> None:
    from ClustAssessPy import element_consistency

    rng, kernel = np.random.default_rng(0), Clusterer(simulated(100_000).obsp["connectivities"], Method())
    base = rng.integers(20, size=100_000)

    def noisy(share: float) -> list[np.ndarray]:
        return [np.where(rng.random(len(base)) < share, rng.permutation(base), base) for _ in range(100)]

    cases = {
        "Leiden runs": [kernel(1.0, seed).labels.astype(int) for seed in range(100)],
        "20 clusters, 10% of each run random": noisy(0.1),
        "20 clusters, unrelated runs": noisy(1),
    }
    for name, runs in cases.items():
        ours, theirs = partial(ccv.metrics.ecc, runs, progress=False), partial(element_consistency, runs)
        print(f"largest difference {np.abs(ours() - theirs()).max():.1e}")
        compare(name, seconds(ours, 7), "ClustAssessPy", seconds(theirs, 3))


if __name__ == "__main__":
    main(
        __doc__,
        quality=quality,
        sweep=sweep,
        large_sweep=lambda: sweep(100_000, 3),
        ecc=ecc,
    )
