import numpy as np
import pytest
from scipy.spatial.distance import pdist
from sklearn.decomposition import PCA
from sklearn.neighbors import NearestCentroid

import scclustval as ccv


def test_types_are_nested_rare_and_separable():
    adata = ccv.datasets.simulate(1000, 300, n_types=2, n_subtypes=2, n_rare=1, rare_fraction=0.04)
    assert adata.obs["label"].value_counts().tolist() == [240, 240, 240, 240, 40]
    assert adata.obs["type"].value_counts().tolist() == [480, 480, 40]
    assert (adata.X.data % 1 == 0).all()
    logged, labels = np.log1p(adata.X.toarray()), adata.obs["label"].cat.codes
    assert NearestCentroid().fit(logged[::2], labels[::2]).score(logged[1::2], labels[1::2]) > 0.9


def test_the_seed_alone_decides():
    one, two = (ccv.datasets.simulate(5000, n_jobs=n).X for n in (1, 2))
    assert (one != two).nnz == 0
    assert (one != ccv.datasets.simulate(5000, random_state=1).X).nnz > 0


def test_too_few_cells():
    with pytest.raises(ValueError, match="too few"):
        ccv.datasets.simulate(3, n_types=5)


def test_a_continuum_is_one_even_gradient():
    adata = ccv.datasets.simulate(1000, n_types=2, continuum=0.4)
    assert adata.obs["label"].value_counts().to_dict() == {"continuum": 400, "type0": 300, "type1": 300}
    gradual = adata[adata.obs["position"].notna()]
    assert set(gradual.obs["type"]) == {"continuum"}
    leading = PCA(1).fit_transform(np.log1p(gradual.X.toarray()))[:, 0]
    assert abs(np.corrcoef(leading, gradual.obs["position"])[0, 1]) > 0.95


def test_hard_data_has_the_stated_distances():
    adata = ccv.datasets.simulate(20_000, hard=True)
    centres = adata.to_df().groupby(adata.obs["label"], observed=True).mean()
    distances, is_sibling = pdist(centres), pdist(np.arange(18)[:, None] // 3) == 0
    assert distances[is_sibling].mean() == pytest.approx(6, rel=0.1)
    assert distances[~is_sibling].mean() == pytest.approx(21, rel=0.1)
    largest = adata.X[adata.obs["label"] == adata.obs["label"].mode()[0]]
    variances = PCA().fit(largest).explained_variance_
    assert variances[:2].mean() == pytest.approx(1 + 2**2, rel=0.15)
    assert variances[2:].mean() == pytest.approx(1, rel=0.05)
