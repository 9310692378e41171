"""What each earlier release stored opens, plots and reports."""

import html
from pathlib import Path

import anndata as ad
import pandas as pd
import pytest

import scclustval as ccv
from tests.helpers import assert_same, batched, contents, with_faults

FILES = {"0.1.0": "format_1", "0.2.0": "format_1_release_0_2", "0.3.0": "format_1_release_0_3"}


@pytest.fixture(params=FILES)
def released(request):
    adata = ad.read_h5ad(Path(__file__).parents[1] / "fixtures" / f"{FILES[request.param]}.h5ad")
    adata.uns = {key: entry for key, entry in adata.uns.items() if key in ("assess", "audit")}
    assert adata.uns["assess"]["version"] == request.param
    return adata


@pytest.fixture(scope="module")
def today():
    adata = ccv.tl.assess(with_faults()[::4].copy(), n_subsamples=2, n_seeds=2, copy=True)
    return ccv.tl.audit(adata, "mine", neighbors_key="assess", n_subsamples=2, copy=True)


def tables(entry):
    return {name: table for name, table in entry.items() if isinstance(table, pd.DataFrame)}


def test_every_stored_value_comes_back_beside_todays_columns(released, today):
    for key, entry in released.uns.items():
        assert set(entry) <= set(today.uns[key])
        for name, table in tables(entry).items():
            upgraded = ccv.get.table(released, key, name)
            assert_same(upgraded[table.columns], table)
            assert set(upgraded) == set(today.uns[key][name])


def test_it_plots_and_reports_and_stays_as_it_is(released, tmp_path):
    before = released.copy()
    assert f"Use {released.uns['assess']['n_clusters']} clusters." in ccv.get.summary(released)
    for kind in ("tree", "evidence", "labels", "ecc"):
        assert ccv.pl.assess(released, kind=kind, show=False).has_data()
    page = html.unescape(ccv.report(released, tmp_path / "report.html").read_text(encoding="utf-8"))
    assert f"This gave {released.uns['assess']['n_clusters']} clusters" in page
    if "audit" in released.uns:
        assert all(ax.has_data() for ax in ccv.pl.audit(released, show=False).axes)
        assert all(reason in page for reason in released.uns["audit"]["clusters"]["reason"])
        assert "Status: warn" in ccv.get.summary(released, "audit")
        actions = set(ccv.get.table(released, "audit", "clusters")["action"])
        assert actions - {"keep", "choose", "check"} <= set(
            ccv.get.table(released, "audit", "problems")["code"]
        )
    assert_same(contents(released), contents(before))


@pytest.mark.parametrize("released", ["0.1.0"], indirect=True)
def test_candidates_that_are_not_nested_are_still_drawn_and_are_not_called_a_tree(released):
    assert ccv.pl.assess(released, kind="labels", level=4, show=False).get_title() == "4 clusters"
    assert ccv.pl.assess(released, kind="tree", level=4, show=False).has_data()
    methods = ccv.get.methods(released)
    assert ("compared across seeds" in methods, "tree" in methods) == (True, False)


@pytest.mark.parametrize("released", ["0.2.0"], indirect=True)
def test_an_audit_that_compared_no_genes_advises_no_merge(released):
    clusters = ccv.get.table(released, "audit", "clusters")
    assert set(clusters["action"][clusters["verdict"] == "arbitrary"]) == {"check"}


@pytest.mark.parametrize("released", ["0.2.0"], indirect=True)
def test_batch_meant_a_merged_fork_in_release_0_2(released):
    splits = released.uns["assess"]["splits"]
    splits["batch"] = splits["k"] == 3
    assert ccv.get.table(released, "assess", "splits")["merged_as_batch"].equals(splits["batch"])


@pytest.mark.parametrize("is_confounded", [False, True])
def test_a_tree_that_joined_samples_in_release_0_4_fails_unless_confounded(is_confounded):
    adata = ccv.tl.assess(batched(), batch_key="batch", n_subsamples=2, n_seeds=2, copy=True)
    entry = adata.uns["assess"]
    for name in ("status", "problems", "n_cells", "n_to_integrate", "wrong_coordinates"):
        del entry[name]
    entry["confounded"] = is_confounded
    problems = ccv.get.table(adata, "assess", "problems")[["code", "share"]].to_numpy().tolist()
    assert problems == ([] if is_confounded else [["integrate", 1]])


def test_a_flag_that_a_result_does_not_have_is_reported_as_not_checked(today):
    adata = today.copy()
    del adata.uns["audit"]["clusters"]["mixed"]
    assert "mixed" in ccv.get.summary(adata, "audit").split("Not checked:")[1]
    assert "several populations" in ccv.get.methods(today, "audit")
    assert "several populations" not in ccv.get.methods(adata, "audit")
