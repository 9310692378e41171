import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

from scclustval import metrics


@st.composite
def cases(draw):
    """Three labelings, an order of the cells, and points with many ties."""
    n_cells = draw(st.integers(3, 40))
    labelings = draw(arrays(int, (3, n_cells), elements=st.integers(0, 5)))
    points = draw(arrays(int, (n_cells, 2), elements=st.integers(-3, 3)))
    return labelings, np.array(draw(st.permutations(range(n_cells)))), points


def renamed(labels):
    return np.array(list("qzaxbm"))[labels]


PER_CELL = {
    "ecs": lambda a, b, c: metrics.ecs(a, b),
    "ecc": lambda a, b, c: metrics.ecc([a, b, c]),
    "agreement": lambda a, b, c: metrics.agreement(c, [a, b]),
}


@pytest.mark.parametrize("name", PER_CELL)
@given(case=cases())
def test_element_centric_scores(name, case):
    (a, b, c), order, _ = case
    measure = PER_CELL[name]
    scores = measure(a, b, c)
    assert ((scores > 0) & (scores <= 1)).all()
    assert (measure(a, renamed(a), a) == 1).all()
    assert_allclose(measure(b, a, c), scores)
    assert_allclose(measure(renamed(a), b, c), scores)
    assert_allclose(measure(a[order], b[order], c[order]), scores[order])


@given(case=cases(), weights=st.lists(st.integers(1, 4), min_size=3, max_size=3))
def test_weights_stand_for_repeats(case, weights):
    expanded = case[0].repeat(weights, axis=0)
    assert_allclose(metrics.ecc(case[0], weights=weights), metrics.ecc(expanded))
    assert metrics.merge_partitions(expanded, ecs_threshold=0.8).weights.sum() == sum(weights)


@given(case=cases())
def test_soft_ecs(case):
    (labels, *_), order, points = case
    soft = np.exp(points)
    scores = metrics.ecs(soft, labels)
    assert_allclose(metrics.ecs(soft, 3 * soft[:, ::-1]), 1)
    assert_allclose(metrics.ecs(renamed(labels)[order], soft[order]), scores[order], atol=1e-12)


@given(case=cases())
def test_external_measures(case):
    (a, b, _), order, _ = case
    scores = metrics.compare(a, b)
    assert scores.drop(["ari", "ami", "vi"]).between(0, 1 + 1e-12).all()
    assert_allclose(metrics.compare(renamed(a)[order], b[order]), scores, atol=1e-9)
    symmetric = scores.index.drop(["f_score", "h_score"])
    assert_allclose(metrics.compare(b, a)[symmetric], scores[symmetric], atol=1e-9)


@pytest.mark.parametrize("metric", ["euclidean", "canberra", "binary"])
@given(case=cases())
def test_hplus(metric, case):
    (labels, *_), order, points = case
    assume(1 < len(set(labels)) < len(labels))
    exact = metrics.hplus(points, labels, metric=metric)
    assert 0 <= exact.gplus <= exact.value <= 1
    assert metrics.hplus(4 * points[order], renamed(labels)[order], metric=metric) == exact
    for method in ("binned", "hpe"):
        bounded = metrics.hplus(points, labels, metric=metric, method=method)
        assert bounded.lower <= exact.value <= bounded.upper
        assert bounded.lower <= bounded.value <= bounded.upper
