"""Every `tl` function on every kind of object: the right result, or a message that names the cause."""

from contextlib import nullcontext
from functools import cache

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import scclustval as ccv
from tests.catalogue import CALLS, call
from tests.helpers import batched, blobs, same_partition
from tests.objects import CASES, base, from_bioconductor, harmony, neighbors, noisy_tail

pytestmark = [pytest.mark.xdist_group("umap"), pytest.mark.usefixtures("uncompiled_pynndescent")]

ON_GRAPH = ("tl.method_stability", "tl.resolution_stability", "tl.seed_stability")
ON_SUBSAMPLES = ("tl.assess", "tl.audit", "tl.subsample_stability")
ON_COORDINATES = ("tl.graph_stability", "tl.hplus", "tl.knn_connectivity", "tl.pac", "tl.score_clusterings")
ON_ANY = ("ordinary", "from Seurat", "subsetted")  # the other functions read no graph and no coordinates
OPTIONS = {
    "tl.assess": {"use_rep": None, "resolutions": [0.05, 0.1, 0.2, 1], "n_seeds": 2, "n_subsamples": 2},
    "tl.feature_stability": {"feature_sets": None, "steps": [5]},
    "tl.graph_stability": {"n_neighbors": [15], "kinds": "umap", "resolution": 0.1},
    "tl.gram_cluster": {"k_max": 2},
    "tl.hplus": {"n_reference": 20},
    "tl.method_stability": {"algorithms": ["leiden"], "resolutions": [0.1]},
    "tl.resolution_stability": {"resolutions": [0.1], "n_seeds": 2},
    "tl.seed_stability": {"resolution": 0.1},
    "tl.subsample_stability": {"resolution": 0.1, "n_subsamples": 2},
}


def gives_types(labels, adata):
    return ccv.metrics.jscore(adata.obs["truth"], labels) > 0.97


IS_RIGHT = {
    "tl.assess": lambda a, entry: entry["stable"] and gives_types(a.obs["assess_labels"], a),
    "tl.audit": lambda a, entry: set(entry["clusters"]["verdict"]) == {"distinct"},
    # `other` joins two of three equal types, whose cells then score a half.
    "tl.ecc": lambda a, entry: entry["mean"] == pytest.approx(2 / 3),
    "tl.ecs": lambda a, entry: entry["mean"] == pytest.approx(2 / 3),
    "tl.graph_stability": lambda a, entry: gives_types(a.obsm["graph_stability_labels"].iloc[:, 0], a),
    "tl.hplus": lambda a, entry: entry["value"] < 0.01,
    "tl.jscore": lambda a, entry: entry["value"] == pytest.approx(2 / 3),
    "tl.knn_connectivity": lambda a, entry: (
        entry["components"].query("n_neighbors == 15")["n_components"].item() == 3
    ),
    "tl.marker_overlap": lambda a, entry: (
        (a.obs["marker_overlap"][a.obs["other"] == "c"] == 1).all() and entry["mean"] < 1
    ),
    "tl.method_stability": lambda a, entry: gives_types(a.obsm["method_stability_labels"]["leiden_3"], a),
    "tl.pac": lambda a, entry: entry["n_clusters"] == 3,
    "tl.resolution_stability": lambda a, entry: gives_types(ccv.get.clustering(a, 3), a),
    "tl.score_clusterings": lambda a, entry: (
        entry["scores"]["hplus"].iloc[0] < 0.01 < entry["scores"]["hplus"].iloc[1]
    ),
    "tl.seed_stability": lambda a, entry: gives_types(a.obs["seed_stability_labels"], a),
    "tl.subsample_stability": lambda a, entry: set(entry["clusters"]["verdict"]) == {"stable"},
    # These two read only X, which holds noise.
    "tl.feature_stability": lambda a, entry: "X (scaled values)" in entry["source"],
    "tl.gram_cluster": lambda a, entry: "values in X" in entry["source"],
}


def test_every_function_that_chooses_its_source_is_tried():
    assert set(IS_RIGHT) == {name for name in CALLS if name.startswith("tl.")} - {
        "tl.score_integrations",
        "tl.stability",
    }


@cache
def made(kind):
    return CASES[kind].make()


@pytest.mark.parametrize("kind", CASES)
def test_every_function(kind):
    case = CASES[kind]
    for name in IS_RIGHT if kind in ON_ANY else ON_GRAPH + ON_SUBSAMPLES + ON_COORDINATES:
        adata, uses_coordinates = made(kind).copy(), name in ON_SUBSAMPLES + ON_COORDINATES
        if name in ON_GRAPH and kind in ("spatial graph only", "SnapATAC2"):
            with pytest.raises(KeyError, match=r"Run sc\.pp\.neighbors first, or pass obsp="):
                call(name, adata)
            continue
        warning = case.warns if uses_coordinates else case.graph_warns if name in ON_GRAPH else None
        with pytest.warns(UserWarning, match=warning) if warning else nullcontext():
            call(name, adata, **OPTIONS.get(name, {}))
        entry = adata.uns[name[3:]]
        assert case.coordinates in entry["source"] or not uses_coordinates, name
        assert case.graph in entry["source"] or name not in ON_SUBSAMPLES, name
        is_misled = not case.is_clean and (uses_coordinates or case.graph_warns)
        assert is_misled or IS_RIGHT[name](adata, entry), name


@pytest.mark.filterwarnings("ignore::UserWarning")  # which the test above expects
@pytest.mark.parametrize("kind", CASES)
def test_the_pipeline_never_leaves_the_coordinates_that_show_the_types(kind):
    adata, few = made(kind).copy(), {"n_neighbors": [15], "kinds": "umap", "algorithms": "leiden"}
    ccv.tl.stability(adata, "truth", resolutions=[0.1], steps=[5], n_seeds=2, **few)
    survival = adata.uns["stability"]["survival"].query("step not in ['genes', 'components']")
    assert not CASES[kind].is_clean or (survival["jaccard"] > 0.97).all()
    assert CASES[kind].coordinates in adata.uns["stability"]["source"] or "graph" not in set(survival["step"])


def test_coordinates_that_are_passed_over_are_named():
    adata = base()
    adata.obsm = {"X_lsi": adata.obsm["X_pca"]}
    with pytest.warns(UserWarning, match='pass use_rep="X_lsi"'):
        call("tl.audit", adata)


@pytest.mark.parametrize(
    ("key", "is_integration"),
    [
        ("X_pca_no_harmony", False),
        ("X_pca_noharmony", False),
        ("pcaWithoutHarmony", False),
        ("X_before-fastMNN", False),
        ("X_not_batch_corrected", False),
        ("X_pre_integration", False),
        ("X_uncorrected", False),
        ("X_mono_harmony", True),
        ("X_rerun_integrated", True),
        ("X_scVI_no_harmony", True),
        ("X_harmony_no_doublets", True),
    ],
)
def test_a_name_that_denies_an_integration_is_not_taken_for_one(key, is_integration):
    adata = base()
    adata.obsm[key] = adata.X[:, :10]
    with pytest.warns(UserWarning, match=f'use_rep="{key}"') if is_integration else nullcontext():
        ccv.tl.hplus(adata, "truth")


def test_scanpys_own_objects_give_no_warning(pbmc):
    ccv.tl.subsample_stability(pbmc, "louvain", n_subsamples=2)
    ccv.tl.hplus(pbmc, "louvain")
    assert pbmc.uns["hplus"]["source"] == 'Based on euclidean distances in obsm["X_pca"].'


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"use_rep": "X_pca_harmony"}, "comes from other coordinates"),
        ({"use_rep": "X_pca", "n_pcs": 3}, "comes from other coordinates"),
        ({"use_rep": "X_pca", "n_neighbors": 25}, "another number of neighbours"),
    ],
)
def test_arguments_beat_the_stored_graph(options, reason):
    adata = call("tl.assess", neighbors(harmony(), use_rep="X_pca"), copy=True, **options)
    assert reason in adata.uns["assess"]["source"]
    ccv.pp.graph(adata, **options)
    assert (adata.obsp["graph_connectivities"] != adata.obsp["assess_connectivities"]).nnz == 0


def test_a_named_graph_is_kept_whatever_the_coordinates():
    adata = call("tl.assess", neighbors(harmony()), copy=True, use_rep="X_pca_harmony", obsp="connectivities")
    assert "subsamples keep their part of it" in adata.uns["assess"]["source"]
    assert "assess_connectivities" not in adata.obsp


def test_naming_the_graphs_coordinates_keeps_its_components():
    adata = noisy_tail()
    ccv.tl.hplus(adata, "truth", use_rep="X_pca")
    assert (
        adata.uns["hplus"]["value"]
        == ccv.metrics.hplus(adata.obsm["X_pca"][:, :10], adata.obs["truth"]).value
    )


def test_the_graphs_metric_is_followed_unless_one_is_given():
    adata = made("cosine").copy()
    for given, used in ((None, "cosine"), ("euclidean", "euclidean")):
        ccv.tl.hplus(adata, "batch", metric=given)
        assert (
            adata.uns["hplus"]["value"]
            == ccv.metrics.hplus(adata.obsm["X_pca"], adata.obs["batch"], metric=used).value
        )


@pytest.mark.parametrize("column", ["assess_labels", "assess_coarse", "seed_stability_labels"])
def test_our_labels_know_their_graph(column):
    adata = neighbors(neighbors(harmony()), "better", use_rep="X_pca_harmony")
    call("tl.assess", adata, use_rep="X_pca_harmony")
    ccv.tl.seed_stability(adata, resolution=0.1, n_seeds=2, neighbors_key="better")
    ccv.tl.subsample_stability(adata, column, n_subsamples=3)
    ccv.tl.hplus(adata, column)
    assert set(adata.uns["subsample_stability"]["clusters"]["verdict"]) == {"stable"}
    assert adata.uns["hplus"]["params"]["use_rep"] == "X_pca_harmony"


def test_subsamples_of_a_foreign_graph_are_its_induced_subgraphs():
    adata, seen = made("joint with space").copy(), []

    def record(graph, resolution, seed):
        seen.append(graph)
        return np.zeros(graph.shape[0])

    ccv.tl.subsample_stability(adata, "truth", resolution=1, n_subsamples=1, algorithm=record)
    cells = adata.obs["subsample_stability"].notna().to_numpy()
    assert (seen[0] != adata.obsp["connectivities"][cells][:, cells]).nnz == 0


@pytest.mark.parametrize(("recorded", "is_believed"), [(0.2, True), (1e-4, True), (6, False), (None, False)])
def test_a_recorded_resolution_must_give_the_clusters(recorded, is_believed):
    adata = neighbors(base())
    adata.obs["leiden"] = adata.obs["truth"].where(np.arange(240) >= 30)
    adata.uns["leiden"] = {"params": {"resolution": recorded}}
    with pytest.warns(UserWarning, match="missing label"):
        ccv.tl.subsample_stability(adata, "leiden", n_subsamples=3)
    entry = adata.uns["subsample_stability"]
    assert (entry["params"]["resolution"] == recorded, "comes closest" in entry["source"]) == (
        is_believed,
        not is_believed,
    )
    assert set(entry["clusters"]["verdict"]) == {"stable"}


def test_subclusters_and_cpm_get_a_resolution_that_gives_them():
    adata = blobs([50] * 8, n_features=12, spread=12)
    adata.X[50:100] += 12 * (np.eye(12)[0] - np.eye(12)[1]) + 4.5 * np.eye(12)[11]
    neighbors(adata)
    options = {"flavor": "igraph", "n_iterations": 2}
    sc.tl.leiden(adata, resolution=0.01, key_added="types", **options)
    sc.tl.leiden(adata, resolution=0.25, restrict_to=("types", ["0"]), key_added="sub", **options)
    sc.tl.leiden(adata, resolution=0.03, objective_function="CPM", key_added="cpm", **options)
    assert [adata.obs[column].nunique() for column in ("types", "sub", "cpm")] == [7, 8, 8]
    ccv.tl.subsample_stability(adata, ["sub", "cpm"], n_subsamples=3)
    assert set(adata.uns["subsample_stability"]["clusters"]["verdict"]) == {"stable"}


def test_clusters_that_share_no_resolution_are_pointed_out():
    adata = blobs([900, 25, 25], n_features=3, spread=30)
    adata.X[:900, 2] += np.linspace(0, 300, 900)
    adata.X[925:] += [0, 30, -26.5]
    with pytest.warns(UserWarning, match="No one resolution gives all clusters"):
        ccv.tl.subsample_stability(neighbors(adata), "truth", n_subsamples=2)


def test_a_lazy_object_is_refused_before_any_work(monkeypatch):
    adata = batched()
    monkeypatch.setattr(ad.AnnData, "obs", property(lambda _: pd.Series(dtype=float)))
    with pytest.raises(TypeError, match="to_memory"):
        ccv.tl.assess(adata)


def test_the_verdict_and_the_report_repeat_the_source(tmp_path):
    adata = call("tl.assess", made("Harmony"), copy=True, use_rep=None)
    assert same_partition(adata.obs["assess_labels"], adata.obs["truth"])
    assert (
        ccv.report(adata, tmp_path / "report.html").read_text(encoding="utf-8").count("distances in obsm[")
        >= 2
    )


def test_bioconductors_coordinates_are_used_or_named():
    adata = from_bioconductor()
    with pytest.warns(UserWarning, match='pass use_rep="HARMONY"'):
        ccv.tl.assess(adata, n_seeds=2, n_subsamples=2)
    assert adata.uns["assess"]["params"]["use_rep"] == "PCA"
    ccv.pp.graph(adata, use_rep="HARMONY")
    adata.obsp["connectivities"] = adata.obsp.pop("graph_connectivities")
    ccv.tl.audit(adata, "truth", n_subsamples=2)
    assert adata.uns["audit"]["params"]["use_rep"] == "HARMONY"


@pytest.mark.parametrize("key", ["X_pca_harmony", "X_pca"])
@pytest.mark.parametrize("has_graph", [True, False])
def test_our_labels_are_audited_on_a_graph_and_coordinates_that_belong_together(key, has_graph):
    adata = harmony()
    integrated = adata.obsm.pop("X_pca_harmony")
    ccv.tl.assess(neighbors(adata) if has_graph else adata, n_seeds=2, n_subsamples=2)
    adata.obsm[key] = integrated
    neighbors(adata, use_rep=key)
    keeps_own_graph = not has_graph and key != "X_pca"
    with pytest.warns(UserWarning, match="an integration") if keeps_own_graph else nullcontext():
        ccv.tl.audit(adata, "assess_labels", n_subsamples=2)
    assert adata.uns["audit"]["params"]["use_rep"] == ("X_pca" if keeps_own_graph else key)
    assert adata.obs["audit_coarse"].nunique() == (6 if keeps_own_graph else 3)


@pytest.mark.parametrize("choice", [{"use_rep": "X_tsne"}, {"neighbors_key": "picture"}])
def test_clusters_of_a_picture_are_judged_in_the_pca(choice):
    points = np.random.default_rng(0).normal(size=(200, 10))
    is_right = points[:, 0] > 0
    adata = ad.AnnData(obs=pd.DataFrame({"mine": is_right.astype(str)}).rename(index=str))
    adata.obsm["X_tsne"] = points[:, :2] + 20 * is_right[:, None]
    ccv.pp.graph(adata, use_rep="X_tsne", key_added="picture")
    with pytest.warns(UserWarning, match="is a picture.*audit it in a PCA"):
        ccv.tl.audit(adata, "mine", n_subsamples=2, **choice)
    assert set(adata.uns["audit"]["clusters"]["verdict"]) == {"distinct"}

    adata.obsm["X_pca"] = points
    with pytest.warns(UserWarning, match=r'judged in obsm\["X_pca"\]'):
        ccv.tl.audit(adata, "mine", n_subsamples=2, **choice)
    assert "distinct" not in set(adata.uns["audit"]["clusters"]["verdict"])
    assert adata.uns["audit"]["params"]["use_rep"] == "X_pca"
