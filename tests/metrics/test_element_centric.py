from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from scclustval import metrics
from tests.helpers import ecs_by_definition, one_hot

pytestmark = pytest.mark.xdist_group("ecc")  # so that one process compiles the kernels


@pytest.fixture(autouse=True, params=["tables", "kernels"])
def _either_way(request, monkeypatch):
    if request.param == "kernels":
        monkeypatch.setattr("scclustval.metrics._pairwise._WORK_WORTH_KERNELS", 0)


def test_equals_clustassess(reference):
    given, expected = reference["inputs"], reference["ClustAssess"]
    truth, partitions = given["truth"], given["partitions"]
    exact = {"atol": 1e-9, "rtol": 0}
    assert_allclose([metrics.ecs(truth, p) for p in partitions], expected["ecs_truth_vs_partitions"], **exact)
    assert_allclose(metrics.ecc(partitions), expected["ecc"], **exact)
    assert_allclose(metrics.ecc(partitions, weights=given["weights"]), expected["weighted_ecc"], **exact)
    assert_allclose(metrics.agreement(truth, partitions), expected["agreement_with_truth"], **exact)


@pytest.mark.parametrize("ks", [(1, 5, 5), (3, 7, 2), (60, 4, 300)])
def test_equals_the_affinity_definition(ks):
    rng = np.random.default_rng(0)
    partitions = [rng.integers(k, size=700) for k in ks]
    pairs = {
        (i, j): ecs_by_definition(one_hot(partitions[i]), one_hot(partitions[j]))
        for i, j in combinations(range(3), 2)
    }
    matrix = metrics.ecs_matrix(partitions)
    for (i, j), expected in pairs.items():
        assert_allclose(metrics.ecs(partitions[i], partitions[j]), expected, atol=1e-12)
        assert matrix[i, j] == matrix[j, i] == pytest.approx(expected.mean())
    assert_allclose(metrics.ecc(partitions), np.mean(list(pairs.values()), axis=0), atol=1e-12)


@pytest.mark.parametrize("noise", [0.002, 0.1, 0.5, 1])
def test_many_partitions_on_any_number_of_threads(noise):
    rng = np.random.default_rng(0)
    related = rng.integers(12, size=3000) // rng.integers(1, 4, size=(30, 1))
    partitions = np.where(rng.random(related.shape) < noise, rng.integers(9, size=related.shape), related)
    expected = np.mean([metrics.ecs(a, b) for a, b in combinations(partitions, 2)], axis=0)
    assert_allclose(metrics.ecc(partitions, n_jobs=2), expected)
    assert np.array_equal(metrics.ecc(partitions, n_jobs=1), metrics.ecc(partitions, n_jobs=2))


def test_very_many_clusters_need_no_dense_table():
    cells = np.arange(200_000)
    assert (metrics.ecs(cells, cells // 2) == 0.5).all()
    assert (metrics.ecc([cells, cells // 2]) == 0.5).all()


def test_a_single_run_has_no_consistency():
    assert np.isnan(metrics.ecc([[0, 1, 1]])).all()
    assert (metrics.ecc([[0, 1, 1]], weights=[2]) == 1).all()


def test_series_are_aligned_by_index():
    a, b = pd.Series([0, 0, 1], list("xyz")), pd.Series([7, 5, 5], list("zyx"))
    assert (metrics.ecs(a, b) == 1).all()
    with pytest.raises(ValueError, match="cannot be aligned"):
        metrics.ecs(a, b.rename({"z": "w"}))


def test_missing_labels_are_left_out():
    with pytest.warns(UserWarning, match="2 of 5 cells") as caught:
        scores = metrics.ecs(["a", "a", None, "b", "b"], [0, 0, 0, 1, np.nan])
    assert [warning.filename for warning in caught] == [__file__]
    assert_allclose(scores, [1, 1, np.nan, 1, np.nan])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: metrics.ecs([0, 1], [0, 1, 2]), "2 cells but `b` has 3"),
        (lambda: metrics.ecs([], []), "one label per cell"),
        (lambda: metrics.ecs([0, np.inf], [0, 1]), "infinite"),
        (lambda: metrics.ecs([None, None], [0, 1]), "Every cell"),
        (lambda: metrics.ecc([]), "empty"),
        (lambda: metrics.ecc([0, 1, 1]), "one label per cell"),
        (lambda: metrics.ecc([[0], [0]], weights=[1]), "2 partitions"),
        (lambda: metrics.ecc([[0], [0]], weights=[1, -1]), "must count"),
        (lambda: metrics.merge_partitions([[0]], ecs_threshold=2), "from 0 to 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_merging_ignores_cluster_names():
    merged = metrics.merge_partitions([[0, 1, 1], list("aab"), [9, 9, 3]])
    assert merged.weights.tolist() == [2, 1]
    assert [p.tolist() for p in merged.partitions] == [list("aab"), [0, 1, 1]]


def test_merging_does_not_chain():
    left, middle, right = (np.arange(100) < edge for edge in (50, 52, 55))
    threshold = metrics.ecs(middle, right).mean()
    assert metrics.ecs(left, right).mean() < threshold < metrics.ecs(left, middle).mean()
    merged = metrics.merge_partitions([left, middle, middle, right], ecs_threshold=threshold)
    assert merged.weights.tolist() == [3, 1]
    assert np.array_equal(merged.partitions, [middle, right])
    everything = metrics.merge_partitions([left, middle, right], ecs_threshold=0.5)
    assert np.array_equal(everything.partitions, [middle])
