"""`tl.stability`, and `assess(search=True)`, which uses its first steps."""

from statistics import median_low

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import AnnData
from numpy.testing import assert_allclose

import scclustval as ccv
from tests.helpers import blobs

pytestmark = pytest.mark.xdist_group("pipeline")
FEW = {"n_seeds": 2, "resolutions": [0.3], "n_neighbors": [15], "kinds": "umap", "algorithms": "leiden"}


def table(adata, name):
    return ccv.get.table(adata, "stability", name)


def with_graph(adata, **options):
    ccv.pp.graph(adata, **options)
    return adata


@pytest.fixture(scope="module")
def chosen():
    adata = ccv.datasets.simulate(300, 200, n_types=3, separation=1.6)
    options = {"n_neighbors": [10, 20], "algorithms": ["leiden", "slm"], "resolutions": [0.3, 1]}
    return ccv.tl.stability(adata, steps=[50, 150], n_seeds=4, copy=True, **options)


@pytest.fixture
def two_batches():
    """Three types, in two samples that differ more than the types do."""
    adata = ccv.datasets.simulate(240, 200, n_types=3, separation=3)
    adata.obs["sample"], adata.X = np.tile(["a", "b"], 120), adata.X.toarray()
    adata.X[1::2, ::3] *= 6
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    sc.pp.pca(adata, 8)
    return adata


def centred(values):
    values = np.array(values)
    for sample in (values[::2], values[1::2]):
        sample -= sample.mean(axis=0)
    return values


def test_what_was_chosen_is_stored_so_that_the_single_steps_can_repeat_it(chosen):
    adata, stored = chosen.copy(), chosen.uns["stability"]
    choices = table(adata, "choices").set_index("step")["setting"]
    assert list(choices.index) == ["genes", "components", "connectivity", "graph", "algorithm", "resolution"]
    assert choices["genes"] == f"{adata.var['stability_genes'].sum()} highly variable genes"
    assert choices["graph"] == f"{stored['n_neighbors']} neighbours ({stored['kind']})"

    ccv.tl.assess(adata, mask_var="stability_genes", n_seeds=2, n_subsamples=2)
    assert_allclose(adata.obsm["stability_pca"], adata.obsm["assess_pca"], atol=1e-4)
    recipe = {name: stored["params"][name] for name in ("n_neighbors", "kind", "prune")}
    ccv.pp.graph(adata, use_rep="stability_pca", **recipe)
    assert (adata.obsp["graph_connectivities"] != adata.obsp["stability_connectivities"]).nnz == 0

    ccv.tl.resolution_stability(adata, [0.3, 1], n_seeds=4, neighbors_key="stability")
    by_k = ccv.get.table(adata, "resolution_stability", "by_k").query("ecc_mean >= 0.9 and n_runs >= 2")
    assert list(adata.obsm["stability_labels_by_k"]) == [str(k) for k in by_k["k"]]
    assert list(adata.obs["stability_labels"]) == list(ccv.get.clustering(adata, median_low(by_k["k"])))
    assert ccv.metrics.jscore(adata.obs["label"], adata.obs["stability_labels"]) > 0.8


def test_each_step_draws_from_the_result_with_its_choice_marked(chosen):
    for step in ("feature_stability", "knn_connectivity", "graph_stability", "resolution_stability"):
        ax = getattr(ccv.pl, step)(chosen, show=False).figure.axes[0]
        assert ax.get_legend().get_texts()[-1].get_text() in ("chosen", "fewest to use")
    sizes = ccv.pl.feature_stability(chosen, "stability", kind="ecc", show=False).get_xticklabels()
    assert [size.get_text() for size in sizes] == ["50", "150"]
    page = ccv.pl.stability(chosen, show=False)
    assert [ax.texts[-1].get_text() for ax in page.axes] == list("ABCDEFGH")
    assert (page.get_size_inches() <= (8.27, 11.7)).all()
    survival = table(chosen, "survival").pivot_table("jaccard", "cluster", ["step", "setting"], sort=False)
    assert_allclose(page.axes[-1].images[0].get_array(), survival)


def test_the_report_opens_with_the_summary(chosen, tmp_path):
    page = ccv.report(chosen, tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.split("<h1>")[1].startswith(ccv.get.summary(chosen).splitlines()[0])
    assert "not thereby the truest" in page
    assert f"across seeds was {chosen.obs['stability_ecc'].mean():.2f}" in ccv.get.methods(chosen)


def test_survival_is_the_best_jaccard_index_at_any_resolution_of_each_setting(pbmc):
    resolutions = [0.2, 1.0, 1.5]
    pbmc.obsm["X_pca"] = pbmc.obsm["X_pca"][:, ::-1].copy()  # in no order, so that only the graph is varied
    tested = pbmc.obs["louvain"]
    options = {"n_neighbors": [10, 25], "kinds": "umap", "algorithms": "louvain", "use_rep": "X_pca"}
    ccv.tl.stability(pbmc, "louvain", resolutions=resolutions[:2], n_seeds=3, **options)
    assert "stability_labels" not in pbmc.obs
    ccv.pp.graph(pbmc, n_neighbors=25)
    partitions = []
    for resolution, n_seeds in zip(resolutions, (1, 3, 1), strict=True):
        ccv.tl.seed_stability(
            pbmc, resolution=resolution, n_seeds=n_seeds, neighbors_key="graph", algorithm="louvain"
        )
        partitions.append(pbmc.obs["seed_stability_labels"])
    shared = pd.concat([pd.crosstab(tested, labels) for labels in partitions], axis=1).to_numpy()
    jaccard = shared / (tested.value_counts(sort=False).to_numpy()[:, None] + shared.sum(axis=0) - shared)
    assert_allclose(
        table(pbmc, "survival").query("setting == '25 neighbours (umap)'")["jaccard"], jaccard.max(axis=1)
    )
    closest = max((ccv.metrics.ecs(tested, labels) for labels in partitions), key=np.mean)
    assert_allclose(pbmc.obs["stability_ecs"], closest, rtol=1e-6)


def test_the_summary_names_the_setting_that_loses_a_cluster():
    rng, types = np.random.default_rng(0), np.repeat(["big", "rare", "far"], [120, 30, 60])
    values = rng.normal(size=(210, 12))
    values[types == "far", :6] += 6
    values[types == "rare", 6:] += 6
    adata = AnnData(values, obs=pd.DataFrame({"type": types}).rename(index=str))
    genes = {"mine": list(adata.var_names)}
    ccv.tl.stability(
        adata, "type", feature_sets=genes, steps=[6, 12], embedding=lambda subset: subset.X, **FEW
    )
    headline, _, line, *_ = ccv.get.summary(adata).splitlines()
    assert headline == "2 of 3 clusters in type survive every choice of genes."
    assert line.strip() == '"rare" joins "big" with 6 genes of "mine".'


def test_a_label_that_clustering_never_gives_is_not_blamed_on_a_setting(planted):
    planted.obs["mine"] = np.where(np.arange(130) < 20, "cut", planted.obs["truth"])
    planted.obs.loc[planted.obs_names[-1], "mine"] = None
    with pytest.warns(UserWarning, match="1 of 130 cells"):
        ccv.tl.stability(planted, "mine", **FEW)
    assert 'Even with no setting changed, clustering again does not give "cut".' in ccv.get.summary(planted)
    assert list(np.flatnonzero(planted.obs["stability_ecs"].isna())) == [129]


def test_one_cloud_gets_no_clusters():
    adata = ccv.tl.stability(blobs([80]), copy=True, **FEW | {"resolutions": [0.05]})
    assert ccv.get.summary(adata).startswith("No clustering with more than one cluster is stable")


def test_no_run_is_done_twice(planted):
    runs = []

    def halves(graph, resolution, seed):
        runs.append((resolution, seed))
        return np.arange(130) < 60

    ccv.tl.stability(planted, **FEW | {"n_seeds": 30, "resolutions": [0.1, 4], "algorithms": [halves]})
    assert len(runs) == len(set(runs)) > 30


def test_seeds_stop_where_they_agree(planted):
    ccv.tl.stability(planted, **FEW | {"n_seeds": 30, "resolutions": [0.1, 4]})
    n_runs = table(planted, "by_graph").set_index("resolution")["n_runs"]
    assert n_runs[0.1] == 8 < n_runs[4]
    ccv.tl.seed_stability(planted, resolution=4, neighbors_key="stability")
    assert table(planted, "by_graph")["ecc_mean"].mean() == pytest.approx(
        (1 + planted.uns["seed_stability"]["mean"]) / 2, abs=0.02
    )


def test_other_genes_get_the_treatment_of_the_users_own(two_batches):
    """The user's PCA is not scaled, so the same genes must give the same PCA again."""
    ccv.tl.stability(with_graph(two_batches), steps=[200], **FEW)
    assert_allclose(abs(two_batches.obsm["stability_pca"]), abs(two_batches.obsm["X_pca"]), atol=1e-3)


@pytest.mark.parametrize("key", ["X_pca_harmony", "X_pca"])
def test_an_integration_is_kept_whatever_its_name(two_batches, key):
    two_batches.obsm[key] = centred(two_batches.obsm["X_pca"])
    adata = with_graph(two_batches, use_rep=key)
    ccv.tl.stability(adata, **FEW)
    assert "The genes were not varied" in ccv.get.summary(adata)
    assert (adata.uns["stability"]["params"]["use_rep"], adata.obs["stability_labels"].nunique()) == (key, 3)
    with pytest.raises(ValueError, match="was not done"):
        ccv.pl.feature_stability(adata)
    ccv.tl.assess(adata, search=True, n_seeds=2, n_subsamples=2, n_neighbors=15)
    assert f'obsm["{key}"]' in adata.uns["assess"]["source"]

    ccv.tl.stability(
        adata, "label", steps=[150], embedding=lambda subset: centred(sc.pp.pca(subset.X, 8)), **FEW
    )
    assert ccv.get.summary(adata, "stability").startswith("All 3 clusters")
    assert "genes" in set(table(adata, "survival")["step"])


def test_a_pca_of_integrated_values_that_are_not_there_is_kept(two_batches):
    two_batches.obsm["X_pca"], two_batches.varm = sc.pp.pca(centred(two_batches.X), 8), {}
    ccv.tl.stability(two_batches, steps=[200], **FEW)
    assert "stability_pca" not in two_batches.obsm
    assert "embedding=" in table(two_batches, "skipped").set_index("step")["reason"]["genes"]


@pytest.mark.parametrize("batch_key", [None, "sample"])
def test_clusters_that_are_split_by_sample_are_pointed_out(batch_key):
    adata = blobs([80, 80, 80])
    adata.obs["sample"] = np.tile(["a", "b"], 120)
    options = FEW | {"batch_key": batch_key, "use_rep": "X_pca"}
    del adata.obsp["connectivities"]
    adata.obsm["X_pca"] = np.c_[10 * adata.X, np.zeros(240)]
    assert ccv.tl.stability(adata, copy=True, **options).uns["stability"]["split_by_sample"] == ""
    adata.obsm["X_pca"][::2, -1] = 60
    assert ccv.tl.stability(adata, copy=True, **options).uns["stability"]["split_by_sample"] == "sample"


def test_search_stores_what_it_chose_and_can_be_drawn():
    adata = ccv.datasets.simulate(200, 100, n_types=3, separation=3)
    ccv.tl.assess(adata, search=True, n_seeds=2, n_subsamples=2, n_neighbors=12)
    stored = adata.uns["assess"]
    assert ccv.metrics.jscore(adata.obs["label"], adata.obs["assess_labels"]) > 0.9
    assert (len(stored["genes"]), stored["n_neighbors"]) == (stored["n_features"], 12)
    assert ccv.pl.graph_stability(adata, "assess", kind="ecc", show=False).get_xlabel() == "neighbours"


def test_genes_are_kept_unless_they_are_shown_to_be_unedited(chosen):
    assert "stability_genes_kept" not in ccv.tl.stability(chosen, steps=[50], copy=True, **FEW).var
    ccv.tl.stability(chosen[:, :120].copy(), steps=[50], **FEW)  # a subset of the genes is no edit
    adata = chosen.copy()
    adata.var["stability_genes"] = mine = np.arange(200) < 7
    with pytest.warns(UserWarning, match="stability_genes_kept"):
        ccv.tl.stability(adata, steps=[50], **FEW)
    assert list(adata.var["stability_genes_kept"]) == list(mine)


def test_the_ecc_is_not_passed_off_as_that_of_labels_that_no_run_gives(planted):
    planted.obs["mine"] = np.tile(["a", "b"], 65)
    ccv.tl.stability(planted, "mine", **FEW)
    stored = planted.uns["stability"]
    similarities = []
    for seed in (0, 1):
        ccv.tl.seed_stability(planted, resolution=stored["resolution"], n_seeds=1, random_state=seed)
        similarities.append(ccv.metrics.ecs(planted.obs["mine"], planted.obs["seed_stability_labels"]).mean())
    assert stored["closest_ecs"] == pytest.approx(np.mean(similarities))
