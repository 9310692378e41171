"""No call loses what the user has edited or stored, and a plain rerun adds nothing."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scclustval as ccv
from tests.catalogue import CALLS, call, example, key_of
from tests.helpers import assert_same, contents

SLOTS = ("obs", "obsm", "obsp", "uns")
LABELS = {
    "tl.assess": "assess_labels",
    "tl.audit": "audit_coarse",
    "tl.gram_cluster": "gram_cluster",
    "tl.seed_stability": "seed_stability_labels",
}
CELLS = {"same": np.arange(60), "shuffled": np.arange(60)[::-1], "subset": np.arange(60) % 10 > 0}


def places(adata):
    return {(slot, name) for slot in SLOTS for name in getattr(adata, slot).keys()}  # noqa: SIM118


@pytest.mark.parametrize("name", CALLS)
def test_what_a_call_did_not_write_is_kept(name):
    adata = example()
    written = places(call(name, adata, copy=True)) - places(adata)
    mine = {"obs": np.arange(60), "obsm": np.ones((60, 2)), "obsp": np.eye(60), "uns": {"note": "mine"}}
    for slot, key in written:
        getattr(adata, slot)[key] = mine[slot]
    with pytest.warns(UserWarning, match="_kept") as warned:
        call(name, adata)
    for slot, key in written:
        assert_same(getattr(adata, slot)[f"{key}_kept"], mine[slot])
        assert f'{slot}["{key}"] as {slot}["{key}_kept"]' in str(warned[0].message)


@pytest.mark.parametrize("name", CALLS)
def test_a_plain_rerun_is_silent_and_adds_nothing(name, tmp_path):
    call(name, example(), copy=True)[::-1].copy().write_h5ad(tmp_path / "saved.h5ad")
    adata = ad.read_h5ad(tmp_path / "saved.h5ad")
    before = places(adata)
    adata.obs["truth"] = adata.obs["other"] + 2 * (adata.obs["truth"] == 2)
    call(name, adata)
    assert places(adata) == before


def test_after_subsetting_the_levels_of_a_tree_are_still_known_to_be_unedited():
    adata = call("tl.assess", ccv.datasets.simulate(400, n_types=4), use_rep=None, copy=True)
    adata = adata[adata.obs["assess_labels"] != "0"][::2].copy()
    before = places(adata)
    call("tl.assess", adata, use_rep=None)
    assert places(adata) == before


@pytest.mark.parametrize("name", LABELS)
@pytest.mark.parametrize("release", ["this", "0.3"])
def test_a_correction_that_makes_no_cluster_larger_than_it_was_is_kept(name, release):
    adata, column = call(name, example(), copy=True), LABELS[name]
    if release == "this":
        adata = adata[::2].copy()
        ccv.pp.graph(adata, key_added="new", n_neighbors=5)
        adata.obsp["connectivities"] = adata.obsp["new_connectivities"]
    else:
        del adata.uns[key_of(name)]["checksums"], adata.uns[key_of(name)]["entry_digest"]
    adata.obs.loc["cell0", column] = adata.obs[column].iloc[-1]
    corrected = adata.obs[column].tolist()
    with pytest.warns(UserWarning, match=f"{column}_kept"):
        call(name, adata)
    assert adata.obs[f"{column}_kept"].tolist() == corrected


def renamed(labels):
    return labels.cat.rename_categories({labels.cat.categories[-1]: "NK"})


def merged(labels):
    return labels.where(labels != labels.cat.categories[1], labels.cat.categories[0])


@pytest.mark.parametrize("cells", CELLS)
@pytest.mark.parametrize("edit", [renamed, merged])
@pytest.mark.parametrize("name", LABELS)
def test_edited_labels_are_kept_with_their_colours(name, edit, cells):
    adata, column = call(name, example(), copy=True), LABELS[name]
    adata.obs[column] = edit(adata.obs[column])
    adata = adata[CELLS[cells]].copy()
    mine = adata.obs[column].copy()
    adata.uns[f"{column}_colors"] = colours = ["red"] * mine.nunique()
    with pytest.warns(UserWarning, match=f"{column}_kept|lost edges"):
        call(name, adata)
    assert adata.obs[f"{column}_kept"].tolist() == mine.tolist()
    assert adata.uns[f"{column}_kept_colors"] == colours
    assert [key for key in adata.obs if "kept" in key] == [f"{column}_kept"]


def test_one_moved_cell_is_an_edit_and_a_second_edit_gets_a_name_of_its_own():
    adata = call("tl.audit", example(), copy=True)
    for cell, kept in enumerate(["audit_labels_kept", "audit_labels_kept2"]):
        adata.obs.loc[f"cell{cell}", "audit_labels"] = "2"
        with pytest.warns(UserWarning, match=kept):
            call("tl.audit", adata)
        assert adata.obs[kept].iloc[cell] == "2"


def test_notes_in_a_table_are_kept_and_are_no_second_result():
    adata = call("tl.audit", example(), copy=True)
    adata.uns["audit"]["clusters"]["note"] = ["T", "B", "NK"]
    with pytest.warns(UserWarning, match="audit_kept"):
        call("tl.audit", adata)
    assert adata.uns["audit_kept"]["clusters"]["note"].tolist() == ["T", "B", "NK"]
    with pytest.raises(KeyError, match="No scclustval result"):
        ccv.get.table(adata, "audit_kept", "clusters")


def test_a_kept_record_leads_to_the_kept_graph():
    adata = example()
    adata.obsp["graph_connectivities"] = mine = adata.obsp.pop("connectivities")
    adata.uns["graph"] = {"connectivities_key": "graph_connectivities", "params": {}}
    with pytest.warns(UserWarning, match="graph_kept"):
        ccv.pp.graph(adata)
    assert_same(adata.obsp[adata.uns["graph_kept"]["connectivities_key"]], mine)


@pytest.mark.parametrize("name", sorted(LABELS.keys() - {"tl.audit"}))
def test_results_without_checksums_follow_the_same_rule(name):
    adata, column = ad.read_h5ad(Path(__file__).parents[1] / "fixtures" / "format_1.h5ad"), LABELS[name]
    adata.obs[column] = renamed(adata.obs[column])
    with pytest.warns(UserWarning, match=f"{column}_kept"):
        call(name, adata)
    assert "NK" in set(adata.obs[f"{column}_kept"])


def test_labels_without_checksums_that_equal_the_new_ones_are_replaced_in_silence():
    adata = call("tl.audit", example(), copy=True)
    del adata.uns["audit"]["checksums"], adata.uns["audit"]["entry_digest"]
    assert places(call("tl.audit", adata, copy=True)) == places(adata)


def test_a_warning_that_is_an_error_leaves_everything_as_it_was():
    adata = example()
    adata.obs["ecs"] = pd.Categorical(["mine"] * 60)
    before = adata.copy()
    with pytest.raises(UserWarning, match="ecs_kept"):
        call("tl.ecs", adata)
    assert_same(contents(adata), contents(before))
    assert key_of("tl.ecs") not in adata.uns
