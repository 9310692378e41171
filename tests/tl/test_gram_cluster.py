import numpy as np
import pytest
from anndata import AnnData

import scclustval as ccv
from tests.helpers import same_partition


def wide(sizes, seed=0, n_features=2000, effect=0.5):
    rng, truth = np.random.default_rng(seed), np.arange(len(sizes)).repeat(sizes)
    means = rng.normal(0, effect, (len(sizes), n_features))
    return AnnData(means[truth] + rng.normal(size=(len(truth), n_features))), truth


@pytest.mark.parametrize("criterion", ["hockey_stick", "bic"])
@pytest.mark.parametrize("sizes", [[10, 10], [20, 20, 20], [40, 25, 15, 10], [15] * 6])
def test_recovers_planted_clusters(sizes, criterion):
    adata, truth = wide(sizes)
    ccv.tl.gram_cluster(adata, criterion=criterion)
    assert same_partition(adata.obs["gram_cluster"], truth)


@pytest.mark.parametrize("criterion", ["hockey_stick", "bic"])
@pytest.mark.parametrize("n_cells", [20, 60, 150])
def test_noise_is_one_cluster(n_cells, criterion):
    for seed in range(3):
        adata, _ = wide([n_cells], seed)
        ccv.tl.gram_cluster(adata, criterion=criterion)
        assert adata.uns["gram_cluster"]["n_clusters"] == 1


def test_cells_outside_the_sample_are_assigned():
    adata, truth = wide([200, 150, 100])
    ccv.tl.gram_cluster(adata, max_cells=80)
    assert same_partition(adata.obs["gram_cluster"], truth)


@pytest.mark.parametrize("values", [np.eye(3).repeat([5, 5, 1], axis=0), np.eye(2), np.arange(8.0)[:, None]])
@pytest.mark.filterwarnings("ignore:The Gram matrix expects logged values")
def test_duplicates_singletons_and_zero_variances_stay_finite(values):
    adata = AnnData(values)
    for n_clusters in (None, *range(1, len(values))):
        ccv.tl.gram_cluster(adata, n_clusters=n_clusters)
        assert np.isfinite(ccv.get.table(adata, "gram_cluster", "criterion")).all(axis=None)
        assert n_clusters in (None, adata.obs["gram_cluster"].nunique())


def test_constant_data_is_refused():
    with pytest.raises(ValueError, match="constant"):
        ccv.tl.gram_cluster(AnnData(np.ones((5, 9))))
