import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from numpy.testing import assert_allclose
from scipy import sparse

import scclustval as ccv
from benchmarks.structureless import BLOBS, SHAPES, structureless
from scclustval._evidence import cuts, gathering
from tests.helpers import batched, blobs, same_partition
from tests.objects import neighbors

QUICK = {"n_subsamples": 6, "n_seeds": 3}


def table(adata, name):
    return ccv.get.table(adata, "assess", name)


def recommended(adata):
    clusters = table(adata, "clusters")
    return clusters[clusters["k"] == adata.uns["assess"]["n_clusters"]]


def levels(adata):
    return {adata.uns["assess"][name] for name in ("n_coarse", "n_clusters", "n_fine")}


@pytest.fixture(scope="module")
def assessed(bundled):
    return ccv.tl.assess(bundled, copy=True)


def test_planted_types_are_recovered_from_counts_and_x_is_left_alone():
    adata = ccv.datasets.simulate(2000, n_types=4, n_rare=1, rare_fraction=0.01)
    counts = adata.X.copy()
    ccv.tl.assess(adata, **QUICK)
    assert ccv.metrics.jscore(adata.obs["label"], adata.obs["assess_labels"]) > 0.99
    assert (adata.uns["assess"]["stable"], adata.uns["assess"]["n_clusters"]) == (True, 5)
    assert (counts != adata.X).nnz == 0
    assert ccv.get.clustering(adata, 5).equals(adata.obs["assess_labels"])
    ccv.tl.subsample_stability(adata, "assess_labels", neighbors_key="assess", n_subsamples=4)
    assert set(ccv.get.table(adata, "subsample_stability", "clusters")["verdict"]) == {"stable"}


def test_clean_types_are_found_beside_a_gradient():
    adata = blobs([80, 30, 900], spread=12)
    adata.X[110:, 5] += np.linspace(-40, 40, 900)
    del adata.obsp["connectivities"]
    ccv.tl.assess(adata, **QUICK)
    clusters, labels = recommended(adata).set_index("cluster"), adata.obs["assess_labels"]
    assert same_partition(labels[:111], adata.obs["truth"][:111])
    assert clusters.loc[labels.iloc[[0, 80]], "n_cells"].tolist() == [80, 30]
    assert set(clusters.loc[labels[:110].unique(), "verdict"]) == {"distinct"}
    assert set(clusters.loc[labels[110:].unique(), "verdict"]) == {"continuous"}


@pytest.mark.parametrize("shape", SHAPES)
def test_data_without_types_is_not_stable(shape):
    adata = structureless(shape, 800, seed=len(shape))
    ccv.tl.assess(adata, **QUICK)
    assert not adata.uns["assess"]["stable"]
    assert not table(adata, "candidates")["stable"].any()
    is_blob = shape in BLOBS
    assert [adata.obs[f"assess_{level}"].nunique() == 1 for level in ("coarse", "labels", "fine")] == [
        is_blob
    ] * 3
    assert adata.obs[["assess_ecc", "assess_hplus"]].isna().to_numpy().mean() == is_blob


def test_a_gap_is_found_though_most_resolutions_merge_across_it():
    adata = blobs([400, 40], n_features=3, spread=4.3)
    with pytest.warns(UserWarning, match="`resolutions` leaves much of that range out"):
        ccv.tl.assess(adata, resolutions=[0.001, 0.002, 0.004, 0.008, 3], **QUICK)
    assert ccv.metrics.jscore(adata.obs["truth"], adata.obs["assess_labels"]) > 0.97
    assert adata.uns["assess"]["stable"]


def test_subtypes_of_hard_data_are_the_fine_level():
    adata = ccv.datasets.simulate(5000, hard=True)
    ccv.tl.assess(adata, **QUICK)
    assert ccv.metrics.jscore(adata.obs["label"], adata.obs["assess_fine"]) > 0.9
    assert ccv.metrics.jscore(adata.obs["type"], ccv.get.clustering(adata, 6)) > 0.99


@pytest.mark.parametrize(("shift", "n_batches"), [(7, 2), (14, 2), (8, 3)])
def test_a_batch_boundary_is_marked_merged_and_kept_at_the_fine_level(shift, n_batches):
    adata = batched(shift, n_batches)
    ccv.tl.assess(adata, batch_key="batch", **QUICK)
    assert same_partition(adata.obs["assess_labels"], adata.obs["truth"])
    assert ccv.metrics.jscore(adata.obs["truth"].str.cat(adata.obs["batch"]), adata.obs["assess_fine"]) > 0.97
    splits = table(adata, "splits").query("batch")
    assert sorted(set(splits["k"])) == list(range(4, 3 * n_batches + 1))
    assert (splits["batch_overlap"] < 0.1).all()
    assert table(adata, "candidates").query("stable")["k"].max() == 3


def test_a_type_that_one_of_many_samples_holds_is_no_batch_effect():
    adata = blobs([400, 60])
    adata.obs["sample"] = np.where(adata.obs["truth"] == "1", 0, np.arange(460) % 20)
    ccv.tl.assess(adata, batch_key="sample", **QUICK)
    assert same_partition(adata.obs["assess_labels"], adata.obs["truth"])


def test_a_column_of_measurements_is_no_batch(planted):
    planted.obs["depth"] = np.arange(130.0)
    with pytest.raises(ValueError, match="130 different values"):
        ccv.tl.assess(planted, batch_key="depth")


def test_the_cuts_are_nested_and_splits_counts_their_cells(assessed):
    splits, n_leaves = table(assessed, "splits"), assessed.obsm["assess_labels_by_k"].shape[1] + 1
    for k in range(2, n_leaves + 1):
        coarse, fine = (ccv.get.clustering(assessed, count) for count in (k - 1, k))
        assert fine.value_counts(sort=False).is_monotonic_decreasing
        shared = pd.Series(list(zip(coarse, fine, strict=True))).value_counts().to_dict()
        rows = splits[splits["k"] == k]
        assert shared == {(row.parent, row.cluster): row.n_cells for row in rows.itertuples()}
        assert (len(rows), rows["is_split"].tolist()) == (k, rows["parent"].duplicated(keep=False).tolist())
    for level, entry in (("coarse", "n_coarse"), ("labels", "n_clusters"), ("fine", "n_fine")):
        assert ccv.get.clustering(assessed, assessed.uns["assess"][entry]).equals(
            assessed.obs[f"assess_{level}"]
        )


def test_only_the_levels_have_clusters_and_markers_but_any_cut_is_drawn(assessed):
    assert set(table(assessed, "clusters")["k"]) == set(table(assessed, "markers")["k"]) == levels(assessed)
    others = set(table(assessed, "candidates")["k"]) - levels(assessed)
    for k in (min(others), max(others)):
        assert ccv.pl.assess(assessed, kind="tree", level=k, show=False).has_data()


def test_the_valley_of_a_cut_between_the_levels_is_that_of_the_forks_above_its_best_cluster(assessed):
    candidates, shallowest = table(assessed, "candidates").query("level == ''"), {(1, "0"): 1.0}
    for row in table(assessed, "splits").itertuples():
        shallowest[row.k, row.cluster] = np.fmin(shallowest[row.parent_k, row.parent], row.depth)
    expected = pd.Series(shallowest).groupby(level=0).max().clip(0)
    assert_allclose(candidates["valley"], expected[candidates["k"]])


def test_the_recommended_level_never_merges_across_a_gap(assessed):
    splits = table(assessed, "splits").query("is_split")
    has_gap = (splits["depth"] > 0.5) & (splits["p_value"] < 0.01)
    assert set(splits.loc[has_gap, "verdict"]) == {"distinct"}
    assert splits.loc[splits["verdict"] == "distinct", "k"].max() <= assessed.uns["assess"]["n_clusters"]
    assert (splits["level"] == "").equals(splits["k"] > assessed.uns["assess"]["n_fine"])


def test_ecc_is_that_of_independent_runs(assessed):
    for row in table(assessed, "candidates").iloc[[0, -1]].itertuples():
        alone = ccv.tl.seed_stability(assessed, resolution=row.resolution, n_seeds=row.n_runs, copy=True)
        assert_allclose(assessed.obsm["assess_ecc_by_k"][str(row.k)], alone.obs["seed_stability_ecc"])
        assert row.ecc == pytest.approx(alone.uns["seed_stability"]["mean"])
        assert row.frequency == (alone.uns["seed_stability"]["runs"]["k"] == row.k).mean()


def test_hplus_of_every_cut_is_that_of_tl_hplus(assessed):
    candidates, clusters = table(assessed, "candidates").set_index("k"), table(assessed, "clusters")
    for k in {2, 12, *levels(assessed)}:
        adata = assessed.copy()
        adata.obs["cut"] = ccv.get.clustering(adata, k)
        ccv.tl.hplus(adata, "cut", use_rep="X_pca")
        assert candidates["hplus"][k] == pytest.approx(adata.uns["hplus"]["value"], abs=1e-12)
        errors = adata.obsm["assess_hplus_by_k"][str(k)] - adata.obs["hplus"]
        assert errors.abs().mean() < (1e-7 if candidates["recommended"][k] else 0.025)
        if candidates["level"][k]:
            rivals = clusters.loc[clusters["k"] == k, "confused_with"].to_numpy()
            assert (rivals == adata.uns["hplus"]["clusters"]["confused_with"]).mean() >= 0.7


def test_another_grid_over_the_same_range_gives_the_same_advice(assessed):
    even = ccv.tl.assess(assessed, resolutions=np.linspace(0.04, 4, 40), n_seeds=2, copy=True)
    assert ccv.metrics.ecs(even.obs["assess_labels"], assessed.obs["assess_labels"]).mean() > 0.95


def test_cells_without_counts_get_a_warning():
    adata = ccv.datasets.simulate(300, 200, n_types=2)
    adata.X = sparse.diags((np.arange(300) >= 30).astype(float)) @ adata.X
    with pytest.warns(UserWarning, match="30 of 300 cells have no counts"):
        ccv.tl.assess(adata, **QUICK)


def test_genes_that_cannot_be_used_cost_only_the_markers(planted):
    planted.obsm["X_pca"] = planted.X.copy()
    planted.X[:, 0] = np.nan
    with pytest.warns(UserWarning, match="genes were not compared.*NaN"):
        ccv.tl.assess(planted, use_rep="X_pca", **QUICK)
    assert (planted.uns["assess"]["n_clusters"], "markers" in planted.uns["assess"]["skipped"]) == (3, True)


def test_another_seed_gives_the_same_advice(assessed):
    again = ccv.tl.assess(assessed, random_state=100, copy=True)
    assert ccv.metrics.ecs(again.obs["assess_labels"], assessed.obs["assess_labels"]).mean() > 0.95


def test_isolated_cells_join_the_nearest_cluster(planted):
    keep = sparse.diags((np.arange(130) % 50 > 0).astype(float))
    planted.obsp["connectivities"] = (keep @ planted.obsp["connectivities"] @ keep).tocsr()
    ccv.tl.assess(planted, **QUICK)
    assert same_partition(planted.obs["assess_labels"], planted.obs["truth"])
    assert list(planted.obsp) == ["connectivities"]


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "cpm"},
        {"algorithm": "slm"},
        {"algorithm": lambda graph, *_: sparse.csgraph.connected_components(graph)[1]},
    ],
)
def test_other_methods(planted, options):
    ccv.tl.assess(planted, **QUICK | options)
    assert same_partition(planted.obs["assess_labels"], planted.obs["truth"])


@pytest.mark.parametrize(
    ("points", "k"),
    [
        (np.zeros((40, 3)), 1),
        (np.arange(12.0).reshape(6, 2), 1),
        (np.eye(2).repeat(40, axis=0), 2),
        (np.random.default_rng(0).normal(size=(120, 300)) + np.eye(2, 2).repeat(60, 0).repeat(150, 1), 2),
    ],
    ids=["identical cells", "six cells", "duplicates", "wide"],
)
def test_degenerate_coordinates(points, k):
    adata = AnnData(obsm={"X_pca": points}, shape=(len(points), 0))
    ccv.tl.assess(adata, **QUICK)
    assert adata.uns["assess"]["n_clusters"] == k


def test_each_candidate_says_why_it_is_stable_or_not(assessed):
    candidates, clusters = table(assessed, "candidates").set_index("k"), table(assessed, "clusters")
    reasons, n_fine = candidates["reason"].sort_index(), assessed.uns["assess"]["n_fine"]
    forks = table(assessed, "splits").query("is_split")
    for k, reason in reasons.items():
        judged = clusters[clusters["k"] == k] if k in levels(assessed) else forks[forks["k"] <= k]
        for verdict in ("arbitrary", "graded"):
            assert (f"is {verdict}" in reason) == (verdict in set(judged["verdict"]))
    assert reasons.str.contains("too weak").tolist() == (reasons.index > n_fine).tolist()
    assert candidates["stable"].equals(candidates["reason"] == "every boundary has a gap or is reproducible")
    assert candidates["rank"].tolist() == list(range(1, len(candidates) + 1))
    assert candidates.index[0] == assessed.uns["assess"]["n_clusters"]
    ranked = candidates[["level", "stable"]][1:].assign(level=lambda rows: rows["level"] != "").reset_index()
    assert ranked.equals(ranked.sort_values(["level", "stable", "k"], ascending=False))


@pytest.mark.parametrize("method", ["umap", "gauss"], ids=["rebuilt", "induced"])
def test_the_shortcuts_for_large_data_keep_the_cells_in_place(method, monkeypatch):
    adata = batched(0, n_cells=1200)  # its types alternate, so sorting by leaf moves nearly every cell
    neighbors(adata, record={"method": method})
    for module in (cuts, gathering):
        monkeypatch.setattr(module, "LARGE_DATA", 1000)
    ccv.tl.assess(adata, **QUICK)
    assert same_partition(adata.obs["assess_labels"], adata.obs["truth"])
    assert (recommended(adata)["jaccard"] == 1).all()
    candidates = table(adata, "candidates").set_index("k")
    assert candidates["ecc"].isna().any()
    assert candidates.query("level != ''")["ecc"].notna().all()
    exact = ccv.metrics.hplus(adata.X, ccv.get.clustering(adata, 6), method="exact").value
    assert candidates["hplus"][6] == pytest.approx(exact, abs=0.003)
