"""Gaps, distances and edges between groups of cells."""

import igraph
import numpy as np
import pytest
from scipy import sparse
from scipy.stats import norm

from scclustval._evidence.gaps import find_valley
from scclustval._evidence.geometry import Geometry
from tests.helpers import blobs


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


def test_assortativity_is_igraphs_and_its_error_that_of_random_labels():
    adata = blobs([150, 100], spread=2)
    graph = (adata.obsp["connectivities"] > 0).astype(float)
    labels, rng = adata.obs["truth"].cat.codes.to_numpy(), np.random.default_rng(0)
    assortativity = Geometry(adata.X, graph, labels).assortativity((0,), (1,))
    reference = igraph.Graph.Adjacency(graph.toarray().astype(int).tolist(), mode="undirected")
    assert assortativity.value == pytest.approx(reference.assortativity_nominal(labels.tolist()))
    shuffled = [reference.assortativity_nominal(rng.permutation(labels).tolist()) for _ in range(300)]
    assert assortativity.error == pytest.approx(np.std(shuffled), rel=0.15)
