"""`assess` on real cells, on many cells, and on many types."""

from unittest import mock

import numpy as np

import scclustval as ccv
from scclustval._evidence import geometry
from tests.helpers import blobs


def test_real_blood_cells_beat_scanpys_own_clusters(pbmc):
    ccv.tl.assess(pbmc)
    lineages = pbmc.obs["bulk_labels"].astype(str).str.replace(r"^CD(4|8|56)\+.*", "T or NK", regex=True)
    ours, theirs = (ccv.metrics.jscore(lineages, pbmc.obs[column]) for column in ("assess_labels", "louvain"))
    assert pbmc.uns["assess"]["stable"]
    assert ours > theirs + 0.1


def test_hard_types_are_found_among_over_ten_thousand_cells():
    adata = ccv.datasets.simulate(10_500, hard=True)
    ccv.pp.graph(adata)
    ccv.tl.assess(adata, n_subsamples=4, n_seeds=2)
    assert ccv.metrics.jscore(adata.obs["label"], adata.obs["assess_fine"]) > 0.9


def test_the_gap_tests_grow_in_step_with_the_types():
    def n_tests(n_types):
        adata, rng = blobs([20] * n_types, n_features=30, spread=0), np.random.default_rng(0)
        adata.X += 3 * rng.normal(size=(n_types, 30)).repeat(20, axis=0)
        del adata.obsp["connectivities"]
        with mock.patch.object(geometry, "find_valley", wraps=geometry.find_valley) as find:
            ccv.tl.assess(adata, n_subsamples=2, n_seeds=2)
        assert adata.uns["assess"]["n_clusters"] == n_types
        return find.call_count

    assert n_tests(60) < 1.6 * 4 * n_tests(15)
