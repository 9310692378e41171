"""Samples, conditions and sequencing depth."""

import logging

import anndata as ad
import numpy as np
import pytest

import scclustval as ccv
from tests.helpers import batched, blobs, remarks, same_partition

QUICK = {"n_subsamples": 5, "n_seeds": 2}


def audit(adata, groupby, **options):
    ccv.tl.audit(adata, groupby, n_subsamples=4, **options)
    return ccv.get.table(adata, "audit", "clusters").set_index("cluster")


def experiment(n_samples=6):
    """Three types in samples of which the first half are treated."""
    adata = batched(0, n_samples, n_cells=900)
    adata.obs["treatment"] = np.where(adata.obs["batch"].astype(int) < n_samples / 2, "drug", "control")
    return adata


def shift(adata, cells):
    adata.X[np.asarray(cells), 9] += 7
    return adata.obs["truth"].astype(str) + np.where(cells, "*", "")


def test_each_cluster_and_boundary_counts_its_samples():
    adata = blobs([120, 120, 120])
    adata.obs["donor"] = np.concatenate([np.arange(120) % 6, np.arange(120) % 2, 2 + np.arange(120) % 3])
    clusters = audit(adata, "truth", batch_key="donor")
    assert clusters["n_samples"].tolist() == [6, 2, 3]
    assert "It is found in only 2 of 6 samples." in clusters.loc["1", "reason"]
    assert "Found in at most 2 of the 6 samples: cluster 1." in remarks(adata, "audit")
    boundaries = ccv.get.table(adata, "audit", "boundaries")
    assert boundaries[["a", "b", "n_shared_samples", "batch"]].to_numpy().tolist() == [
        ["0", "1", 2, False],
        ["0", "2", 3, False],
        ["1", "2", 0, True],
    ]
    assert boundaries["reason"].str.contains("No sample holds both").equals(boundaries["batch"])
    assert set(audit(adata, "truth")["n_samples"]) == {-1}


def test_a_boundary_that_no_sample_spans_is_marked_though_it_is_not_merged():
    adata = batched(0)
    adata.X[(adata.obs["truth"] == "0") & (adata.obs["batch"] == "1"), 9] += 30
    ccv.tl.assess(adata, batch_key="batch", **QUICK)
    adata.obs["mine"] = adata.obs["assess_labels"]
    assert adata.uns["assess"]["n_clusters"] == 4
    assert audit(adata, "mine", batch_key="batch")["n_samples"].tolist() == [2, 2, 1, 1]
    assert ccv.get.table(adata, "audit", "boundaries")["batch"].sum() == 1


def test_several_columns_make_a_sample():
    adata = batched(7, 4, n_cells=900)
    adata.obs["site"], adata.obs["day"] = divmod(adata.obs["batch"].astype(int), 2)
    ccv.tl.assess(adata, batch_key=["site", "day"], **QUICK)
    assert same_partition(adata.obs["assess_labels"], adata.obs["truth"])
    audit(adata, "truth", batch_key=("site", "day"))
    assert set(ccv.get.table(adata, "audit", "batches")["batch"]) == {"0 / 0", "0 / 1", "1 / 0", "1 / 1"}


def test_a_state_of_the_treated_samples_is_kept_and_said_to_follow_the_condition():
    adata = experiment()
    adata.obs["mine"] = shift(adata, (adata.obs["truth"] == "0") & (adata.obs["treatment"] == "drug"))
    ccv.tl.assess(adata, batch_key="batch", **QUICK)
    assert same_partition(adata.obs["assess_labels"], adata.obs["truth"])
    ccv.tl.assess(adata, batch_key="batch", condition_key="treatment", **QUICK)
    assert ccv.metrics.jscore(adata.obs["mine"], adata.obs["assess_labels"]) > 0.98
    assert "follows the condition" in remarks(adata, "assess")
    row = audit(adata, "mine", batch_key="batch", condition_key="treatment").loc["0*"]
    assert row[["condition", "batch", "action"]].tolist() == ["follows", False, "keep"]
    assert 'it is common in 3 of the 3 samples of "drug"' in row["reason"]


def test_one_samples_shift_is_merged_even_beside_a_state_of_its_condition():
    adata = experiment()
    expected = shift(adata, (adata.obs["truth"] == "0") & (adata.obs["treatment"] == "drug"))
    adata.X[adata.obs["batch"] == "1", 8] += 7
    ccv.tl.assess(adata, batch_key="batch", condition_key="treatment", **QUICK)
    assert same_partition(adata.obs["assess_labels"], expected)


@pytest.mark.parametrize("batch_key", ["batch", None])
def test_with_one_sample_for_each_condition_both_readings_are_given(batch_key):
    adata = experiment(2)
    adata.obs["mine"] = shift(adata, (adata.obs["truth"] == "0") & (adata.obs["treatment"] == "drug"))
    ccv.tl.assess(adata, batch_key=batch_key, condition_key="treatment", **QUICK)
    assert ccv.metrics.jscore(adata.obs["mine"], adata.obs["assess_labels"]) > 0.98
    row = audit(adata, "mine", batch_key=batch_key, condition_key="treatment").loc["0*"]
    assert row[["condition", "action"]].tolist() == ["cannot tell", "check"]
    assert "an effect of the condition, or a batch effect" in row["reason"]


def test_the_coarse_labels_keep_a_graded_difference_that_follows_the_condition():
    adata = experiment()
    is_treated = (adata.obs["truth"] == "0") & (adata.obs["treatment"] == "drug")
    adata.X[is_treated, 9] += 1.5
    adata.obs["mine"] = adata.obs["truth"].astype(str) + np.where(is_treated, "*", "")
    assert audit(adata, "mine").loc["0*", "coarse"] == "0+0*"
    row = audit(adata, "mine", batch_key="batch", condition_key="treatment").loc["0*"]
    assert row[["verdict", "coarse", "condition"]].tolist() == ["graded", "0*", "follows"]


@pytest.mark.parametrize("n_types", [2, 5])
def test_one_type_for_each_sample_is_kept_with_both_readings(n_types, caplog):
    adata = blobs([80] * n_types)
    with caplog.at_level(logging.WARNING):
        ccv.tl.assess(adata, batch_key="truth", **QUICK)
    assert same_partition(adata.obs["assess_labels"], adata.obs["truth"])
    assert not adata.uns["assess"]["stable"]
    assert set(audit(adata, "truth", batch_key="truth")["action"]) == {"check"}
    for text in (caplog.text, ccv.get.summary(adata, "assess"), ccv.get.summary(adata, "audit")):
        assert "keep the clusters" in text
        assert "integrate the batches" in text


@pytest.mark.parametrize("tool", ["assess", "audit"])
def test_a_column_of_samples_is_named_by_its_data_and_not_applied(tool, caplog):
    adata = batched()
    adata.obs = adata.obs.rename(columns={"batch": "x", "truth": "donor"})
    adata.obs["sample"] = np.random.default_rng(0).permutation(adata.obs["x"].to_numpy())
    adata.obs["lists"], adata.obs["mine"] = [[1]] * 450, adata.obs["donor"]
    ccv.tl.jscore(adata, "x", "x")  # one of ours
    adata.obs["jscore"] = adata.obs["x"]
    with caplog.at_level(logging.WARNING):
        ccv.tl.assess(adata, **QUICK) if tool == "assess" else audit(adata, "mine")
    note = adata.uns[tool]["note"]
    assert [name for name in adata.obs if f'obs["{name}"]' in note] == ["x"]
    assert 'obs["x"] separates 3 of the 5 boundaries' in caplog.text
    assert 'pass batch_key="x"' in note
    assert tool == "audit" or adata.uns[tool]["n_clusters"] == 6


def counts_in_samples(depth, mixtures):
    """Draw 100 cells for each row of weights on three types, in each of two samples. The second is deeper."""
    rng = np.random.default_rng(0)
    kinds, samples = np.divmod(np.arange(200 * len(mixtures)), 200)
    samples = samples // 100
    means = (np.array(mixtures) @ rng.gamma(0.5, 2, (3, 300)))[kinds]
    counts = rng.poisson(means * (np.where(samples, depth, 1) * rng.lognormal(0, 0.2, len(kinds)))[:, None])
    return ad.AnnData(counts.astype(float), obs={"kind": kinds.astype(str), "sample": samples})


@pytest.mark.parametrize(("depth", "worth", "are_doublets"), [(3, 0.5, False), (0.3, 1, True)])
def test_doublets_are_judged_against_their_own_sample(depth, worth, are_doublets):
    adata = counts_in_samples(depth, [*np.eye(3), [worth, worth, 0]])
    adata = adata[(adata.obs["kind"] != "3") | (adata.obs["sample"] == 1)].copy()
    assert audit(adata, "kind").loc["3", "doublets"] != are_doublets
    row = audit(adata, "kind", batch_key="sample").loc["3"]
    assert row["doublets"] == are_doublets
    assert not are_doublets or row["cells_worth"] == pytest.approx(2, abs=0.15)


def test_doublets_need_their_parents_in_their_sample():
    adata = counts_in_samples(2, [*np.eye(3), [0.5, 0.5, 0]])
    adata = adata[(adata.obs["kind"] == "3") == (adata.obs["sample"] == 1)].copy()
    assert not audit(adata, "kind", batch_key="sample")["doublets"].any()


def test_a_shallow_sample_is_not_poor_but_poor_cells_in_a_deep_one_are():
    adata = counts_in_samples(5, np.eye(3))
    is_poor = (adata.obs["kind"] == "0") & (adata.obs["sample"] == 1) & (np.arange(600) % 5 < 2)
    adata.X[is_poor] = np.random.default_rng(0).binomial(adata.X[is_poor].astype(int), 0.25)
    adata.obs["mine"] = np.where(is_poor, "poor", adata.obs["kind"] + "/" + adata.obs["sample"].astype(str))
    clusters = audit(adata, "mine", batch_key="sample")
    assert clusters.index[clusters["low_quality"]].tolist() == ["poor"]


@pytest.mark.parametrize("n_dying", [60, 240])
def test_a_measure_flags_only_the_side_that_departs_from_the_rest(n_dying):
    adata = ccv.datasets.simulate(600, 200, n_types=2)
    is_dying = (adata.obs["label"] == "type0") & ((adata.obs["label"] == "type0").cumsum() <= n_dying // 1.3)
    adata.obs["mine"] = np.where(is_dying, "dying", adata.obs["label"].astype(str))
    adata.obs["damage"] = np.where(is_dying, 30, 3) + np.random.default_rng(0).normal(size=600)
    clusters = audit(adata, "mine", qc_keys="damage")
    assert clusters.index[clusters["low_quality"]].tolist() == ["dying"]
    assert clusters.loc["dying", "driver"] == "damage"
