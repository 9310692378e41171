import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scclustval as ccv
from tests.helpers import assert_same, contents

QUICK = {"n_subsamples": 4, "n_seeds": 2, "progress": False}


@pytest.fixture(scope="module")
def counts():
    adata = ccv.datasets.simulate(600, 400, n_types=3, separation=2)
    adata.obs["broad"] = adata.obs["label"].astype(str).replace({"type0": "T", "type1": "T"})
    return adata


def test_nested_labels_are_spelled_as_scanpys(counts):
    adata = ccv.tl.assess(counts, restrict_to=("broad", ["T"]), copy=True, **QUICK)
    is_chosen, labels = counts.obs["broad"] == "T", adata.obs["assess_labels"]
    assert labels.cat.categories.tolist() == ["T,0", "T,1", "type2"]
    assert ccv.metrics.jscore(counts.obs["label"], labels) > 0.98
    assert adata.obs["assess_ecc"].notna().equals(is_chosen)
    assert "a new PCA" in adata.uns["assess"]["source"]
    assert set(ccv.get.table(adata, "assess", "markers").query("k == 2")["cluster"]) == {"T,0", "T,1"}
    ccv.tl.audit(adata, "assess_labels", n_subsamples=4)
    assert adata.obs["audit_labels"].tolist() == labels.tolist()
    assert ccv.pl.assess(adata, show=False).axes


def test_a_pure_type_has_no_subtypes(counts):
    adata = ccv.tl.assess(counts, restrict_to=("label", ["type0"]), copy=True, **QUICK)
    assert (adata.uns["assess"]["n_fine"], adata.uns["assess"]["stable"]) == (1, False)


@pytest.mark.parametrize(("key", "batch_key"), [("X_pca_harmony", None), ("X_pca", "batch")])
def test_an_integration_is_not_undone(key, batch_key):
    """Two simulated types stand for two batches of one, and noise for their perfect integration."""
    adata = ccv.datasets.simulate(400, 300, n_types=2, separation=2)
    adata.obs = pd.DataFrame({"batch": adata.obs["label"], "broad": "T"})
    adata.obsm[key] = np.random.default_rng(0).normal(size=(400, 10))
    ccv.pp.graph(adata, use_rep=key)
    ccv.tl.assess(adata, restrict_to=("broad", "T"), batch_key=batch_key, **QUICK)
    assert adata.uns["assess"]["n_fine"] == 1
    assert all(text in adata.uns["assess"]["source"] for text in (f'obsm["{key}"]', "no PCA of their own"))


def test_a_column_that_no_argument_names_earns_a_hint_and_changes_nothing(counts):
    adata = counts.copy()
    adata.obsm["X_pca"] = np.random.default_rng(0).normal(size=(600, 10))
    with pytest.warns(UserWarning, match='If it holds samples, pass batch_key="label"'):
        with_column = ccv.tl.assess(adata, restrict_to=("broad", "T"), copy=True, **QUICK)
    adata.obs = adata.obs[["broad"]].copy()
    ccv.tl.assess(adata, restrict_to=("broad", "T"), **QUICK)
    assert adata.uns["assess"]["n_clusters"] == 2
    assert_same(with_column.obs[adata.obs.columns], adata.obs)


def test_the_result_survives_a_file(counts, tmp_path):
    adata = ccv.tl.assess(counts, restrict_to=("label", ["type0", "type1"]), copy=True, **QUICK)
    adata.write_h5ad(tmp_path / "saved.h5ad")
    saved = ad.read_h5ad(tmp_path / "saved.h5ad")
    assert ccv.get.summary(saved).startswith('Use 2 clusters within "type0" and "type1".')
    assert set(ccv.get.clustering(saved, 1)) == {"type0-type1,0", "type2"}


@pytest.mark.parametrize(
    ("restrict_to", "message"),
    [
        ("broad", "must be a column"),
        (("broad", ["B"]), "no cell has 'B'"),
        (("assess_labels", ["T"]), "overwrite"),
    ],
)
def test_bad_restrictions_change_nothing(counts, restrict_to, message):
    adata = counts.copy()
    adata.obs["assess_labels"] = adata.obs["broad"]
    before = adata.copy()
    with pytest.raises((TypeError, ValueError), match=message):
        ccv.tl.assess(adata, restrict_to=restrict_to)
    assert_same(contents(adata), contents(before))
