from unittest import mock

import numpy as np
import pytest
from anndata import AnnData
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.metrics import roc_auc_score, silhouette_score

import scclustval as ccv
from tests.helpers import blobs


def cell_score(points, labels, cell, against=None):
    distances = cdist(points[[cell]], points)[0]
    peers = (labels == labels[cell]) & (np.arange(len(labels)) != cell)
    others = labels != labels[cell] if against is None else labels == against
    return (distances[peers, None] > distances[others]).mean() if peers.any() else np.nan


def test_hplus_of_cells_and_clusters_follows_the_definition():
    labels = np.repeat(["a", "b", "far", "alone"], [30, 25, 20, 1])
    points = (
        np.random.default_rng(0).integers(4, size=(76, 2))
        + np.repeat([0, 1, 20, -30], [30, 25, 20, 1])[:, None]
    )
    adata = AnnData(points.astype(float))
    adata.obs["type"] = labels
    ccv.tl.hplus(adata, "type")
    assert_allclose(adata.obs["hplus"], [cell_score(points, labels, cell) for cell in range(76)], rtol=1e-6)
    clusters = ccv.get.table(adata, "hplus", "clusters").set_index("cluster")
    assert clusters["confused_with"].to_dict() == {"a": "b", "alone": "", "b": "a", "far": "b"}
    expected = np.mean([cell_score(points, labels, cell, "b") for cell in range(30)])
    assert clusters.loc["a", "confusion"] == pytest.approx(expected)

    adata.obsp["all"] = cdist(points, points)
    ccv.tl.hplus(adata, "type", metric="precomputed", obsp="all", key_added="given")
    assert_allclose(adata.obs["given"], adata.obs["hplus"])


def test_large_data_is_scored_against_a_sample():
    adata = blobs([5000, 1500, 40], spread=2.5)
    ccv.tl.hplus(adata, "truth")
    cells, labels = np.r_[: adata.n_obs : 131, -40:0:4] % adata.n_obs, adata.obs["truth"].cat.codes.to_numpy()
    assert_allclose(
        adata.obs["hplus"].iloc[cells], [cell_score(adata.X, labels, i) for i in cells], atol=0.05
    )


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1, 1e9), (2.0**-100, 0), (2.0**100, 0)])
def test_the_sampled_scores_keep_their_ties_at_any_scale(unit, origin):
    points = np.random.default_rng(0).integers(4, size=(5200, 3)).astype(float)  # most distances are tied
    adata = AnnData(points * unit + origin, obs={"truth": points[:, 0] > 1})
    ccv.tl.hplus(adata, "truth", method="sampled", n_pairs=1000)
    with mock.patch("scclustval._core.distances._MAX_ROUNDED_FEATURES", 0):  # in double precision
        ccv.tl.hplus(adata, "truth", method="sampled", n_pairs=1000, key_added="double")
    assert adata.obs["hplus"].tolist() == adata.obs["double"].tolist()
    assert adata.obs["hplus"].iloc[0] == pytest.approx(cell_score(points, points[:, 0] > 1, 0), abs=0.05)


def test_hplus_finds_flipped_labels(pbmc):
    rng, codes = np.random.default_rng(0), pbmc.obs["louvain"].cat.codes.to_numpy()
    flipped = rng.random(len(codes)) < 0.05
    pbmc.obs["noisy"] = (codes + flipped * rng.integers(1, codes.max() + 1, len(codes))) % (codes.max() + 1)
    ccv.tl.hplus(pbmc, "noisy")
    assert roc_auc_score(flipped, pbmc.obs["hplus"]) > 0.9


def test_jscore_marks_strays_and_splits():
    adata = AnnData(np.zeros((100, 1)))
    adata.obs["truth"] = np.repeat(["a", "b", "NK/T"], [10, 30, 60])
    adata.obs["pred"] = np.repeat([1, 2, 3, 4], [10, 30, 40, 20])
    ccv.tl.jscore(adata, "truth", "pred")
    assert_allclose(adata.obs["jscore"], np.repeat([1, 2 / 3, 1 / 3], [40, 40, 20]), rtol=1e-6)
    assert (adata.uns["jscore"]["recall"], adata.uns["jscore"]["precision"]) == pytest.approx((0.8, 11 / 15))
    matches = ccv.get.table(adata, "jscore", "matches")
    assert set(matches.query("stray")["cluster"]) == {"4"}
    assert set(matches.query("split")["class"]) == {"NK/T"}


def test_the_baseline_of_equal_groups_is_the_papers():
    adata = AnnData(np.zeros((60, 1)))
    adata.obs["truth"], adata.obs["pred"] = np.arange(60) % 3, np.arange(60) % 5
    ccv.tl.jscore(adata, "truth", "pred")
    assert adata.uns["jscore"]["baseline"] == pytest.approx(1 / (3 + 5 - 1))


@pytest.mark.parametrize("method", ["exact", "binned"])
def test_score_clusterings_equals_each_measure_alone(pbmc, method):
    pbmc.obs["one"], pbmc.obs["gaps"] = 0, pbmc.obs["phase"].where(np.arange(700) >= 50)
    with pytest.warns(UserWarning, match="50 of 700"):
        ccv.tl.score_clusterings(
            pbmc,
            ["louvain", "phase", "gaps", "one"],
            truth="bulk_labels",
            metric=["euclidean", "cosine"],
            method=method,
        )
    scores = ccv.get.table(pbmc, "score_clusterings", "scores")
    assert scores.query("key == 'one'")[["hplus", "silhouette"]].isna().all(axis=None)
    for row in scores.query("key != 'one'").itertuples():
        obs = pbmc.obs.dropna(subset=row.key)
        points, labels = pbmc[obs.index].obsm["X_pca"].astype(float), obs[row.key].to_numpy()
        assert row.hplus == pytest.approx(
            ccv.metrics.hplus(points, labels, metric=row.metric).value, abs=1e-5
        )
        assert row.silhouette == pytest.approx(silhouette_score(points, labels, metric=row.metric))
        assert row.wcss == pytest.approx(
            sum(points[labels == c].var(0).sum() * sum(labels == c) for c in set(labels))
        )
        assert row.jscore == pytest.approx(ccv.metrics.jscore(obs["bulk_labels"], labels))
