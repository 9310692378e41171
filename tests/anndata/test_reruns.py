"""A call never replaces what it reads, and a result knows the labels that it was made from."""

import numpy as np
import pytest
import scanpy as sc

import scclustval as ccv
from tests.catalogue import CALLS, call, example, key_of
from tests.helpers import assert_same, blobs, contents

WITH_LABELS = [name for name, options in CALLS.items() if "truth" in str(options)]


@pytest.mark.parametrize(
    "options", [{"use_rep": "assess_pca"}, {"neighbors_key": "assess"}, {"obsp": "assess_connectivities"}, {}]
)
def test_a_rerun_keeps_the_pca_and_the_graph_that_it_reads(options):
    adata = call("tl.assess", ccv.datasets.simulate(200, 100, n_types=2), use_rep=None, copy=True)
    before = adata.copy()
    if not options:
        adata.obsp["connectivities"] = adata.obsp["assess_connectivities"]
        adata.uns["neighbors"] = {"params": {"use_rep": "assess_pca"}}
    for _ in range(2):
        call("tl.assess", adata, **{"use_rep": None} | options)
        assert_same(adata.obsm["assess_pca"], before.obsm["assess_pca"])
        assert_same(
            adata.obsp[adata.uns["assess"].get("graph_key", "assess_connectivities")],
            before.obsp["assess_connectivities"],
        )


@pytest.mark.parametrize("name", [name for name in CALLS if name != "pp.graph"])
def test_the_record_of_a_graph_is_never_replaced(name):
    adata = call("pp.graph", example(), copy=True)
    adata.uns["neighbors"] = {"params": {"n_neighbors": 15}}
    for key in ("graph", "neighbors"):
        with pytest.raises(ValueError, match="would overwrite"):
            call(name, adata, key_added=key)


@pytest.mark.parametrize("argument", ["batch_key", "condition_key", "qc_keys"])
def test_a_column_that_is_read_is_never_replaced(argument):
    adata = example()
    adata.obs["assess_fine"] = adata.obs["other"]
    before = adata.copy()
    with pytest.raises(ValueError, match="would overwrite an input"):
        call("tl.assess", adata, **{argument: "assess_fine"})
    assert_same(contents(adata), contents(before))


@pytest.mark.parametrize("name", WITH_LABELS)
def test_a_result_notices_new_labels_but_not_a_new_order_or_type(name):
    adata = call(name, example(), copy=True)[::-1].copy()
    adata.obs["truth"] = adata.obs["truth"].astype(str).astype("category")
    ccv.get.methods(adata)
    adata.obs["truth"] = np.roll(adata.obs["truth"].to_numpy(), 1)
    with pytest.warns(UserWarning, match=r'before the labels in obs\["truth"\] changed'):
        ccv.get.methods(adata, key_of(name))


@pytest.mark.parametrize("n_kept", [130, 110])
def test_old_verdicts_are_not_drawn_on_new_clusters(planted, tmp_path, n_kept):
    planted.obsm["X_umap"] = planted.X[:, :2]
    ccv.tl.audit(planted, "truth", n_subsamples=2)
    planted = planted[:n_kept].copy()
    assert "<canvas" in ccv.report(planted, tmp_path / "report.html").read_text(encoding="utf-8")
    planted.obs["truth"] = np.roll(planted.obs["truth"].to_numpy(), 30)
    with pytest.warns(UserWarning, match="Rerun"):
        assert not any(ax.get_xlabel().startswith("UMAP") for ax in ccv.pl.audit(planted, show=False).axes)
    page = ccv.report(planted, tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("Rerun ccv.tl.audit" in page, "<canvas" in page) == (True, False)


SMALL_PIPELINE = {"steps": [50], "n_neighbors": [10], "kinds": "snn", "algorithms": ["leiden"], "n_seeds": 2}
CHOSEN = [("var", "stability_genes"), ("obsm", "stability_pca"), ("obsp", "stability_connectivities")]


def leiden(adata, neighbors_key):
    sc.tl.leiden(adata, neighbors_key=neighbors_key, flavor="igraph", n_iterations=2)


@pytest.fixture(scope="module")
def with_chosen_graph():
    adata = ccv.datasets.simulate(400, 200, n_types=2, separation=0.7)
    ccv.tl.stability(adata, resolutions=[0.5, 1], **SMALL_PIPELINE)
    leiden(adata, "stability")
    return adata


@pytest.mark.parametrize("has_other_graph", [False, True])
@pytest.mark.parametrize("groupby", ["leiden", "label"])
def test_testing_clusters_leaves_what_was_chosen_and_gives_the_same_twice(
    with_chosen_graph, groupby, has_other_graph
):
    adata = with_chosen_graph.copy()
    if has_other_graph:
        adata.obsm["X_pca"] = sc.pp.pca(np.log1p(adata.X.toarray()), 20)
        ccv.pp.graph(adata, key_added="neighbors")
    if groupby == "label":
        del adata.obs["leiden"], adata.uns["leiden"]
    ccv.tl.stability(adata, groupby, resolutions=[0.5, 1], **SMALL_PIPELINE)
    if groupby == "leiden":
        assert adata.uns["stability"]["graph_key"] == "stability_connectivities"
    for slot, name in CHOSEN:
        assert_same(getattr(adata, slot)[name], getattr(with_chosen_graph, slot)[name])
    again = ccv.tl.stability(adata, groupby, resolutions=[0.5, 1], copy=True, **SMALL_PIPELINE)
    assert_same(contents(again), contents(adata))
    leiden(again, "stability")
    assert_same(again.obs["leiden"], with_chosen_graph.obs["leiden"])


def test_clusters_of_scanpys_graph_are_tested_on_that(with_chosen_graph):
    adata = with_chosen_graph.copy()
    adata.obsm["X_pca"] = sc.pp.pca(np.log1p(adata.X.toarray()), 20)
    ccv.pp.graph(adata, key_added="neighbors")
    leiden(adata, None)
    ccv.tl.audit(adata, "leiden", n_subsamples=2)
    assert adata.uns["audit"]["graph_key"] == "connectivities"


@pytest.mark.parametrize("built", ["by scanpy", "by us"])
def test_a_graph_that_labels_rest_on_is_kept_and_found_again(built):
    adata = call("tl.assess", ccv.datasets.simulate(400, 200, n_types=2), use_rep=None, copy=True)
    graph, column = adata.obsp["assess_connectivities"], "leiden"
    if built == "by scanpy":
        leiden(adata, "assess")
    else:
        ccv.tl.seed_stability(adata, neighbors_key="assess", n_seeds=2)
        column = "seed_stability_labels"
    call("tl.assess", adata, use_rep=None)  # the same graph again
    with pytest.warns(UserWarning, match="assess_connectivities_kept"):
        call("tl.assess", adata, use_rep=None, n_pcs=5)
    ccv.tl.audit(adata, column, n_subsamples=2)
    assert_same(adata.obsp[adata.uns["audit"]["graph_key"]], graph)
    assert adata.uns["audit"]["params"]["use_rep"] == "assess_pca_kept"


def test_a_warning_names_no_graph_that_the_call_replaces():
    adata = blobs([30, 30])
    adata.obsm["X_pca_harmony"], adata.obsm["X_pca"] = adata.X, adata.X[:, ::-1] * np.arange(1, 9)
    del adata.obsp["connectivities"]
    call("tl.assess", adata, use_rep="X_pca_harmony")
    with pytest.warns(UserWarning, match='pass use_rep="X_pca_harmony"'):
        call("tl.assess", adata, use_rep=None)


def test_only_a_graph_can_be_called_neighbors_and_goes_where_scanpy_looks():
    adata = example()
    with pytest.raises(ValueError, match="would overwrite"):
        call("tl.assess", adata, key_added="neighbors")
    earlier = adata.obsp["connectivities"]
    with pytest.warns(UserWarning, match="connectivities_kept"):
        ccv.pp.graph(adata, key_added="neighbors")
    assert_same(adata.obsp["connectivities"], ccv.pp.graph(example(), copy=True).obsp["graph_connectivities"])
    assert_same(adata.obsp["connectivities_kept"], earlier)
