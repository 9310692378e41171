import os
import subprocess
import sys
from itertools import groupby

import igraph
import numba
import numpy as np
import pytest
import scanpy as sc
from scipy import sparse
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

import scclustval as ccv
from scclustval._clustering import steps
from scclustval._clustering.algorithms import ALGORITHMS
from scclustval._clustering.community import Clusterer, Method
from scclustval._clustering.steps import LARGE_GRAPH, new_scratch
from scclustval._core.jit import uint64
from scclustval._core.matrices import as_adjacency
from tests.helpers import same_partition


def cluster(graph, resolution=1.0, seed=0, **method):
    return Clusterer(as_adjacency(graph, "graph"), Method(**method))(resolution, seed)


def random_graph(seed, n=80):
    rng = np.random.default_rng(seed)
    return sparse.csr_matrix(rng.random((n, n)) * (rng.random((n, n)) < 2 / n))


def is_connected_within(graph, labels):
    return connected_components(graph.multiply(labels[:, None] == labels) > 0)[0] == len(set(labels))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(("objective", "resolution"), [("modularity", 1.0), ("cpm", 0.5)])
def test_finds_a_ring_of_cliques(algorithm, objective, resolution):
    graph = np.kron(np.eye(6), 1 - np.eye(8))
    for first in range(0, 48, 8):
        graph[first, first - 1] = graph[first - 1, first] = 1
    run = cluster(graph, resolution, algorithm=algorithm, objective=objective)
    assert same_partition(run.labels, np.arange(48) // 8)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_reaches_the_known_optimum_of_the_karate_club(algorithm):
    graph = igraph.Graph.Famous("Zachary")
    best = graph.community_optimal_modularity().modularity
    runs = [cluster(graph.get_adjacency_sparse(), seed=seed, algorithm=algorithm) for seed in range(20)]
    assert max(run.quality for run in runs) == pytest.approx(best)


@pytest.mark.parametrize("objective", ["modularity", "cpm"])
@pytest.mark.parametrize("use_weights", [True, False])
def test_quality_equals_the_definition_with_loops_and_asymmetry(objective, use_weights):
    graph = 7 * (random_graph(0) + sparse.identity(80) * 0.1)
    labels, quality = cluster(graph, 0.3, objective=objective, use_weights=use_weights)
    dense = graph.toarray() if use_weights else graph.toarray() > 0
    dense = (1.0 * dense + dense.T) / 2
    expected = np.outer(dense.sum(0), dense.sum(0)) / dense.sum() if objective == "modularity" else 1
    assert quality == pytest.approx(
        ((dense - 0.3 * expected) * (labels[:, None] == labels)).sum() / dense.sum()
    )


def test_refinement_moves_the_cells_that_plain_louvain_leaves_misplaced(bundled):
    graph = bundled.obsp["connectivities"]
    for seed in range(5):
        plain, refined = (
            cluster(graph, seed=seed, algorithm=name, n_iterations=1)
            for name in ("louvain", "louvain_refined")
        )
        assert refined.quality > plain.quality


@pytest.mark.parametrize("resolution", [0.2, 1.0, 5.0])
def test_leiden_clusters_are_connected(bundled, resolution):
    for seed in range(15):
        for graph in (random_graph(seed), bundled.obsp["connectivities"]):
            assert is_connected_within(graph, cluster(graph, resolution, seed, n_iterations=1).labels)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_iterating_to_convergence_ends_and_never_loses(algorithm):
    tied = igraph.Graph.Lattice([12, 12]).get_adjacency_sparse(), np.ones((20, 20)), np.eye(3)
    for graph in (*tied, random_graph(1), random_graph(2) * 1e-60, random_graph(3) * 1e60):
        once = cluster(graph, algorithm=algorithm, n_iterations=1)
        assert cluster(graph, algorithm=algorithm, n_iterations=-1).quality >= once.quality - 1e-7


def test_is_as_good_as_igraph(bundled):
    graph = bundled.obsp["connectivities"]
    peer = igraph.Graph.Weighted_Adjacency(graph, mode="max")
    theirs = [peer.community_leiden("modularity", weights="weight").modularity for _ in range(30)]
    assert np.mean([cluster(graph, seed=seed).quality for seed in range(30)]) > np.mean(theirs) - 0.002


def test_isolated_cells_stay_alone_and_labels_go_by_size():
    labels = cluster(block_diag(np.zeros((2, 2)), np.ones((3, 3)), np.ones((5, 5)))).labels
    assert labels.tolist() == [2, 3, 1, 1, 1, 0, 0, 0, 0, 0]
    assert labels.dtype == np.uint8


@pytest.mark.filterwarnings("ignore:.*igraph")
@pytest.mark.parametrize("flavor", ["igraph", "leidenalg"])
def test_library_flavors_match_scanpy(pbmc, flavor):
    n_jobs = 2 if flavor == "igraph" else 1  # processes are slow to start, and serve both alike
    ccv.tl.resolution_stability(pbmc, [2.0], n_seeds=3, flavor=flavor, random_state=5, n_jobs=n_jobs)
    theirs = []
    for seed in (5, 6, 7):
        sc.tl.leiden(pbmc, resolution=2.0, flavor=flavor, n_iterations=2, random_state=seed)
        theirs.append(pbmc.obs["leiden"].copy())
        assert same_partition(
            cluster(pbmc.obsp["connectivities"], 2.0, seed, flavor=flavor).labels, theirs[-1]
        )
    by_resolution = ccv.get.table(pbmc, "resolution_stability", "by_resolution")
    assert by_resolution["ecc_mean"].item() == pytest.approx(ccv.metrics.ecc(theirs).mean())


def test_another_process_gives_the_same_labels_even_without_a_writable_cache(tmp_path):
    sparse.save_npz(tmp_path / "graph.npz", random_graph(0))
    script = """
import numba, sys
from scipy import sparse
compile = numba.njit
def refuse_cache(*args, **options):
    if options.get("cache"):
        raise RuntimeError("cannot cache function: no locator available")
    return compile(*args, **options)
numba.njit = refuse_cache
from scclustval._clustering.community import Clusterer, Method
print(Clusterer(sparse.load_npz(sys.argv[1]), Method())(1.0, 3).labels.tolist())
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path / "graph.npz"],
        env=os.environ | {"PYTHONHASHSEED": "1"},
        text=True,
    )
    assert printed.strip() == str(cluster(random_graph(0), seed=3).labels.tolist())


def test_a_head_start_compiles_leiden_for_a_first_run(tmp_path):
    sparse.save_npz(tmp_path / "graph.npz", random_graph(0))
    script = """
import sys
from scipy import sparse
from scclustval._clustering import algorithms
from scclustval._clustering.community import Clusterer, Method
from scclustval._runs.threads import Threads
with algorithms.head_start(Threads(2)):
    labels = Clusterer(sparse.load_npz(sys.argv[1]), Method())(1.0, 3).labels
print(len(algorithms.split_and_merge.stats.cache_misses), labels.tolist())
"""
    printed = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path / "graph.npz"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        text=True,
    )
    assert printed.strip() == f"0 {cluster(random_graph(0), seed=3).labels.tolist()}"


@pytest.mark.parametrize("layout", [sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize(
    ("array", "position", "value"),
    [
        ("indices", 3, 10**8),
        ("indices", 3, -1),
        ("indptr", 5, 10**8),
        ("indptr", -1, 10**8),
        ("indptr", 0, 2),
    ],
)
def test_a_malformed_graph_raises(planted, layout, array, position, value):
    graph = planted.obsp["connectivities"] = layout(planted.obsp["connectivities"])
    getattr(graph, array)[position] = value
    with pytest.raises(ValueError, match="malformed"):
        ccv.tl.seed_stability(planted)


@numba.njit
def order_nodes(n_nodes, scratch):
    steps._order_nodes(uint64(n_nodes), scratch)


@pytest.mark.parametrize("extra", [1, 4096, 5000])
@pytest.mark.parametrize("seed", range(3))
def test_a_large_graph_is_visited_once_and_block_by_block(extra, seed):
    n_nodes = LARGE_GRAPH + extra
    order_nodes(n_nodes, scratch := new_scratch(n_nodes, seed))
    assert np.array_equal(np.sort(scratch.order), np.arange(n_nodes))
    blocks = [block for block, _ in groupby(scratch.order // steps._BLOCK_NODES)]
    assert len(blocks) == len(set(blocks))
    assert blocks != sorted(blocks)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_large_graph_is_reordered_without_losing_its_cells(algorithm):
    rng, n_cells = np.random.default_rng(0), LARGE_GRAPH + 5000
    truth, cells = np.arange(n_cells) % 8, np.arange(n_cells).repeat(12)
    partners = (
        cells + 8 * rng.integers(1, n_cells // 8, len(cells)) + (rng.random(len(cells)) < 0.05)
    ) % n_cells
    graph = sparse.csr_matrix((np.ones(len(cells)), (cells, partners)))
    labels, quality = cluster(graph, algorithm=algorithm)
    assert ccv.metrics.jscore(truth, labels) > 0.999
    assert quality == pytest.approx(
        igraph.Graph(np.column_stack([cells, partners])).modularity(labels), abs=1e-4
    )
