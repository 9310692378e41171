import numpy as np
import pytest
from sklearn.neighbors import NearestCentroid

import scclustval as scv


def test_types_are_nested_rare_and_separable():
    adata = scv.datasets.simulate(1000, 300, n_types=2, n_subtypes=2, n_rare=1, rare_fraction=0.04)
    assert adata.obs["label"].value_counts().tolist() == [240, 240, 240, 240, 40]
    assert adata.obs["type"].value_counts().tolist() == [480, 480, 40]
    assert (adata.X.data % 1 == 0).all()
    logged, labels = np.log1p(adata.X.toarray()), adata.obs["label"].cat.codes
    assert NearestCentroid().fit(logged[::2], labels[::2]).score(logged[1::2], labels[1::2]) > 0.9


def test_the_seed_alone_decides():
    one, two = (scv.datasets.simulate(5000, n_jobs=n).X for n in (1, 2))
    assert (one != two).nnz == 0
    assert (one != scv.datasets.simulate(5000, random_state=1).X).nnz > 0


def test_too_few_cells():
    with pytest.raises(ValueError, match="too few"):
        scv.datasets.simulate(3, n_types=5)
