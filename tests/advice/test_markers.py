"""Markers decide what is one cell type, and name the clusters."""

import numpy as np
import pytest

import scclustval as ccv
from tests.advice.planted import CYCLE, GENES, OTHER, QUICK, RIBOSOMAL, A, B, C, cells, joined
from tests.helpers import remarks


def split_type():
    return cells(a1=(200, (A, 25)), a2=(200, (A, 25), (OTHER, 3)), b=(200, (B, 25)), c=(200, (C, 25)))


@pytest.fixture(scope="module")
def assessed():
    adata = split_type()
    ccv.tl.assess(adata, n_seeds=2, **QUICK)
    return adata


def test_pieces_with_the_same_markers_are_one_cluster_but_the_fine_level_keeps_their_gap(assessed):
    assert joined(assessed, "assess_labels") == ["a1+a2", "b", "c"]
    assert joined(assessed, "assess_fine") == ["a1", "a2", "b", "c"]
    assert set(ccv.get.table(assessed, "assess", "clusters").query("k == 3")["action"]) == {"keep"}


def test_a_join_across_a_gap_names_the_groups_what_they_share_and_what_differs(assessed):
    (join,) = ccv.get.table(assessed, "assess", "joins").itertuples()
    assert join.reason in remarks(assessed, "assess")
    parts, shared, differing = join.reason.replace(";", ":").split(":")
    fine = sorted(assessed.obs["assess_fine"][assessed.obs["label"].isin(["a1", "a2"])].unique())
    assert parts == f"0 (fine clusters {fine[0]} and {fine[1]})"
    assert any(gene in shared.split() for gene in GENES[A])
    assert any(gene in differing.rstrip(".").split() for gene in GENES[OTHER])


def test_the_audit_prunes_across_that_gap_and_says_so_but_merges_nothing():
    adata = split_type()
    ccv.tl.audit(adata, "label", **QUICK)
    assert list(adata.obs["audit_coarse"].cat.categories) == ["a1+a2", "b", "c"]
    assert list(adata.obs["audit_labels"].cat.categories) == ["a1", "a2", "b", "c"]
    assert "a1 and a2: they share" in remarks(adata, "audit")


def test_one_label_for_those_pieces_is_not_mixed_but_one_for_two_types_is():
    adata = split_type()
    adata.obs["mine"] = adata.obs["label"].map({"a1": "a", "a2": "a", "b": "bc", "c": "bc"})
    ccv.tl.audit(adata, "mine", **QUICK)
    clusters = ccv.get.table(adata, "audit", "clusters").set_index("cluster")
    assert clusters["mixed"].to_dict() == {"a": False, "bc": True}
    assert "A gap inside it" in clusters["reason"]["a"]


def test_the_condition_keeps_the_pieces_apart():
    adata = split_type()
    is_treated = np.where(adata.obs["label"].isin(["b", "c"]), np.arange(800) % 2, adata.obs["label"] == "a2")
    adata.obs["treated"], adata.obs["sample"] = is_treated, 2 * is_treated + np.arange(800) // 2 % 2
    ccv.tl.assess(adata, batch_key="sample", condition_key="treated", n_seeds=2, **QUICK)
    assert joined(adata, "assess_labels") == ["a1", "a2", "b", "c"]


def test_a_rare_type_with_a_few_markers_of_its_own_is_not_absorbed():
    adata = cells(a=(400, (A, 25)), rare=(30, (A, 25), (slice(200, 206), 60)), b=(200, (B, 25)))
    ccv.tl.audit(adata, "label", **QUICK)
    boundary = ccv.get.table(adata, "audit", "boundaries").query("a == 'a' and b == 'rare'")
    assert boundary["marker_fold"].item() < 1
    assert list(adata.obs["audit_coarse"].cat.categories) == ["a", "b", "rare"]


def test_two_types_in_different_samples_are_no_batch_effect():
    shared = (slice(300, 400), 8)
    adata = cells(a=(200, (A, 25)), b=(200, (B, 25)), c=(200, (C, 25), shared), d=(200, (OTHER, 25), shared))
    adata.obs["sample"] = np.where(
        adata.obs["label"].isin(["c", "d"]), np.arange(800) % 2, adata.obs["label"] == "a"
    )
    ccv.tl.assess(adata, batch_key="sample", n_seeds=2, **QUICK)
    assert joined(adata, "assess_labels") == ["a", "b", "c", "d"]


def test_the_coarse_level_joins_the_types_of_a_lineage():
    lineage = (slice(300, 330), 60)
    kinds = {"a1": (150, lineage, (slice(0, 8), 60)), "a2": (150, lineage, (slice(8, 16), 60))}
    adata = cells(**kinds, b=(400, (B, 40)), c=(400, (C, 40)))
    ccv.tl.assess(adata, n_seeds=2, **QUICK)
    assert joined(adata, "assess_labels") == ["a1", "a2", "b", "c"]
    assert joined(adata, "assess_coarse") == ["a1+a2", "b", "c"]


def test_clusters_are_named_by_specific_genes_or_by_the_cell_cycle_or_not_at_all():
    ribosomal, cycle = (GENES.isin(RIBOSOMAL), 3), (GENES.isin(CYCLE), 30)
    adata = cells(
        plain=(400, ribosomal),
        typed=(300, ribosomal, (slice(0, 4), 5)),
        b=(250, (B, 25)),
        cycling=(100, cycle),
    )
    ccv.tl.audit(adata, "label", **QUICK)
    markers = ccv.get.table(adata, "audit", "markers").query("against == 'rest'").groupby("cluster")
    assert set(markers.get_group("typed")["gene"].head(4)) == set(GENES[:4])
    assert markers.get_group("plain")["unspecific"].all()
    assert 'Cell cycle genes mark "cycling".' in remarks(adata, "audit")


def test_clear_types_are_no_close_call(assessed):
    assert not ccv.get.table(assessed, "assess", "clusters").query("k == 3")["close_call"].any()
    assert "close call" not in remarks(assessed, "assess")
