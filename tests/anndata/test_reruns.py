"""A call never replaces what it reads, and a result knows the labels that it was made from."""

import numpy as np
import pytest

import scclustval as ccv
from tests.catalogue import CALLS, call, example, key_of
from tests.helpers import assert_same, contents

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
    adata.obs["truth"] = adata.obs["truth"].cat.rename_categories(["1", "2", "0"])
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
