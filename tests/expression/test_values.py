import numpy as np
import pytest
import scanpy as sc
from anndata import AnnData, read_h5ad
from numpy.testing import assert_allclose
from scipy import sparse

import scclustval as ccv
from scclustval._anndata.genes import Genes
from scclustval._expression.ranking import highly_variable
from scclustval._expression.values import find_scale
from scclustval._runs.threads import Threads

COUNTS = ccv.datasets.simulate(300, 400, n_types=3).X.toarray().astype(float)
SHARES = COUNTS / COUNTS.sum(axis=1, keepdims=True)
RANDOM = np.random.default_rng(0).random(COUNTS.shape)
LENGTHS = np.random.default_rng(1).uniform(0.5, 5, 400)
TPM = 1e6 * COUNTS / LENGTHS / (COUNTS / LENGTHS).sum(axis=1, keepdims=True)
LOGS = np.log1p(1e4 * SHARES)
SHALLOW = np.minimum(COUNTS, 15)


def genes(values, layer=None, **slots):
    return Genes(AnnData(values, **slots), layer, None, Threads())


@pytest.mark.parametrize(
    ("values", "kind", "base"),
    [
        (COUNTS, "counts", np.e),
        (COUNTS + (RANDOM < 1e-4) / 2, "counts", np.e),
        (COUNTS * (0.7 + 0.3 * RANDOM), "counts", np.e),
        (SHALLOW * (0.7 + 0.3 * RANDOM), "counts", np.e),
        (1e6 * SHARES, "normalised", np.e),
        (1e4 * SHARES[:, :200], "normalised", np.e),
        (10 * SHARES, "normalised", np.e),
        (TPM, "normalised", np.e),
        (np.log1p(1e4 * SHARES), "logs", np.e),
        (np.log1p(1e4 * SHARES)[:, :200], "logs", np.e),
        (np.log1p(COUNTS), "logs", np.e),
        (np.log2(1 + COUNTS), "logs", 2),
        (np.log10(1 + COUNTS), "logs", 10),
        (LOGS / np.maximum(LOGS.std(axis=0), 1e-9), "scaled", np.e),
        ((LOGS / np.maximum(LOGS.std(axis=0), 1e-9)).clip(max=10), "scaled", np.e),
        (np.rint(100 + 900 * RANDOM[:, :15]), "scaled", np.e),
        (np.exp(12 * RANDOM[:, :30]) * (RANDOM[:, 30:60] < 0.6), "scaled", np.e),
        (COUNTS[:, :30], "counts", np.e),
        (np.log2(1 + 1e6 * SHARES[:, :200]), "logs", 2),
        (np.log2(1 + TPM), "logs", 2),
        (np.log10(1 + 1e4 * SHARES), "logs", 10),
        (np.log1p(1e4 * SHARES * (0.7 + 0.3 * RANDOM))[:, :200], "logs", np.e),
        (4 + 6 * RANDOM, "logs", np.e),
        (COUNTS - COUNTS.mean(axis=0), "scaled", np.e),
    ],
)
@pytest.mark.parametrize("form", [np.asarray, lambda x: sparse.csr_matrix(x, dtype=np.float32)])
def test_the_kind_of_values(values, kind, base, form):
    assert find_scale(form(values))[:2] == (kind, base)


def test_counts_are_normalised_as_by_scanpy_and_cpm_comes_out_alike():
    expected = AnnData(COUNTS.copy())
    sc.pp.normalize_total(expected)
    sc.pp.log1p(expected)
    assert_allclose(genes(COUNTS).expression.matrix().toarray(), expected.X, rtol=1e-6)
    assert_allclose(genes(1e6 * SHARES).expression.matrix().toarray(), expected.X, rtol=1e-2)


@pytest.mark.parametrize("base", [np.e, 2, 10])
def test_variable_genes_are_scanpys_in_any_base(base, monkeypatch):
    monkeypatch.setattr("scclustval._runs.passes._VALUES_PER_BLOCK", 40_000)
    logs = np.log1p(1e4 * SHARES)
    table = sc.pp.highly_variable_genes(AnnData(logs), flavor="seurat", inplace=False)
    source = genes(logs / np.log(base))
    order = highly_variable(source.expression, source.var)
    assert (np.diff(table["dispersions_norm"].to_numpy()[order]) < 1e-4).all()
    assert len(order) == np.count_nonzero(logs.any(axis=0))


@pytest.mark.parametrize("is_flagged", [True, False])
def test_scaled_values_get_the_flagged_genes_or_those_that_vary_together(is_flagged):
    values = np.random.default_rng(0).normal(size=(200, 300))
    values[:100, 280:] += 3
    flags = {"highly_variable": np.arange(300) >= 270} if is_flagged else {}
    source = genes((values - values.mean(axis=0)) / values.std(axis=0), var=flags)
    order = highly_variable(source.expression, source.var)
    assert set(order[:20]) == set(range(280, 300))
    assert len(order) == (30 if is_flagged else 300)


def test_total_counts_are_used_only_if_they_fit():
    def totals(source):
        return np.expm1(source.expression.matrix().toarray()).sum(axis=1)

    obs = {"total_counts": COUNTS.sum(axis=1)}
    some = genes(COUNTS[:, :350], obs=obs)
    assert_allclose(totals(some), SHARES[:, :350].sum(axis=1) * np.median(obs["total_counts"]), rtol=1e-5)
    assert "total_counts" in some.expression.description
    thinned = np.random.default_rng(0).binomial(COUNTS.astype(int), 0.2 + 0.7 * RANDOM[:, :1])
    for other in (
        genes(COUNTS, "spliced", layers={"spliced": thinned}, obs=obs),
        genes(COUNTS[:, :350], obs=obs, var={"total_counts": np.full(350, COUNTS.sum() / 350)}),
        genes(COUNTS, obs={"total_counts": np.log1p(COUNTS).sum(axis=1)}),
    ):
        assert np.ptp(totals(other)) < 1e-2
        assert "total_counts" not in other.expression.description


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("place", ["file", "dask"])
def test_blocks_from_disk_give_the_same_pca(form, place, tmp_path, monkeypatch):
    expected = genes(COUNTS).expression.pca(np.arange(100), 3)
    monkeypatch.setattr("scclustval._runs.passes._VALUES_PER_BLOCK", 30_000)
    monkeypatch.setattr("scclustval._runs.passes._COLUMN_PASSES", 2)
    if place == "file":
        AnnData(form(COUNTS)).write_h5ad(tmp_path / "counts.h5ad")
        adata = read_h5ad(tmp_path / "counts.h5ad", backed="r")
    else:
        chunked = pytest.importorskip("dask.array").from_array(COUNTS, chunks=(70, -1))
        adata = AnnData(chunked.map_blocks(form, meta=form(np.zeros((1, 1)))))
    scores = Genes(adata, None, None, Threads()).expression.pca(np.arange(100), 3)
    assert_allclose(scores, expected, atol=1e-4)


@pytest.mark.parametrize("sizes", [[20, 100], [20, 350]])
def test_nested_sets_of_genes_get_scanpys_pca_of_each(sizes):
    ranking = np.argsort(-COUNTS.sum(axis=0))
    for size, scores in zip(sizes, genes(LOGS).expression.pcas(ranking, sizes, 3), strict=True):
        values = LOGS[:, ranking[:size]]
        scaled = ((values - values.mean(axis=0)) / values.std(axis=0, ddof=1)).clip(-10, 10)
        assert_allclose(np.abs(scores), np.abs(sc.pp.pca(scaled, 3, dtype="float64")), atol=1e-6)
