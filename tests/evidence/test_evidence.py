import igraph
import numpy as np
import pytest
from scipy import sparse
from scipy.stats import norm
from sklearn.metrics import matthews_corrcoef

import scclustval as ccv
from scclustval._advice.merging import are_disjoint
from scclustval._advice.rules import RULES
from scclustval._clustering.community import Clusterer, Method
from scclustval._core.labels import Labels
from scclustval._evidence.gaps import find_valley
from scclustval._evidence.gathering import absorb_strays, leaves_within, settle_leaves
from scclustval._evidence.geometry import Geometry
from scclustval._evidence.runs import SubsampleCounts
from scclustval._evidence.samples import BatchCounts
from scclustval._stability.subsamples import NestedRuns
from tests.helpers import blobs, same_partition


def is_gap(valley):
    return valley.depth > 0.5 and valley.p_value < 0.01


def two_gaussians(distance, sizes, seed=0, n_dimensions=10):
    rng = np.random.default_rng(seed)
    first, second = (rng.normal(size=(size, n_dimensions)) for size in sizes)
    second[:, 0] += distance
    return first, second


@pytest.mark.parametrize("distance", [2, 3, 4, 6])
def test_the_depth_is_that_of_the_mixtures_density(distance):
    def mass(centre):
        edges = distance * (centre + np.array([-1, 1]) / 6)
        return np.diff(norm.cdf(edges) + norm.cdf(edges - distance))[0]

    valley = find_valley(*two_gaussians(distance, (20_000, 20_000)))
    assert valley.depth == pytest.approx(1 - mass(0.5) / mass(0), abs=0.03)
    assert is_gap(valley) == (distance >= 4)


def test_the_p_value_is_the_binomial_tail():
    first, second = np.zeros((9, 2)), np.ones((7, 2))
    assert find_valley(first, second)[:2] == (1, pytest.approx(0.5**7))
    assert is_gap(find_valley(first, second))
    assert not is_gap(find_valley(first, second[:6]))
    assert find_valley(first, second[:2]) == find_valley(first, first) == (0, 1, 0)  # nothing to test


def test_a_cut_through_a_flat_density_is_significant_at_the_stated_rate():
    p_values = []
    for seed in range(200):
        points = np.random.default_rng(seed).uniform(size=(200, 5)) * [10, 1, 1, 1, 1]
        p_values.append(find_valley(points[points[:, 0] < 5], points[points[:, 0] >= 5]).p_value)
    assert np.mean(np.array(p_values) < 0.05) <= 0.07


def test_d_prime_is_the_mahalanobis_distance_whatever_the_leaves():
    first, second = two_gaussians(5, (3000, 1000))
    leaves = np.concatenate([first[:, 1] > 0, np.full(1000, 2)])
    geometry = Geometry(np.vstack([first, second]), sparse.identity(4000, format="csr"), leaves)
    assert geometry.d_prime((0, 1), (2,)) == pytest.approx(5, rel=0.03)


def test_the_axis_allows_for_a_gradient_that_runs_across_both_groups():
    first, second = two_gaussians(6, (3000, 3000), n_dimensions=2)
    shear = np.array([[1, 0], [2, 1]])
    points, leaves = np.vstack([first, second]) @ shear, np.arange(6000) // 3000
    covariance, shift = shear.T @ shear, np.array([6, 0])
    axis = np.linalg.solve(0.9 * covariance + 0.1 * np.trace(covariance) / 2 * np.eye(2), shift)
    d_prime = Geometry(points, sparse.identity(6000, format="csr"), leaves).d_prime((0,), (1,))
    assert d_prime == pytest.approx(axis @ shift / np.sqrt(axis @ covariance @ axis), rel=0.03)
    assert is_gap(find_valley(*np.split(points, 2)))


def test_two_arms_of_a_hairpin_have_no_gap_though_they_project_as_humps():
    along = np.linspace(-10, 10, 4000)
    points = np.column_stack([np.clip(along, -2, 2), np.maximum(np.abs(along), 2)])
    points += np.random.default_rng(0).normal(0, 0.1, points.shape)
    geometry = Geometry(points, sparse.eye(4000, k=1, format="csr"), np.arange(4000) // 200)
    halves = tuple(range(10)), tuple(range(10, 20))
    assert is_gap(geometry.valley(*halves))
    assert not is_gap(geometry.local_valley(*halves))


@pytest.mark.parametrize("n_clusters", [(2, 3), (7, 8)], ids=["across leaves", "inside leaves"])
def test_the_subsample_counts_equal_their_definitions(n_clusters):
    rng = np.random.default_rng(0)
    leaves = rng.integers(4, size=90)
    sweeps = [
        NestedRuns(np.where(rng.random(90) < 0.8, 2 * leaves + rng.integers(2, size=90), 8), labels)
        for labels in (np.array([rng.permutation(8) % k for k in n_clusters]) for _ in range(3))
    ]
    counts, in_a, in_b = (
        SubsampleCounts(sweeps, leaves, np.array([1, 3])),
        np.isin(leaves, (0, 3)),
        leaves == 1,
    )
    apart, best, jaccard, ecs = [], np.zeros((3, 2)), np.zeros((3, 2)), np.zeros(2)
    for s, (pieces, by_resolution) in enumerate(sweeps):
        drawn = pieces < 8
        for r, of_piece in enumerate(by_resolution):
            labels, a, b = of_piece[pieces[drawn]], in_a[drawn], in_b[drawn]
            apart += list((labels[a, None] != labels[b]).ravel()) * (1, 3)[r]
            clusters = [labels == cluster for cluster in set(labels)]
            best[s, r] = max(abs(matthews_corrcoef(a[a | b], c[a | b])) for c in clusters)
            jaccard[s, r] = max((a & c).sum() / (a | c).sum() for c in clusters)
            ecs[r] += ccv.metrics.ecs(a, labels)[a].sum()
    assert counts.recovered((0, 3)).ecs == pytest.approx(ecs)
    assert counts.apart((0, 3), (1,)) == pytest.approx(np.mean(apart))
    assert counts.best_matches((0, 3), (1,)) == pytest.approx(best.max(axis=1))
    assert counts.recovered((0, 3)).jaccard == pytest.approx(np.median(jaccard, axis=0))


def test_a_sweep_regroups_one_fine_run_and_reports_true_modularity():
    graph = blobs([60, 40, 30], spread=3).obsp["connectivities"]
    clusterer, dense = Clusterer(graph, Method()), graph.toarray()
    pieces = clusterer(6, 1).labels
    for resolution, run in zip((0.3, 2), clusterer.sweep([0.3, 2], 1, finest=6), strict=True):
        assert len(set(zip(pieces, run.labels, strict=True))) == len(set(pieces))
        gain = dense - resolution * np.outer(dense.sum(1), dense.sum(1)) / dense.sum()
        assert run.quality == pytest.approx(gain[run.labels[:, None] == run.labels].sum() / dense.sum())


def test_strays_follow_their_edges_before_their_position():
    labels, points = np.repeat([0, 1, 2, 3], [6, 5, 1, 1]), np.repeat([0.0, 10, 1, 9], [6, 5, 1, 1])[:, None]
    graph = sparse.csr_matrix(([1.0], ([11], [8])), shape=(13, 13))
    assert same_partition(absorb_strays(labels, points, graph), np.repeat([0, 1], [6, 7]))


def test_assortativity_is_igraphs_and_its_error_that_of_random_labels():
    adata = blobs([150, 100], spread=2)
    graph = (adata.obsp["connectivities"] > 0).astype(float)
    labels, rng = adata.obs["truth"].cat.codes.to_numpy(), np.random.default_rng(0)
    found = Geometry(adata.X, graph, labels).assortativity((0,), (1,))
    reference = igraph.Graph.Adjacency(graph.toarray().astype(int).tolist(), mode="undirected")
    assert found.value == pytest.approx(reference.assortativity_nominal(labels.tolist()))
    shuffled = [reference.assortativity_nominal(rng.permutation(labels).tolist()) for _ in range(300)]
    assert found.error == pytest.approx(np.std(shuffled), rel=0.15)


def test_clusters_of_whole_leaves_get_those_leaves_back():
    rng = np.random.default_rng(0)
    fine, points = rng.integers(6, size=200), rng.normal(size=(200, 2))
    assert np.array_equal(leaves_within(np.array([2, 0, 1, 0, 2, 1])[fine], fine, points), fine)


def test_batch_overlap():
    counts = {0: [90, 10, 0], 1: [0, 50, 50], 2: [30, 0, 0], 3: [0, 2, 0], 4: [2, 0, 0]}
    leaves = np.repeat(list(counts), [sum(row) for row in counts.values()])
    batches = BatchCounts(
        leaves, Labels(np.concatenate([np.repeat(range(3), row) for row in counts.values()]), "abc")
    )
    overall = np.sum(list(counts.values()), axis=0) / len(leaves)
    assert batches.overlap((0,), (1,)) == pytest.approx(0.1 / (overall[1] + overall[2]))
    assert are_disjoint(batches, (1,), (2,), RULES)
    assert not are_disjoint(batches, (0,), (2,), RULES)
    assert not are_disjoint(batches, (3,), (4,), RULES)  # four cells can differ so by chance


def test_a_graph_of_very_many_islands_is_warned_about_and_capped():
    islands = np.arange(2000) // 5
    graph = sparse.csr_matrix(islands[:, None] == islands, dtype=float)
    with pytest.warns(UserWarning, match="400 clusters.*near-duplicates"):
        leaves = settle_leaves(islands, islands[:, None] * 1.0, graph)
    assert same_partition(leaves, np.minimum(islands, 299))
