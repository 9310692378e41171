"""One verdict for the same cells, wherever it is asked for."""

import html
import logging

import pytest
import scanpy as sc

import scclustval as ccv
from tests.helpers import assert_same, batched, with_faults

QUICK = {"n_subsamples": 5, "n_seeds": 3}
ADVICE = [
    "cluster",
    "n_cells",
    "verdict",
    "action",
    "nearest",
    "mixed",
    "batch",
    "doublets",
    "low_quality",
    "reason",
]


@pytest.fixture(scope="module")
def blood():
    return ccv.tl.assess(sc.datasets.pbmc68k_reduced(), copy=True, **QUICK)


@pytest.mark.parametrize("make", [sc.datasets.pbmc68k_reduced, with_faults, batched])
def test_an_audit_of_each_level_repeats_the_assessment(make):
    adata = make()
    batch_key = "batch" if "batch" in adata.obs else None
    ccv.tl.assess(adata, batch_key=batch_key, **QUICK)
    for level in ("assess_coarse", "assess_labels", "assess_fine"):
        ccv.tl.audit(adata, level, batch_key=batch_key, n_subsamples=5)
        for name, columns in (("clusters", ADVICE), ("markers", ["cluster", "against", "rank", "gene"])):
            of_tree = ccv.get.table(adata, "assess", name).query(f"k == {adata.obs[level].nunique()}")
            assert_same(of_tree[columns], ccv.get.table(adata, "audit", name)[columns])


def test_the_islands_of_blood_are_distinct_and_have_their_known_markers(blood):
    k = blood.uns["assess"]["n_clusters"]
    verdicts = ccv.get.table(blood, "assess", "clusters").query(f"k == {k}").set_index("cluster")["verdict"]
    for kind in ("CD19+ B", "CD14+ Monocyte", "CD34+"):
        assert verdicts[blood.obs["assess_labels"][blood.obs["bulk_labels"] == kind].mode()[0]] == "distinct"
    markers = ccv.get.table(blood, "assess", "markers").query(f"k == {k} and against == 'rest'")
    for kind, gene in (("CD19+ B", "CD79A"), ("CD4+/CD25 T Reg", "CD3D")):
        cluster = blood.obs["assess_labels"][blood.obs["bulk_labels"] == kind].mode()[0]
        assert gene in markers["gene"][markers["cluster"] == cluster].tolist()


def test_every_cluster_of_the_tree_has_markers_and_every_fork_its_genes(blood):
    clusters, markers, splits = (
        ccv.get.table(blood, "assess", name) for name in ("clusters", "markers", "splits")
    )
    assert set(zip(markers["k"], markers["cluster"], strict=True)) == set(
        zip(clusters["k"], clusters["cluster"], strict=True)
    )
    forks = splits[splits["is_split"]]
    assert forks["genes_a"][::2].tolist() == forks["genes_b"][1::2].tolist()
    first = forks.iloc[0]
    values = sc.get.obs_df(blood, first["genes_a"].split(", "), use_raw=True)
    is_own = ccv.get.clustering(blood, 2) == first["cluster"]
    assert (values[is_own].mean() > values[~is_own].mean()).all()


def test_the_cells_of_a_well_separated_cluster_do_not_look_doubtful(blood):
    clusters = ccv.get.table(blood, "assess", "clusters")
    clear = clusters[
        (clusters["k"] == blood.uns["assess"]["n_clusters"]) & (clusters["verdict"] == "distinct")
    ]
    agreement = blood.obs.groupby("assess_labels", observed=True)["assess_agreement"].median()
    assert agreement[clear["cluster"]].min() >= 0.5


def test_the_report_gives_the_same_reasons(blood, tmp_path):
    page = html.unescape(ccv.report(blood, tmp_path / "report.html").read_text(encoding="utf-8"))
    levels = ccv.get.table(blood, "assess", "clusters").query("action != ''")
    assert [reason for reason in levels["reason"] if reason not in page] == []
    assert "Higher than in the rest" in page


@pytest.mark.parametrize("verbosity", [1, 2])
def test_the_verdict_is_logged_and_shown_at_scanpys_verbosity(planted, verbosity, caplog, tmp_path):
    before = sc.settings.verbosity, sc.settings.logfile
    with (tmp_path / "log").open("w", encoding="utf-8") as log, caplog.at_level(logging.INFO, "scclustval"):
        sc.settings.verbosity, sc.settings.logfile = verbosity, log
        try:
            ccv.tl.assess(planted, **QUICK)
            ccv.tl.audit(planted, "truth", n_subsamples=2)
        finally:
            sc.settings.verbosity, sc.settings.logfile = before
    for key in ("assess", "audit"):
        text = ccv.get.summary(planted, key)
        assert text in caplog.text
        assert (text in (tmp_path / "log").read_text(encoding="utf-8")) == (verbosity == 2)


def test_only_the_result_of_a_tool_has_a_summary(planted):
    with pytest.raises(KeyError, match=r"Run ccv\.tl\.assess first"):
        ccv.get.summary(planted)
    ccv.pp.graph(planted)
    with pytest.raises(ValueError, match=r"comes from ccv\.pp\.graph"):
        ccv.get.summary(planted, "graph")
