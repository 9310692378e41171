"""A cluster is judged on all of its boundaries, and no two views of a result state opposite things."""

import json
import re

import anndata as ad
import numpy as np
import pandas as pd
import pytest

import scclustval as ccv
from tests.helpers import batched, blobs

QUICK = {"n_subsamples": 5, "n_jobs": 1}


def audited(adata, groupby, **options):
    ccv.tl.audit(adata, groupby, **QUICK, **options)
    return ccv.get.table(adata, "audit", "clusters").set_index("cluster")


def far_apart_arms():
    """Five types in two arms of three samples. The arms lie further apart than any two types."""
    rng = np.random.default_rng(0)
    truth, sample = np.arange(900) % 5, rng.integers(6, size=900)
    arm = np.where(sample < 3, "drug", "control")
    points = rng.normal(size=(900, 8)) + 8 * np.eye(5, 8)[truth]
    points[arm == "drug", 7] += 40
    obs = pd.DataFrame({"sample": sample, "arm": arm, "mine": np.char.add(truth.astype(str), arm)})
    return ad.AnnData(points, obs=obs.astype(str).rename(index=str))


def test_a_strong_treatment_is_told_for_every_cluster():
    clusters = audited(far_apart_arms(), "mine", batch_key="sample", condition_key="arm")
    assert set(clusters["condition"]) == {"follows"}
    assert set(clusters["action"]) == {"keep"}
    for name, partner in clusters["condition_partner"].items():
        assert (partner[0], partner == name) == (name[0], False)


def test_a_strong_batch_effect_leads_each_cluster_to_its_counterpart():
    clusters = audited(far_apart_arms(), "mine", batch_key="sample")
    assert set(clusters["action"]) == {"integrate"}
    assert (clusters["nearest"].str[0] == clusters.index.str[0]).all()


def test_one_type_that_samples_move_beyond_its_neighbours_is_not_kept():
    adata = far_apart_arms()
    adata = adata[(adata.obs["arm"] == "control") | (adata.obs["mine"] == "0drug")].copy()
    assert set(audited(adata, "mine", batch_key="sample").loc[["0drug", "0control"], "action"]) == {"check"}


def test_a_sample_of_one_cell_changes_nothing():
    adata = blobs([300, 12])
    adata.obs["sample"] = [*(np.arange(311) % 4).astype(str), "failed"]
    row = audited(adata, "truth", batch_key="sample").loc["1"]
    assert row[["n_shared_samples", "action"]].tolist() == [4, "keep"]


def test_stray_cells_in_other_samples_are_mentioned():
    adata = blobs([600, 200])
    adata.obs["sample"] = [*np.arange(600) % 4, *[0] * 198, 1, 2]
    reason = audited(adata, "truth", batch_key="sample").loc["1", "reason"]
    assert "only 1 of 4 samples, apart from traces in 2 others" in reason


def test_every_cell_of_a_scattered_label_gets_its_type():
    adata = batched(0, n_cells=900)
    is_hidden = np.random.default_rng(0).random(900) < 0.08
    adata.obs["mine"] = np.where(is_hidden, "Unassigned", adata.obs["truth"])
    audited(adata, "mine")
    hidden = adata.obs[is_hidden]
    assert hidden["audit_suggested"].tolist() == hidden["truth"].tolist()


def two_arms_of_one_type(share_with_the_gene):
    rng = np.random.default_rng(0)
    is_treated = np.arange(400) < 200
    counts = rng.poisson(2.0, (400, 200))
    counts[:, 0] = 2 * (rng.random(400) < np.where(is_treated, share_with_the_gene, 0.45))
    adata = ad.AnnData(counts.astype(float), obsm={"X_pca": rng.normal(size=(400, 5))})
    adata.obs["arm"] = np.where(is_treated, "drug", "control")
    adata.obs["sample"] = adata.obs["arm"] + (np.arange(400) % 3).astype(str)
    return adata


def test_one_gene_is_enough_to_keep_two_clusters_apart():
    clusters = audited(two_arms_of_one_type(0.9), "arm", batch_key="sample", condition_key="arm")
    assert set(clusters["action"]) == {"choose"}
    assert set(clusters["condition"]) == {"follows"}


def test_a_merge_is_not_said_to_follow_the_condition():
    clusters = audited(two_arms_of_one_type(0.45), "arm", batch_key="sample", condition_key="arm")
    assert set(clusters["action"]) == {"merge"}
    assert not clusters["reason"].str.contains("condition|batch").any()


def random_study(seed):
    """Types of any size and closeness, perhaps with a batch effect and a treatment."""
    rng = np.random.default_rng(seed)
    n_types, n_samples, n_cells, n_genes = rng.integers(3, 8), rng.integers(2, 7), 600, 120
    types = rng.choice(n_types, n_cells, p=rng.dirichlet(np.full(n_types, 0.8)))
    samples = rng.integers(n_samples, size=n_cells)
    is_treated = samples < n_samples // 2
    logs = (rng.normal(size=(n_types, n_genes)) * rng.uniform(0.1, 0.7, (n_types, 1)))[types]
    logs += rng.choice([0, 0.1, 0.5]) * rng.normal(size=(n_samples, n_genes))[samples]
    responds = is_treated & (rng.random(n_types) < 0.4)[types]
    logs[responds] += rng.choice([0.2, 0.9]) * rng.normal(size=n_genes)
    obs = pd.DataFrame({"sample": samples, "treated": is_treated, "mine": 2 * types + is_treated})
    return ad.AnnData(rng.poisson(2 * np.exp(logs)).astype(float), obs=obs.astype(str).rename(index=str))


def check_clusters_against_boundaries(clusters, boundaries):
    flipped = boundaries.rename(columns={"a": "b", "b": "a"})
    sides = pd.concat([boundaries, flipped])
    is_sound = (clusters["n_cells"] >= 10) & ~clusters[["doublets", "low_quality", "mixed"]].any(axis=1)
    for row in clusters[is_sound].itertuples():
        around = sides[sides["a"] == row.cluster]
        counted = around[around["b"].isin(clusters["cluster"][is_sound])]
        assert row.nearest in set(around["b"])
        if "well separated from all" in row.reason:
            excepted = row.reason.partition("except that")[2].partition(". ")[0]
            assert set(around["b"][around["verdict"] != "distinct"]) == set(re.findall(r"\d+", excepted))
        if row.action == "keep":
            assert not counted["verdict"].isin(["arbitrary", "graded"]).any()
            assert not counted["batch"].any()
        assert (row.action == "merge") == around["merged"].any()
    merged = boundaries[boundaries["merged"]]
    assert not (merged[["genes_a", "genes_b", "condition"]] != "").any(axis=None)


def check_summary(adata, key, clusters):
    text, problems = ccv.get.summary(adata, key), adata.uns[key]["problems"]
    kept = [name for names in re.findall(r"Keep: (.*)\.", text) for name in names.split(", ")]
    assert sorted(kept) == sorted(clusters["cluster"][clusters["action"] == "keep"])
    assert f"Status: {adata.uns[key]['status']}, with {len(problems) or 'no'} problem" in text.splitlines()[0]
    assert set(clusters["action"]) - {"keep", "choose", "check"} <= set(problems["code"])
    assert all(sentence in text for sentence in problems["text"])
    assert len(text.split()) <= 80 + 15 * len(clusters)
    if "no gap sets them" in text:
        assert not clusters["reason"].str.contains("well separated from all other clusters\\.").any()


def check_page(view):
    """A fork has a gap if its sides are well separated, and none if a cluster lacks one across it."""
    for fork in view["boundaries"]:
        first, second = map(set, fork["sides"])
        for cluster in view["clusters"]:
            words = "".join(piece for piece in cluster["reason"] if isinstance(piece, str))
            parts, nearest = set(cluster["parts"]), set(cluster["nearest"])
            if parts in (first, second) and "separated from all other clusters." in words:
                assert fork["evidence"] in ("distinct", "batch", "markers", "condition", "unspanned")
            is_across = (parts <= first and nearest <= second) or (parts <= second and nearest <= first)
            if is_across and cluster["action"] in ("choose", "merge"):
                assert fork["evidence"] != "distinct"


@pytest.mark.parametrize("seed", range(6))
def test_no_two_views_state_opposite_things(seed, tmp_path):
    adata = random_study(seed)
    options = QUICK | {"batch_key": "sample", "condition_key": "treated" if seed % 2 else None}
    ccv.tl.audit(adata, "mine", **options)
    clusters, boundaries = (ccv.get.table(adata, "audit", name) for name in ("clusters", "boundaries"))
    check_clusters_against_boundaries(clusters, boundaries)
    check_summary(adata, "audit", clusters)

    ccv.tl.assess(adata, n_seeds=2, **options)
    if (k := adata.uns["assess"]["n_clusters"]) == 1:
        return
    clusters, boundaries, splits = (
        ccv.get.table(adata, "assess", name) for name in ("clusters", "boundaries", "splits")
    )
    for level_k, of_level in boundaries.groupby("k"):
        check_clusters_against_boundaries(clusters[clusters["k"] == level_k], of_level)
    check_summary(adata, "assess", clusters[clusters["k"] == k])
    weakest = boundaries[(boundaries["k"] == k) & (boundaries["fork"] > 0)].set_index("fork")["verdict"]
    forks = splits[splits["is_split"] & (splits["k"] <= k)]
    assert forks["verdict"].tolist() == weakest[forks["k"]].tolist()

    ccv.tl.audit(adata, "assess_labels", key_added="again", **options)
    assert adata.uns["again"]["problems"].equals(adata.uns["assess"]["problems"])
    advice = ["cluster", "verdict", "action", "nearest"]
    again = ccv.get.table(adata, "again", "clusters")
    assert again[advice].to_numpy().tolist() == clusters[clusters["k"] == k][advice].to_numpy().tolist()

    ccv.report(adata, tmp_path / "report.html")
    data = re.search(r'id="data"[^>]*>(.*?)</script>', (tmp_path / "report.html").read_text(), re.DOTALL)
    for workspace in json.loads(data[1])["workspaces"]:
        for view in workspace["views"]:
            check_page(view)
        for cluster in workspace["other_clusters"]:
            assert (cluster["verdict"], cluster["markers"]) == ("", {})
            is_root = len(cluster["parts"]) == len(workspace["sizes"])
            assert is_root or cluster["parts"] in cluster["reason"]
