import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.cluster.hierarchy import linkage, to_tree

import scclustval as ccv
from scclustval.metrics import Hierarchy, agreement, ecc, ecs
from tests.helpers import ecs_by_definition, one_hot

rng = np.random.default_rng(0)
POINTS, FLAT, SOFT = rng.normal(size=(150, 3)), rng.integers(4, size=150), rng.random((150, 5)) ** 4


def node_memberships(tree, r=1.0):
    columns = []

    def visit(node, depth):
        height = 0 if node.is_leaf() else 1 + max(visit(node.left, depth + 1), visit(node.right, depth + 1))
        columns.append(np.isin(range(len(tree) + 1), node.pre_order()) * np.exp(r * depth / (depth + height)))
        return height

    visit(to_tree(tree), 0)
    return np.transpose(columns)


def test_equals_clustassess(reference):
    given, expected = reference["inputs"], reference["ClustAssess"]
    trees = [Hierarchy(linkage(given["X"], method)) for method in ("average", "complete")]
    exact = {"atol": 1e-8, "rtol": 0}
    assert_allclose(
        ecs(given["overlap_a"], given["overlap_b"]), expected["ecs_overlap_a_vs_overlap_b"], **exact
    )
    assert_allclose(ecs(given["overlap_a"], given["truth"]), expected["ecs_overlap_a_vs_truth"], **exact)
    assert_allclose(ecs(*trees), expected["ecs_average_vs_complete_linkage"], **exact)


@pytest.mark.parametrize("k", [4, 200])
def test_one_hot_memberships_equal_flat_labels(k):
    a, b = np.random.default_rng(1).integers(k, size=(2, 600))
    assert_allclose(ecs(one_hot(a), sparse.csc_matrix(one_hot(b))), ecs(a, b), atol=1e-12)


def test_any_mix_equals_the_definition():
    tree = linkage(POINTS, "single")
    forms = [FLAT, SOFT, Hierarchy(tree, r=2.5)]
    dense = [one_hot(FLAT), SOFT / SOFT.sum(1, keepdims=True), node_memberships(tree, 2.5)]
    ab, ac, bc = (ecs_by_definition(dense[i], dense[j], 0.7) for i, j in [(0, 1), (0, 2), (1, 2)])
    assert_allclose(agreement(forms[0], forms[1:], alpha=0.7), (ab + ac) / 2)
    assert_allclose(ecc(forms, weights=[2, 1, 1], alpha=0.7), (1 + 2 * ab + 2 * ac + bc) / 6)


def test_unscaled_rows_as_in_clusim():
    assert_allclose(ecs(SOFT, FLAT, scale_rows=False), ecs_by_definition(SOFT, one_hot(FLAT)))


def test_a_missing_label_removes_the_cell_from_the_tree():
    points = np.array([[0.0], [1], [3], [10], [14], [30]])
    with pytest.warns(UserWarning, match="1 of 6"):
        scores = ecs(Hierarchy(linkage(points, "single")), [0, None, 0, 1, 1, 2])
    without = node_memberships(linkage(np.delete(points, 1, 0), "single"))
    assert_allclose(scores, np.insert(ecs_by_definition(without, one_hot([0, 0, 1, 1, 2])), 1, np.nan))


def test_tl_reads_memberships_from_obsm(planted):
    planted.obsm["soft"] = SOFT[: planted.n_obs]
    ccv.tl.ecs(planted, "soft", "truth")
    assert_allclose(planted.obs["ecs"], ecs(planted.obsm["soft"], planted.obs["truth"]), rtol=1e-6)
    assert ccv.pl.ecs(planted, show=False).get_xlabel() == "ECS"


def test_bad_input():
    with pytest.raises(ValueError, match="negative"):
        ecs(-SOFT, FLAT)
    with pytest.raises(ValueError, match="linkage"):
        Hierarchy(np.array([[0.0, 7, 1, 2]]))
    with pytest.raises(ValueError, match="fcluster"):
        Hierarchy(np.zeros((200_000, 4)))
    with pytest.raises(ValueError, match="limit"):
        ecs(sparse.identity(20_000, format="csr"), np.arange(20_000))


def test_the_limit_on_memberships_counts_clusters_and_not_cells():
    labels = np.arange(10_001) % 2
    assert_allclose(ecs(one_hot(labels), labels), 1)
    with pytest.raises(ValueError, match="10,001 clusters"):
        ecs(np.ones((2, 10_001)), [0, 1])
