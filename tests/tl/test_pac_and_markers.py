from functools import partial

import numpy as np
import pytest
import scanpy as sc
from anndata import AnnData
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.cluster import AgglomerativeClustering

import scclustval as ccv
from scclustval._graphs.space import draw_cells
from tests.helpers import blobs


def test_pac_equals_a_direct_count():
    adata, expected = blobs([40, 30, 30], spread=3), []
    for k in (2, 3, 6):
        together, drawn = np.zeros((2, 100, 100))
        for seed in range(15):
            cells = draw_cells(100, 0.8, seed)
            labels = AgglomerativeClustering(k, linkage="complete").fit_predict(adata.X[cells])
            together[np.ix_(cells, cells)] += labels[:, None] == labels
            drawn[np.ix_(cells, cells)] += 1
        consensus = (together / np.maximum(drawn, 1))[np.triu_indices(100, 1)]
        expected.append(np.mean((consensus > 0.1) & (consensus < 0.9)))
    ccv.tl.pac(adata, n_clusters=[2, 3, 6], n_repeats=15)
    assert_allclose(ccv.get.table(adata, "pac", "pac")["pac"], expected)
    ccv.tl.pac(adata, n_clusters=[2, 3, 6], n_repeats=15, n_pairs=4000)
    assert_allclose(ccv.get.table(adata, "pac", "pac")["pac"], expected, atol=0.03)


@pytest.mark.parametrize(
    ("algorithm", "ks"), [("hierarchical", range(2, 8)), ("kmeans", range(2, 8)), ("leiden", [4, 6, 8])]
)
def test_pac_is_lowest_at_the_planted_k(algorithm, ks):
    adata = blobs([50] * 4, spread=10)
    ccv.tl.pac(adata, n_clusters=ks, algorithm=algorithm, n_repeats=20)
    values = ccv.get.table(adata, "pac", "pac").set_index("k")["pac"]
    assert values[4] == 0 < values.drop(4).min()
    assert adata.uns["pac"]["n_clusters"] == 4


def test_hierarchical_pac_refuses_large_data():
    with pytest.raises(ValueError, match='algorithm="kmeans"'):
        ccv.tl.pac(AnnData(np.zeros((10_001, 2))))


@pytest.mark.xdist_group("markers")
def test_marker_overlap_follows_scanpys_ranking(monkeypatch):
    by_column = partial(stats.rankdata, axis=0)  # scanpy's own takes 20 s to compile
    monkeypatch.setattr("scanpy.tools._rank_genes_groups.rankdata", by_column, raising=False)
    adata = ccv.datasets.simulate(200, 100, n_types=2, n_subtypes=2)
    sc.pp.log1p(adata)
    ccv.tl.marker_overlap(adata, "type", "label", n_genes=10)
    assert set(adata.uns) == {"log1p", "marker_overlap"}

    def markers(column, cluster):
        table = sc.get.rank_genes_groups_df(adata, cluster, key=column)
        top = table.loc[table["scores"].abs().nlargest(10).index]
        return set(zip(top["names"], top["scores"] > 0, strict=True))

    for method in ("t-test", "wilcoxon"):  # the second is not what would be computed, so it must be read
        for column in ("type", "label"):
            sc.tl.rank_genes_groups(adata, column, method=method, key_added=column)
        ccv.tl.marker_overlap(adata, "type", "label", n_genes=10, measure="count", key_added="count")
        for (coarse, fine), cells in adata.obs.groupby(["type", "label"], observed=True):
            shared = len(markers("type", coarse) & markers("label", fine))
            assert_allclose(cells["count"], shared)
            if method == "t-test":
                assert_allclose(cells["marker_overlap"], shared / (20 - shared), rtol=1e-6)


def test_opposite_markers_do_not_overlap_and_a_single_cell_has_none():
    adata = blobs([50, 50], n_features=2)
    adata.obs["swapped"] = ["alone", *"1" * 4, *"0" * 45, *"1" * 50]
    ccv.tl.marker_overlap(adata, "truth", "swapped")
    assert_allclose(adata.obs["marker_overlap"], [np.nan] + [0] * 4 + [1] * 95)


@pytest.mark.parametrize("fault", ["relabelled", "other values", "other method", "cut short"])
@pytest.mark.xdist_group("markers")
def test_stored_markers_that_do_not_hold_are_not_used(fault):
    adata = ccv.datasets.simulate(120, 60, n_types=3)
    sc.pp.log1p(adata)
    options = {"other method": {"method": "t-test_overestim_var"}, "cut short": {"n_genes": 5}}.get(fault, {})
    sc.tl.rank_genes_groups(adata, "label", **{"method": "t-test"} | options)
    if fault == "relabelled":
        adata.obs["label"] = adata.obs["type"] = adata.obs["label"].to_numpy()[::-1]
    if fault == "other values":
        adata.X = adata.X[:, ::-1]
    ccv.tl.marker_overlap(adata, "label", "type", n_genes=10)
    assert adata.uns["marker_overlap"]["mean"] == 1
    assert "stored" not in adata.uns["marker_overlap"]["source"]


def test_pac_refuses_more_repeats_than_it_can_count(planted):
    with pytest.raises(ValueError, match=r"65,?535"):
        ccv.tl.pac(planted, n_repeats=2**16)
