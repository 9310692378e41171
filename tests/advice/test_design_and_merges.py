"""Knowing the samples or the condition never makes the advice more destructive."""

from itertools import combinations

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scclustval as ccv
from tests.helpers import batched


def audit(adata, groupby="mine", **options):
    ccv.tl.audit(adata, groupby, n_subsamples=3, progress=False, **options)
    return ccv.get.table(adata, "audit", "clusters").set_index("cluster")


def merged_pairs(clusters):
    return {pair for _, rows in clusters.groupby("merged_into") for pair in combinations(rows.index, 2)}


def one_blob(means, obs, rng):
    adata = ad.AnnData(rng.poisson(means).astype(float), obs=pd.DataFrame(obs).astype(str).rename(index=str))
    adata.var_names = [f"g{gene}" for gene in range(adata.n_vars)]
    adata.obsm["X_pca"] = rng.normal(size=(adata.n_obs, 10))
    return adata


def random_study(seed):
    """Four labels on one blob. Each is in some of the samples, which differ a little in genes and depth."""
    rng = np.random.default_rng(seed)
    labels = np.arange(4).repeat(150)
    samples = np.concatenate([rng.choice([0, 0, rng.integers(1, 5)], 150) for _ in range(4)])
    means = np.full((600, 200), 2.0)
    means[:, :30] *= rng.choice([1, 1, 3], (5, 1))[samples]
    means[:, 30:33] *= rng.choice([1, 1, 1, 2], (4, 1))[labels]
    means *= rng.choice([1, 1, 1, 0.2], (5, 1))[samples]
    return one_blob(means, {"mine": labels, "sample": samples, "condition": samples % 2}, rng)


@pytest.mark.parametrize("seed", range(8))
def test_naming_samples_or_a_condition_never_adds_a_merge(seed):
    adata = random_study(seed)
    without = merged_pairs(audit(adata))
    with_samples = merged_pairs(audit(adata, batch_key="sample"))
    assert with_samples <= without
    assert merged_pairs(audit(adata, condition_key="condition")) <= without
    assert merged_pairs(audit(adata, batch_key="sample", condition_key="condition")) <= with_samples


def test_sides_that_differ_only_between_samples_are_to_be_checked():
    labels, samples = np.repeat(["a", "b"], 300), np.repeat(["own of a", "shared", "own of b"], 200)
    means = np.full((600, 200), 2.0)
    means[samples == "own of a", :3] = 8
    adata = one_blob(means, {"mine": labels, "sample": samples}, np.random.default_rng(0))
    assert audit(adata)["action"].tolist() == ["choose", "choose"]
    clusters = audit(adata, batch_key="sample")
    assert clusters[["verdict", "action"]].to_numpy().tolist() == [["graded", "check"]] * 2
    assert "They differ only between samples. Over all cells, it is higher in g" in clusters["reason"]["a"]
    assert adata.obs["audit_labels"].nunique() == 2


def test_a_cut_at_random_is_merged_with_samples_too():
    rng = np.random.default_rng(0)
    obs = {"mine": rng.choice(["a", "b"], 400), "sample": rng.integers(3, size=400)}
    adata = one_blob(np.full((400, 200), 2.0), obs, rng)
    assert merged_pairs(audit(adata, batch_key="sample")) == {("a", "b")}


@pytest.mark.parametrize("share_unknown", [0.15, 0.5])
def test_cells_without_a_sample_hide_no_batch_effect(share_unknown):
    adata = batched()
    adata.obs["mine"] = adata.obs["truth"].astype(str) + adata.obs["batch"].astype(str)
    adata.obs["batch"] = adata.obs["batch"].mask(np.random.default_rng(0).random(450) < share_unknown)
    with pytest.warns(UserWarning, match="one more sample"):
        clusters = audit(adata, batch_key="batch")
    assert set(clusters["action"]) == {"integrate"}
    assert set(clusters["n_shared_samples"]) == {0}


def test_cells_without_a_sample_are_no_replicate_of_a_condition():
    adata = batched(0)
    is_treated = (adata.obs["batch"] == "1").to_numpy()
    responds = is_treated & (adata.obs["truth"] == "0")
    adata.X[responds, 9] += 7
    adata.obs["mine"] = adata.obs["truth"].astype(str) + np.where(responds, "*", "")
    adata.obs["treated"], adata.obs["batch"] = is_treated, adata.obs["batch"].mask(np.arange(450) % 5 == 0)
    with pytest.warns(UserWarning, match="one more sample"):
        clusters = audit(adata, batch_key="batch", condition_key="treated")
    assert clusters["condition"]["0*"] == "cannot tell"
