"""The searches for a resolution, on graphs and algorithms whose answers are known."""

import numpy as np
import pytest

import scclustval as ccv
from tests.helpers import blobs


def cuts_at(*steps):
    """An algorithm that makes one more cluster above each of these resolutions."""

    def algorithm(graph, resolution, seed):
        n_cells = graph.shape[0]
        return np.arange(n_cells) * (1 + np.searchsorted(steps, resolution)) // n_cells

    return algorithm


def test_a_k_gets_the_middle_of_its_range(planted):
    ccv.tl.resolution_stability(
        planted, n_clusters=[2, 3, 4, 5], n_seeds=2, algorithm=cuts_at(0, 0.02, 0.5, 2)
    )
    chosen = ccv.get.table(planted, "resolution_stability", "search")["resolution"]
    assert chosen[1:3].tolist() == pytest.approx([0.1, 1], rel=0.2)


def test_a_k_that_only_a_later_seed_gives_is_sought_where_k_jumps_over_it(planted):
    def algorithm(graph, resolution, seed):
        return np.arange(130) % (2 if resolution < 0.4 else 3 if seed == 4 and resolution < 0.41 else 4)

    ccv.tl.resolution_stability(planted, n_clusters=[3, 4], n_seeds=5, algorithm=algorithm)
    search = ccv.get.table(planted, "resolution_stability", "search")
    assert (search["reached"].all(), search["resolution"][0]) == (True, pytest.approx(0.4, rel=0.01))


@pytest.mark.parametrize("recorded", [None, 3.0])
def test_a_narrow_range_that_gives_the_column_beats_a_wrong_record(recorded):
    adata = blobs([120])
    adata.obs["mine"] = np.arange(120) // 40
    adata.uns["mine"] = {"params": {"resolution": recorded}}
    ccv.tl.subsample_stability(adata, "mine", n_subsamples=1, algorithm=cuts_at(0.1, 0.35, 0.45, 0.6, 1.5))
    assert 0.35 < adata.uns["subsample_stability"]["params"]["resolution"] <= 0.45
