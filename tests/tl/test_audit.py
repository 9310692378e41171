import logging

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import scclustval as ccv
from benchmarks.structureless import structureless
from tests.helpers import batched, blobs, same_partition, with_faults

FLAGS = ["mixed", "batch", "doublets", "low_quality"]


def audit(adata, groupby, **options):
    ccv.tl.audit(adata, groupby, **{"n_subsamples": 5} | options)
    return ccv.get.table(adata, "audit", "clusters").set_index("cluster")


def flagged(clusters):
    return {flag: sorted(clusters.index[clusters[flag]]) for flag in FLAGS if clusters[flag].any()}


@pytest.fixture(scope="module")
def faulty():
    adata = with_faults()
    audit(adata, "mine", batch_key="batch")
    return adata


def test_each_planted_fault_is_found_and_nothing_else(faulty):
    clusters = ccv.get.table(faulty, "audit", "clusters").set_index("cluster")
    assert flagged(clusters) == {"mixed": ["two"], "doublets": ["pairs"], "low_quality": ["thin"]}
    assert clusters.loc["pairs", ["parent_a", "parent_b"]].tolist() == ["type3", "type4"]
    assert clusters.loc["pairs", "cells_worth"] == pytest.approx(2, abs=0.2)
    assert clusters.loc["two", "n_populations"] == 2
    assert clusters.loc["thin", ["nearest", "quality_measure"]].tolist() == ["type5", "depth"]
    assert clusters.loc["half", "reason"].startswith('There is no gap between it and "type0"')
    assert clusters.loc[["half", "type0", "two"], "verdict"].tolist() == [
        "arbitrary",
        "arbitrary",
        "distinct",
    ]
    assert (faulty.obs["audit_labels"] == "half+type0").equals(faulty.obs["mine"].isin(["half", "type0"]))
    assert list(faulty.uns["audit"]["skipped"]) == ["mitochondrial", "gene_sets"]


def test_p_values_are_corrected_for_the_number_of_pairs(faulty):
    table = ccv.get.table(faulty, "audit", "boundaries")
    assert_allclose(table["p_value"], np.minimum(table["p_uncorrected"] * len(table), 1))
    is_gap = (table["depth"] > 0.5) & (table["p_uncorrected"] < 0.01)
    assert set(table["verdict"][is_gap]) == {"distinct"}
    assert not table.duplicated(["a", "b"]).any()


def test_the_tables_of_batches_and_quality_count_the_cells(faulty):
    batches, quality = (ccv.get.table(faulty, "audit", name) for name in ("batches", "quality"))
    assert (
        batches.set_index(["cluster", "batch"])["n_cells"].to_dict()
        == faulty.obs.value_counts(["mine", "batch"]).to_dict()
    )
    depths = pd.Series(np.ravel(faulty.X.sum(axis=1))).groupby(faulty.obs["mine"].to_numpy()).median()
    assert quality.query("measure == 'depth'").set_index("cluster")["median"].to_dict() == depths.to_dict()


def test_markers_are_effect_sizes_and_shares_by_their_definitions(faulty):
    counts = faulty.X.toarray()
    logs = pd.DataFrame(
        np.log1p(counts / counts.sum(1, keepdims=True) * np.median(counts.sum(1))), columns=faulty.var_names
    )
    labels, markers = faulty.obs["mine"].to_numpy(), ccv.get.table(faulty, "audit", "markers")
    for against, others in (("nearest", labels == "type5"), ("rest", labels != "thin")):
        inside, other = logs[labels == "thin"], logs[others]
        effects = (inside.mean() - other.mean()) / np.sqrt((inside.var(ddof=0) + other.var(ddof=0)) / 2)
        listed = markers[(markers["cluster"] == "thin") & (markers["against"] == against)].set_index("gene")
        assert_allclose(listed["effect_size"], effects[listed.index], rtol=1e-4)
        assert list(listed.index) == list(effects.nlargest(10).index) or against == "rest"
        assert_allclose(listed["share_in"], (inside > 0).mean()[listed.index])
        assert_allclose(listed["share_out"], (other > 0).mean()[listed.index])


def test_counts_are_found_in_a_layer_and_their_absence_is_named(faulty):
    adata = ad.AnnData(np.log1p(faulty.X), obs=faulty.obs[["mine"]], layers={"counts": faulty.X})
    assert flagged(audit(adata, "mine"))["doublets"] == ["pairs"]
    del adata.layers["counts"]
    assert "doublets" not in flagged(audit(adata, "mine"))
    assert adata.uns["audit"]["skipped"] == [
        "batch",
        "differs_by_sample",
        "doublets",
        "mitochondrial",
        "gene_sets",
    ]


def test_a_state_between_two_types_is_no_doublet_and_a_shallow_type_is_not_poor():
    adata, rng = ccv.datasets.simulate(900, 300, n_types=3), np.random.default_rng(0)
    counts, types = adata.X.toarray().astype(int), adata.obs["label"].astype(str).to_numpy()
    counts[types == "type2"] = rng.binomial(counts[types == "type2"], 0.4)
    between = rng.binomial(counts[types == "type0"][:80] + counts[types == "type1"][:80], 0.5)
    adata = ad.AnnData(np.vstack([counts, between]), obs={"mine": [*types, *["between"] * 80]})
    assert flagged(audit(adata, "mine")) == {}


@pytest.mark.parametrize("prefix", ["MT-", "mt-", "ribosomal"])
def test_dying_cells_are_found_if_the_names_allow(prefix):
    adata = ccv.datasets.simulate(400, 200, n_types=2)
    is_dying = ((adata.obs["label"] == "type0") & (np.arange(400) < 120)).to_numpy()
    extra = np.random.default_rng(0).poisson(np.where(is_dying, 8, 1)[:, None], (400, 3))
    obs = {"mine": np.where(is_dying, "dying", adata.obs["label"]), "stress": extra.sum(axis=1)}
    adata = ad.AnnData(sparse.hstack([adata.X, extra], format="csr"), obs=obs)
    adata.var_names = [*adata.var_names[:200], *(f"{prefix}{name}" for name in ("CO1", "CO2", "ND1"))]
    measures = audit(adata, "mine")["quality_measure"]
    assert measures[measures != ""].to_dict() == (
        {} if prefix == "ribosomal" else {"dying": "mitochondrial share"}
    )


def test_the_users_own_quality_measure(planted):
    planted.obs["stress"] = np.where(planted.obs["truth"] == "2", 9.0, 1.0)
    clusters = audit(planted, "truth", qc_keys="stress")
    assert clusters.loc["2", "low_quality"]
    assert "its genes could not be checked" in clusters.loc["2", "reason"]
    with pytest.raises(TypeError, match="must hold numbers"):
        audit(planted, "truth", qc_keys=["truth"])


def test_batches_are_flagged_with_what_the_evidence_can_tell(caplog):
    adata = batched()
    adata.obs["all"] = adata.obs["truth"].str.cat(adata.obs["batch"], "/")
    adata.obs["one"] = adata.obs["all"].where(adata.obs["truth"] == "0", adata.obs["truth"].astype(str))
    every = audit(adata, "all", batch_key="batch")
    assert (every["batch_counterpart"].str[0] == every.index.str[0]).all()
    assert every["reason"].str.contains("probably technical").all()
    one = audit(adata, "one", batch_key="batch")
    assert flagged(one) == {"batch": ["0/0", "0/1"]}
    assert "cannot tell a batch effect from a type" in one.loc["0/0", "reason"]
    with caplog.at_level(logging.WARNING):
        assert flagged(audit(adata, "one")) == {"mixed": ["1", "2"]}
    assert 'pass batch_key="batch"' in caplog.text


@pytest.mark.parametrize("is_alone", [False, True])
def test_a_type_that_one_sample_holds_is_not_called_an_artefact(is_alone):
    adata = blobs([100, 100, 60])
    adata.obs["sample"] = np.where(adata.obs["truth"] == "2", 9 if is_alone else 0, np.arange(260) % 4)
    adata.obs.loc["cell259", "sample"] = 1
    clusters = audit(adata, "truth", batch_key="sample")
    assert f"98% of its cells come from batch {9 * is_alone}," in clusters.loc["2", "reason"]
    assert (flagged(clusters), set(clusters["verdict"])) == ({}, {"distinct"})
    assert clusters.loc["2", "action"] == ("check" if is_alone else "keep")
    assert "peculiar to that sample" in clusters.loc["2", "reason"]


def test_stages_of_a_gradient_are_continuous():
    points = np.random.default_rng(0).normal(size=(900, 5)) + np.linspace(0, 60, 900)[:, None] * np.eye(5)[0]
    adata = ad.AnnData(points, obs={"stage": np.arange(900) // 300})
    assert set(audit(adata, "stage")["verdict"]) == {"continuous"}
    assert same_partition(adata.obs["audit_labels"], adata.obs["stage"])


@pytest.mark.parametrize("shape", ["round", "skewed", "arc"])
def test_leidens_cuts_of_data_without_structure_are_never_distinct(shape):
    adata = structureless(shape, 600, seed=1)
    ccv.pp.graph(adata)
    ccv.tl.seed_stability(adata, n_seeds=1)
    clusters = audit(adata, "seed_stability_labels")
    assert ("distinct" not in set(clusters["verdict"]), flagged(clusters)) == (True, {})
    assert shape != "round" or adata.obs["audit_coarse"].nunique() == 1


def test_tiny_clusters_are_not_judged_and_do_not_count_against_their_neighbours(planted):
    planted.obs["mine"] = ["one", *["few"] * 4, *planted.obs["truth"][5:]]
    verdicts = audit(planted, "mine")["verdict"].to_dict()
    assert verdicts == dict.fromkeys("012", "distinct") | dict.fromkeys(["few", "one"], "too small")
    planted.obs["mine"] = planted.obs["mine"].where(planted.obs["mine"] == "few", "rest")
    assert set(audit(planted, "mine")["verdict"]) == {"too small"}
    planted.obs["mine"] = "all"
    with pytest.raises(ValueError, match="has one cluster"):
        audit(planted, "mine")


def test_the_plots_show_the_stored_verdicts_flags_and_counts(faulty):
    clusters = ccv.get.table(faulty, "audit", "clusters")
    marks = {
        dots.get_label(): dots.get_offsets()[:, 1]
        for dots in ccv.pl.audit(faulty, kind="clusters", show=False).collections
    }
    for name, rows in marks.items():
        assert list(rows) == list(
            np.flatnonzero(clusters[name] if name in FLAGS else clusters["verdict"] == name)
        )
    ax = ccv.pl.audit(faulty, boundary=("type0", "half"), show=False)
    sizes = faulty.obs["mine"].value_counts()
    assert [steps.get_data().values.sum() for steps in ax.patches[:2]] == [sizes["half"], sizes["type0"]]
    with pytest.raises(ValueError, match="two adjacent clusters"):
        ccv.pl.audit(faulty, boundary=("type0", "nothing"))


def test_the_histogram_of_a_cut_at_random_is_one_hump():
    adata = blobs([600])
    adata.obs["halves"] = np.arange(600) % 2
    audit(adata, "halves")
    cells = ccv.get.table(adata, "audit", "histograms").eval("n_a + n_b").to_numpy()
    assert max(cells[0], cells[-1]) < cells[1:-1].max() / 4
