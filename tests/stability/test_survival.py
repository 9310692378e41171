"""How a cluster is looked for in other clusterings."""

import numpy as np

from scclustval._stability.survival import find_again


def test_a_cluster_is_sought_at_every_resolution_and_either_joins_another_or_falls_apart():
    codes = np.array([0, 0, 0, 0, 0, 0, 1, 1, 2, 2, 2, 2, -1])
    coarse = np.array([0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 2, 2, 1])
    fine = np.array([0, 0, 0, 1, 1, 1, 2, 3, 4, 5, 6, 7, 7])
    matches = find_again(codes, [coarse, fine])
    np.testing.assert_allclose(matches.jaccard, [[6 / 8, 2 / 8, 2 / 4], [3 / 6, 1 / 2, 1 / 4]])
    np.testing.assert_allclose(matches.ecs, [6 / 8] * 6 + [2 / 8] * 2 + [2 / 4] * 4)
    assert (list(matches.joins), list(find_again(codes, [coarse]).joins)) == ([1, -1, -1], [1, 0, -1])


def test_a_cluster_joins_only_one_that_lies_mostly_with_it():
    codes = np.repeat([0, 1, 2, 3], [100, 20, 10, 6])
    other = np.repeat([0, 1, 2, 1, 2], [60, 30, 10, 30, 6])  # 1 and 2 with a third of 0; 3 with a tenth of 0
    assert list(find_again(codes, [other]).joins) == [-1, 2, 1, -1]
