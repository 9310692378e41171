import numpy as np
import pytest
import scanpy as sc
from anndata import AnnData
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

import scclustval as ccv
from scclustval._graphs.search import SearchSettings, find_neighbors
from scclustval._graphs.space import draw_cells, restrict, search_depth
from scclustval._runs.threads import Threads
from tests.helpers import blobs


@pytest.fixture
def small(reference):
    return AnnData(np.array(reference["inputs"]["X"]))


def graph(adata, **options):
    return ccv.pp.graph(adata, copy=True, **options).obsp["graph_connectivities"]


def test_snn_and_components_equal_clustassess(reference, small):
    edges, counts = (
        reference["ClustAssess"]["snn_k10_prune_1_15"],
        reference["ClustAssess"]["components_by_k"],
    )
    expected = sparse.csr_matrix((edges["weight"], (edges["i"], edges["j"])), (120, 120))
    assert abs(graph(small, n_neighbors=10, kind="snn", prune=1 / 15) - expected - expected.T).max() < 1e-12
    ccv.tl.knn_connectivity(small, map(int, counts))
    assert ccv.get.table(small, "knn_connectivity", "components")["n_components"].tolist() == list(
        counts.values()
    )


@pytest.mark.parametrize("kind", ["snn", "snn_monocle"])
def test_automatic_pruning_is_the_highest_that_adds_no_component(small, kind):
    ccv.pp.graph(small, kind=kind)
    pruned, whole = small.obsp["graph_connectivities"], graph(small, kind=kind, prune=0)
    assert (pruned != whole.multiply(whole > small.uns["graph"]["prune"])).nnz == 0
    assert connected_components(pruned)[0] == connected_components(whole)[0]
    assert connected_components(pruned > pruned.data.min())[0] > connected_components(whole)[0]


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "correlation", "manhattan"])
def test_knn_and_monocle_follow_their_definitions(small, metric):
    ranks = cdist(small.X, small.X, metric.replace("manhattan", "cityblock")).argsort(1).argsort(1)
    is_neighbor = ((ranks > 0) & (ranks < 8)).astype(int)
    direct, shared = is_neighbor | is_neighbor.T, is_neighbor @ is_neighbor.T
    assert_allclose(graph(small, n_neighbors=8, kind="knn", metric=metric).toarray(), direct)
    monocle = graph(small, n_neighbors=8, kind="snn_monocle", prune=0, metric=metric)
    assert_allclose(monocle.toarray(), direct * shared / (14 - shared))


@pytest.mark.xdist_group("umap")
@pytest.mark.usefixtures("uncompiled_pynndescent")
def test_the_umap_graph_is_scanpys_and_scanpy_takes_it(pbmc):
    sc.pp.neighbors(pbmc, n_neighbors=15, n_pcs=30)
    ccv.pp.graph(pbmc, n_pcs=30)
    assert abs(pbmc.obsp["graph_connectivities"] - pbmc.obsp["connectivities"]).max() < 1e-5
    assert abs(pbmc.obsp["graph_distances"] - pbmc.obsp["distances"]).max() < 1e-5
    sc.tl.leiden(pbmc, neighbors_key="graph", flavor="igraph", n_iterations=2)
    sc.tl.umap(pbmc, neighbors_key="graph", maxiter=20)
    assert pbmc.obs["leiden"].nunique() > 3


@pytest.mark.xdist_group("umap")
@pytest.mark.usefixtures("uncompiled_pynndescent")
def test_connectivity_of_recomputed_umaps(planted):
    ccv.tl.knn_connectivity(planted, [2, 20, 100], use_rep=["X", "umap"], n_seeds=2)
    table = ccv.get.table(planted, "knn_connectivity", "components")
    counts = table.pivot(index=["embedding", "seed"], columns="n_neighbors", values="n_components")
    assert counts.index.tolist() == [("X", 0), ("umap", 0), ("umap", 1)]
    assert counts[[20, 100]].to_numpy().tolist() == [[3, 1]] * 3
    assert "X_umap" not in planted.obsm


@pytest.mark.parametrize("kind", ["umap", "snn", "knn"])
def test_duplicate_cells_get_no_loops(kind):
    built = graph(AnnData(np.eye(2).repeat(30, axis=0)), kind=kind)
    assert not built.diagonal().any()
    assert connected_components(built)[0] == 2


@pytest.mark.parametrize("spread", [3, 1000], ids=["close", "far apart"])
def test_approximate_search_finds_most_neighbours_on_any_number_of_threads(spread):
    points = blobs([500] * 12, n_features=12, spread=spread).X + 1e5
    exact = find_neighbors(points, 15, SearchSettings(), Threads()).indices
    one, two = (find_neighbors(points, 15, SearchSettings(exact=False), Threads(n)).indices for n in (1, 2))
    assert np.array_equal(one, two)
    assert (one[:, :, None] == exact[:, None]).any(axis=2).mean() > 0.93


def test_approximate_search_fills_every_list_among_duplicates():
    points = np.random.default_rng(0).normal(size=(700, 3)).repeat([1] * 699 + [1500], axis=0)
    exact, approximate = (
        find_neighbors(points, 400, SearchSettings(exact=flag), Threads()) for flag in (True, False)
    )
    assert all(len(set(row)) == 400 for row in approximate.indices)
    assert np.isclose(approximate.distances, exact.distances).mean() > 0.7


def test_deepening_takes_the_nearest_within_two_hops_and_searches_where_there_are_too_few():
    points = np.vstack([np.random.default_rng(0).normal(size=(400, 4)), 50 + np.eye(4)])
    exact = find_neighbors(points, 12, SearchSettings(), Threads())
    known = exact.nearest(6).matrix().tolil()
    known[400:, :400] = 0
    known = (known + known.T).tocsr()
    approximate = find_neighbors(points, 12, SearchSettings(exact=False), Threads(), known)
    reach = (known @ known + known).toarray() > 0
    distances = np.where(reach | (reach.sum(axis=1, keepdims=True) < 12), cdist(points, points), np.inf)
    is_full = reach.sum(axis=1) >= 12
    assert_allclose(approximate.distances[is_full], np.sort(distances)[is_full, :12], rtol=1e-5)
    assert_allclose(approximate.distances[400:], exact.distances[400:], rtol=1e-5)


def test_one_deep_search_gives_a_subsamples_neighbours(bundled):
    points, cells = bundled.obsm["X_pca"], draw_cells(700, 0.8, seed=0)
    deep = find_neighbors(points, search_depth(15, 0.8, 700), SearchSettings(), Threads())
    direct = find_neighbors(points[cells], 15, SearchSettings(), Threads())
    assert np.array_equal(restrict(deep, cells, 15), direct)
    topped_up = restrict(deep.nearest(15), cells, 15).indices
    assert all(len(set(row)) == 15 and min(row) >= 0 for row in topped_up)
    second_hand = deep.indices[deep.indices[cells, :15], :15].reshape(len(cells), -1)
    assert (
        np.mean([np.isin(cells[row], near).all() for row, near in zip(topped_up, second_hand, strict=True)])
        > 0.97
    )


@pytest.mark.parametrize("offset", [0, 30, 1e4])
@pytest.mark.parametrize("step", [1e-9, 0.5])
def test_exact_search_holds_where_single_precision_or_ties_could_mislead(offset, step):
    points = np.round(np.random.default_rng(0).normal(size=(1500, 6)) / step) * step
    points[:700] += offset
    distances = find_neighbors(points, 10, SearchSettings(), Threads()).distances
    assert_allclose(distances, np.sort(cdist(points, points), axis=1)[:, :10], rtol=1e-6)
