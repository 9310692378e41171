import numpy as np
import pytest
from anndata import AnnData
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from scipy.stats import zscore
from sklearn.decomposition import PCA

import scclustval as ccv


def by_definition(values, labels=None):
    scaled = zscore(values[:, np.ptp(values, axis=0) > 0], ddof=1)
    gram, n = scaled @ scaled.T / scaled.shape[1], len(values)
    matrix = np.column_stack([gram, np.diag(gram)])
    for i in range(n):
        others = [j for j in range(n) if j != i]
        peers = [j for j in others if labels is not None and labels[j] == labels[i]]
        matrix[i, i] = gram[peers or others, i].mean()
    return matrix


@pytest.fixture
def counts():
    adata = ccv.datasets.simulate(80, 700, n_types=3, n_rare=1)  # the rare type is a single cell
    values = adata.X.toarray().astype(float)
    values[:, :2] = [0, 0.1]
    adata.X = values
    return adata


def test_the_four_objects_of_the_paper():
    values = np.random.default_rng(0).normal(size=(4, 6))
    adata = AnnData(values)
    adata.obs["cluster"] = [1, 1, 2, 2]
    (g11, g12, g13, g14), (g21, g22, g23, g24), (g31, g32, g33, g34), (g41, g42, g43, g44) = (
        values @ values.T / 6
    )
    ccv.pp.gram(adata, standardize=False)
    expected = [
        [(g21 + g31 + g41) / 3, g12, g13, g14, g11],
        [g21, (g12 + g32 + g42) / 3, g23, g24, g22],
        [g31, g32, (g13 + g23 + g43) / 3, g34, g33],
        [g41, g42, g43, (g14 + g24 + g34) / 3, g44],
    ]
    assert_allclose(adata.obsm["X_gram"], expected)
    ccv.pp.gram(adata, standardize=False, groupby="cluster")
    expected = [
        [g21, g12, g13, g14, g11],
        [g21, g12, g23, g24, g22],
        [g31, g32, g43, g34, g33],
        [g41, g42, g43, g34, g44],
    ]
    assert_allclose(adata.obsm["X_gram"], expected)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("groupby", [None, "label"])
@pytest.mark.filterwarnings("ignore:The Gram matrix expects logged values")
def test_the_matrix_and_its_components_equal_a_dense_computation(counts, form, groupby):
    expected = by_definition(counts.X, groupby and list(counts.obs[groupby]))
    counts.X = form(counts.X)
    ccv.pp.gram(counts, groupby=groupby)
    assert_allclose(counts.obsm["X_gram"], expected, atol=1e-12)
    ccv.pp.gram(counts, groupby=groupby, n_comps=10)
    assert_allclose(
        abs(counts.obsm["X_gram"]), abs(PCA(10, svd_solver="full").fit_transform(expected)), atol=1e-6
    )


@pytest.mark.filterwarnings("ignore:The Gram matrix expects logged values")
def test_layer_and_mask(counts):
    counts.layers["logged"], counts.var["keep"] = np.log1p(counts.X), np.arange(700) % 3 == 0
    ccv.pp.gram(counts, layer="logged", mask_var="keep")
    assert_allclose(counts.obsm["X_gram"], by_definition(np.log1p(counts.X[:, ::3])), atol=1e-12)


def test_the_full_matrix_is_refused_on_large_data():
    with pytest.raises(ValueError, match="n_comps=30"):
        ccv.pp.gram(AnnData(sparse.csr_matrix((10_001, 5))))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(
    ("n_comps", "outlier", "method"), [(8, 0, "newton"), (40, 0, "lanczos"), (8, 200, None)]
)
def test_components_of_far_more_cells_than_genes(form, n_comps, outlier, method, monkeypatch):
    values = np.log1p(ccv.datasets.simulate(1500, 40).X.toarray().astype(float))
    values[0, :3] += outlier
    if method == "newton":
        monkeypatch.setattr("scclustval._gram.features._lanczos", None)
    adata = AnnData(form(values))
    ccv.pp.gram(adata, n_comps=n_comps)
    centred = ccv.pp.gram(adata, copy=True).obsm["X_gram"]
    centred -= centred.mean(axis=0)
    variances, vectors = linalg.eigh(centred @ centred.T, subset_by_index=(1500 - n_comps, 1499))
    expected = (vectors * np.sqrt(abs(variances)))[:, ::-1]
    assert_allclose(abs(adata.obsm["X_gram"]), abs(expected), atol=1e-4)


def test_pooled_standardising_follows_its_definition():
    values = np.random.default_rng(0).normal(size=(12, 30)) * np.arange(30)
    centred = values - values.mean(axis=0)
    gram = centred @ centred.T / values.var(axis=0, ddof=1).sum()
    matrix = ccv.pp.gram(AnnData(values), standardize="pooled", copy=True).obsm["X_gram"]
    np.testing.assert_allclose(matrix[:, -1], gram.diagonal())
    np.testing.assert_allclose(matrix[0, 1:-1], gram[0, 1:])


@pytest.mark.parametrize("standardize", ["no", "Pooled", None, 2, 0.5])
@pytest.mark.parametrize("function", [ccv.pp.gram, ccv.tl.gram_cluster])
def test_a_way_to_standardise_that_means_nothing_is_refused(function, standardize):
    with pytest.raises(ValueError, match="`standardize` must be"):
        function(AnnData(np.eye(8)), standardize=standardize)
