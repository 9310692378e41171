"""Summaries, tables, plots and the report follow the names that the user gives to clusters."""

import re

import anndata as ad
import numpy as np
import pytest

import scclustval as ccv
from tests.catalogue import call, example, key_of
from tests.helpers import assert_same, batched, contents

NAMES = ["alpha", "beta", "gamma", "delta", "epsilon", "zeta"]


def rename(adata, column, names):
    adata.obs[column] = adata.obs[column].cat.rename_categories(names)


@pytest.fixture(scope="module")
def split_by_batch():
    """Six clusters, whose advice names their counterparts, and an audit of them."""
    adata = batched()
    adata.obsm["X_umap"] = adata.X[:, :2] + adata.X[:, 3:5]
    ccv.tl.assess(adata, batch_key="batch", n_subsamples=3, n_seeds=2)
    ccv.tl.audit(adata, "assess_fine", batch_key="batch", n_subsamples=3)
    return adata


def test_a_renamed_audit_is_the_audit_of_the_new_names(split_by_batch):
    adata = split_by_batch.copy()
    rename(adata, "assess_fine", ["5", "4", "3", "2", "1", "0"])
    fresh = ccv.tl.audit(adata, "assess_fine", batch_key="batch", n_subsamples=3, key_added="new", copy=True)
    for name in ("clusters", "boundaries", "histograms", "batches", "problems"):
        followed, expected = ccv.get.table(adata, "audit", name), ccv.get.table(fresh, "new", name)
        shared = expected.columns.difference(["merged_into", "coarse"], sort=False)
        assert_same(followed[shared], expected[shared])
    assert (
        ccv.get.summary(adata, "audit").split("\n\n")[:2] == ccv.get.summary(fresh, "new").split("\n\n")[:2]
    )


@pytest.mark.parametrize("is_saved", [False, True])
def test_each_level_follows_its_own_column(split_by_batch, is_saved, tmp_path):
    adata = split_by_batch.copy()
    rename(adata, "assess_labels", ["T", "B", "NK"])
    rename(adata, "assess_fine", NAMES)
    if is_saved:
        adata.write_h5ad(tmp_path / "named.h5ad")
        adata = ad.read_h5ad(tmp_path / "named.h5ad")
    before = adata.copy()
    clusters = ccv.get.table(adata, "assess", "clusters")
    for k, column in ((3, "assess_labels"), (6, "assess_fine")):
        sizes = clusters[clusters["k"] == k].set_index("cluster")["n_cells"]
        assert sizes.to_dict() == adata.obs[column].value_counts().to_dict()
    fine = clusters[clusters["k"] == 6]
    assert all(
        f'"{row.nearest}"' in row.why and f'"{row.nearest}"' in row.reason for row in fine.itertuples()
    )

    assert ccv.get.table(adata, "assess", "problems")["clusters"].tolist() == ["T, B, NK"]
    reasons = " ".join(ccv.get.table(adata, "assess", "joins")["reason"])
    joins = re.findall(r'"?(\w+)"? \(fine clusters "(\w+)" and "(\w+)"', reasons)
    parent = adata.obs.groupby("assess_fine", observed=True)["assess_labels"].first()
    assert len(joins) == 3
    assert all(parent[first] == parent[second] == name for name, first, second in joins)
    page = ccv.report(adata, tmp_path / "report.html").read_text(encoding="utf-8")
    assert ('"name":"NK"' in page, '"name":"zeta"' in page, "Rerun" in page) == (True, True, False)
    assert_same(contents(adata), contents(before))


def names_on_the_cells(adata):
    return sorted(text.get_text() for text in ccv.pl.assess(adata, kind="labels", show=False).texts)


def test_the_plot_shows_the_new_names_also_after_subsetting(split_by_batch):
    adata = split_by_batch.copy()
    rename(adata, "assess_labels", ["T", "B", "NK"])
    assert names_on_the_cells(adata) == ["B", "NK", "T"]
    with pytest.warns(UserWarning, match="other cells"):
        assert names_on_the_cells(adata[::2].copy()) == ["B", "NK", "T"]


def test_clusters_with_one_name_keep_their_numbers_behind_it(split_by_batch):
    adata = split_by_batch.copy()
    adata.obs["assess_labels"] = adata.obs["assess_labels"].map({"0": "T", "1": "B", "2": "T"})
    assert names_on_the_cells(adata) == ["B", "T (0)", "T (2)"]


def test_moved_cells_get_a_warning_and_the_clusters_as_they_were(split_by_batch):
    adata = split_by_batch.copy()
    adata.obs["assess_labels"] = adata.obs["assess_labels"].mask(np.arange(450) < 9, "0")
    with pytest.warns(UserWarning, match=r'run ccv.tl.audit\(adata, "assess_labels"\)'):
        assert names_on_the_cells(adata) == ["0", "1", "2"]


def test_a_result_that_cannot_follow_says_so(split_by_batch):
    adata = split_by_batch.copy()
    del adata.uns["assess"]["clusters"]["why_positions"]
    rename(adata, "assess_labels", ["1", "2", "3"])
    with pytest.warns(UserWarning, match="assess_labels"):
        ccv.get.summary(adata)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("tl.hplus", "truth"),
        ("tl.subsample_stability", "truth"),
        ("tl.seed_stability", "seed_stability_labels"),
        ("tl.stability", "stability_labels"),
    ],
)
def test_other_tools_follow_too(name, column):
    adata = call(name, example(), copy=True)
    adata.obs[column] = adata.obs[column].astype("category").cat.rename_categories(lambda old: f"type {old}")
    sizes = ccv.get.table(adata, key_of(name), "clusters").set_index("cluster")["n_cells"]
    assert sizes.to_dict() == adata.obs[column].value_counts().to_dict()
    ccv.get.summary(adata, key_of(name))  # without a warning
