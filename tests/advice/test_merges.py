"""What the audit merges, and that its verdicts, actions and reasons agree with each other."""

from types import SimpleNamespace

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from scipy import sparse
from sklearn.neighbors import kneighbors_graph

import scclustval as ccv
from scclustval._advice.faults import _mingled_hosts
from scclustval._advice.rules import RULES
from scclustval._evidence.geometry import Geometry
from tests.helpers import same_partition, with_faults

ADVICE = {"merge": "merge them", "split": "split it", "remove": "remove it", "integrate": "integrate the"}


def audit(adata, groupby, **options):
    ccv.tl.audit(adata, groupby, n_subsamples=5, **options)
    return ccv.get.table(adata, "audit", "clusters").set_index("cluster")


def one_type(n_cells, seed=0):
    """Counts of one type, and coordinates that are a single blob."""
    rng = np.random.default_rng(seed)
    adata = ad.AnnData(rng.poisson(2, (n_cells, 200)).astype(float))
    adata.var_names, adata.obsm["X_pca"] = [f"g{gene}" for gene in range(200)], rng.normal(size=(n_cells, 10))
    return adata


def raise_genes(adata, cells, genes, mean):
    adata.X[np.ix_(cells, genes)] = np.random.default_rng(1).poisson(mean, (np.sum(cells), len(genes)))


@pytest.fixture(scope="module")
def blood():
    adata = sc.datasets.pbmc68k_reduced()
    audit(adata, "bulk_labels")
    return adata


@pytest.fixture(scope="module")
def faulty():
    adata = with_faults()
    audit(adata, "mine")
    return adata


def test_sides_that_differ_in_genes_are_graded_though_clustering_cannot_tell_them_apart():
    adata = one_type(400)
    adata.obs["mine"] = np.where(np.arange(400) < 150, "CD8", "CD4")
    raise_genes(adata, adata.obs["mine"] == "CD8", [7, 9], 12)
    row = audit(adata, "mine").loc["CD8"]
    assert row[["verdict", "action", "merged_into", "coarse"]].tolist() == [
        "graded",
        "choose",
        "CD8",
        "CD4+CD8",
    ]
    assert all(text in row["reason"] for text in ("g7", "g9", "keep them apart if these genes matter to you"))
    assert same_partition(adata.obs["audit_labels"], adata.obs["mine"])
    assert adata.obs["audit_coarse"].nunique() == 1
    boundary = ccv.get.table(adata, "audit", "boundaries").iloc[0]
    assert (boundary["a"], boundary["genes_a"], set(boundary["genes_b"].split(", "))) == (
        "CD4",
        "",
        {"g7", "g9"},
    )


def test_two_clusters_that_differ_are_not_joined_through_a_third():
    adata = one_type(900)
    adata.obs["mine"] = np.repeat(["low", "middle", "high"], 300)
    raise_genes(adata, adata.obs["mine"] == "middle", range(5), 2.7)
    raise_genes(adata, adata.obs["mine"] == "high", range(5), 3.5)
    for ends in (["low", "middle"], ["middle", "high"]):
        assert set(audit(adata[adata.obs["mine"].isin(ends)].copy(), "mine")["verdict"]) == {"arbitrary"}
    merged_into = audit(adata, "mine")["merged_into"]
    assert (merged_into["low"] != merged_into["high"], merged_into.nunique()) == (True, 2)
    assert ccv.get.table(adata, "audit", "boundaries")["reason"].str.contains("would also join").sum() == 1


def test_leidens_pieces_of_a_pure_type_are_merged_and_told_as_one():
    adata = ccv.datasets.simulate(1500, 1000, n_types=1)
    ccv.tl.assess(adata, n_subsamples=4, n_seeds=2)
    assert adata.uns["assess"]["n_fine"] == 1
    adata.obs["mine"] = ccv.get.clustering(adata, 5)
    clusters = audit(adata, "mine", neighbors_key="assess")
    assert set(clusters["merged_into"]) == {"0+1+2+3+4"}
    assert "clusters 0, 1, 3 and 4" in clusters.loc["2", "reason"]
    assert ccv.get.summary(adata, "audit").count("  merge  ") == 1


@pytest.mark.parametrize("genes", [None, "zeros"])
def test_without_genes_only_a_cut_at_random_is_merged(genes):
    adata = one_type(600)
    points = adata.obsm["X_pca"]
    adata = ad.AnnData(genes and sparse.csr_matrix((600, 200)), obs=adata.obs, obsm={"X_pca": points})
    adata.obs["mine"] = np.where(points[:, 0] > 0, "right", np.where(np.arange(600) % 2, "odd", "even"))
    clusters = audit(adata, "mine")
    assert clusters["merged_into"].tolist() == ["even+odd", "even+odd", "right"]
    assert clusters["reason"].str.contains("no genes to compare").all()
    assert clusters["gene_effect"].isna().all()
    assert "markers" in adata.uns["audit"]["skipped"]


def test_sorted_blood_cells_keep_their_labels(blood):
    merged_into = ccv.get.table(blood, "audit", "clusters").set_index("cluster")["merged_into"]
    kinds = ["CD4+/CD25 T Reg", "CD8+ Cytotoxic T", "CD8+/CD45RA+ Naive Cytotoxic", "CD56+ NK", "CD19+ B"]
    assert merged_into[kinds].is_unique


@pytest.mark.parametrize("name", ["blood", "faulty"])
def test_verdicts_actions_reasons_and_labels_agree(name, request):
    adata = request.getfixturevalue(name)
    clusters, boundaries = (ccv.get.table(adata, "audit", table) for table in ("clusters", "boundaries"))
    labels = adata.obs[adata.uns["audit"]["params"]["groupby"]]
    for row in clusters.itertuples():
        assert [action for action, words in ADVICE.items() if words in row.reason] == [row.action][
            : row.action in ADVICE
        ]
        assert (row.action == "merge") == (row.merged_into != row.cluster)
        assert set(adata.obs["audit_labels"][labels == row.cluster]) == {row.merged_into}
        assert set(adata.obs["audit_coarse"][labels == row.cluster]) == {row.coarse}
        deciding = boundaries[
            boundaries["a"].isin([row.cluster, row.nearest])
            & boundaries["b"].isin([row.cluster, row.nearest])
        ]
        assert deciding["verdict"].tolist() == [row.verdict]
    faulty = clusters["cluster"][clusters["doublets"] | clusters["low_quality"]]
    sound = boundaries[~boundaries["a"].isin(faulty) & ~boundaries["b"].isin(faulty)]
    assert sound["merged"].equals(sound["verdict"] == "arbitrary")
    assert sound.query("verdict == 'graded' and marker_fold < 0.5")["merged_coarse"].all()
    assert (sound.query("merged")["gene_effect"] < 0.4).all()
    assert (adata.obs.groupby("audit_labels", observed=True)["audit_coarse"].nunique() == 1).all()


def test_doublets_and_poor_cells_are_merged_into_nothing_and_count_against_nobody(faulty):
    clusters = ccv.get.table(faulty, "audit", "clusters").set_index("cluster")
    assert clusters.loc[["pairs", "thin"], "coarse"].tolist() == ["pairs", "thin"]
    assert clusters.loc[["pairs", "thin"], "action"].tolist() == ["remove", "remove"]
    assert set(clusters.loc[["type3", "type4", "type5"], "verdict"]) == {"distinct"}
    assert not clusters["nearest"].isin(["pairs", "thin"]).any()


@pytest.mark.parametrize("share", [0.04, 0.3, 0.6])
def test_a_catch_all_label_is_nobodys_neighbour(share):
    adata = ccv.datasets.simulate(1000, 300, n_types=3)
    is_left = np.random.default_rng(0).random(1000) < share
    adata.obs["mine"] = np.where(is_left, "other", adata.obs["label"].astype(str))
    clusters = audit(adata, "mine")
    assert clusters.loc["other", ["mixed", "action"]].tolist() == [True, "split"]
    assert set(clusters["verdict"].drop("other")) == {"distinct"}
    assert same_partition(adata.obs["audit_coarse"], adata.obs["mine"])


def test_a_host_that_none_of_a_clusters_pieces_lie_beside_is_not_mingled_with_it():
    rng, leaves = np.random.default_rng(0), np.repeat(np.arange(4), 100)
    points = rng.normal(size=(400, 2)) + np.array([[0, 0], [20, 0], [0, 0], [0, 90]])[leaves]
    geometry = Geometry(points, kneighbors_graph(points, 15), leaves)
    boundaries = SimpleNamespace(geometry=geometry, rules=RULES)
    assert _mingled_hosts(boundaries, (0, 1), {2: (2,), 3: (3,)}) == set()


def test_shallow_cells_with_genes_of_their_own_are_not_poor():
    adata, rng = one_type(500), np.random.default_rng(0)
    is_shallow = np.arange(500) < 150
    adata.obs["mine"] = np.where(is_shallow, "progenitors", "mature")
    raise_genes(
        adata, is_shallow, range(5), 7
    )  # after thinning, no more of them have these genes than before
    adata.X[is_shallow] = rng.binomial(adata.X[is_shallow].astype(int), 0.25)
    assert not audit(adata, "mine")["low_quality"].any()


def test_the_low_end_of_a_wide_range_of_counts_is_not_removed():
    adata, rng = one_type(600), np.random.default_rng(0)
    depths = rng.lognormal(0, 1, 600)
    adata.X = rng.poisson(2 * depths[:, None], adata.shape).astype(float)
    adata.obs["mine"] = np.where(depths < 0.6, "low", "high")
    assert audit(adata, "mine").loc["low", ["low_quality", "action"]].tolist() == [True, "check"]


@pytest.mark.parametrize(("n_tiny", "verdict"), [(4, "too small"), (6, "distinct"), (8, "distinct")])
def test_a_large_cluster_far_from_a_tiny_one_is_distinct(n_tiny, verdict):
    points = np.random.default_rng(0).normal(size=(500 + n_tiny, 10))
    points[500:, 0] += 12
    adata = ad.AnnData(
        points, obs=pd.DataFrame({"mine": ["large"] * 500 + ["tiny"] * n_tiny}).rename(index=str)
    )
    assert audit(adata, "mine")["verdict"].tolist() == ["distinct", verdict]


def test_a_score_is_no_clustering(planted):
    planted.obs["score"] = np.arange(130.0)
    with pytest.raises(ValueError, match="130 different values among 130 cells"):
        audit(planted, "score")
