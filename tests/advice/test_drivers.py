"""Gene symbols, sets of genes, and what stands out on a boundary."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc

import scclustval as ccv
from scclustval._expression.gene_sets import catalog_genes
from tests.helpers import remarks

MITOCHONDRIAL = ["ND1", "ND2", "COX1", "COX2", "ATP6", "CYTB"]


def two_sides(genes, fold=6):
    """One blob, of which the side "high" has more of some genes."""
    rng = np.random.default_rng(0)
    is_high, means = np.arange(300) < 100, np.full((300, 200), 2.0)
    means[:100, : len(genes)] *= fold
    adata = ad.AnnData(rng.poisson(means).astype(float), obs={"mine": np.where(is_high, "high", "low")})
    adata.var_names = [*genes, *(f"g{number}" for number in range(len(genes), 200))]
    adata.obsm["X_pca"] = rng.normal(size=(300, 5))
    return adata


def audit(adata, **options):
    ccv.tl.audit(adata, "mine", n_subsamples=2, **options)
    return ccv.get.table(adata, "audit", "clusters").set_index("cluster").loc["high"]


@pytest.mark.parametrize(
    ("name", "members", "others"),
    [
        (
            "mitochondrial",
            ["MT-CO1", "mt-Nd1", "mt:CoI", "GRCh38_MT-ND4", "ND4L", "COX3"],
            ["MT2A", "MTOR", "COX4I1"],
        ),
        ("ribosomal", ["RPL10", "Rps27a", "RPLP0", "RPSA", "RPS4X"], ["RPS6KA1", "MRPL12", "RPL10P3"]),
        ("cell cycle", ["TOP2A", "Mki67", "PCNA"], ["TOP2B"]),
        ("haemoglobin", ["HBB", "Hba-a1", "Hbb-bs"], ["HBEGF", "HBP1"]),
        ("sex", ["Xist", "RPS4Y1", "Ddx3y"], ["DDX3X"]),
        ("dissociation stress", ["FOS", "Jun", "HSPA1A"], ["HSPG2"]),
    ],
)
def test_the_sets_know_human_and_mouse_genes(name, members, others):
    symbols = pd.Index(members + others)
    sets = catalog_genes(symbols, symbols, {}, np.zeros(len(symbols), bool)).sets
    assert {gene_set: symbols[mask].tolist() for gene_set, mask in sets.items() if mask.any()} == {
        name: members
    }


@pytest.mark.parametrize(
    ("genes", "driver"),
    [
        (["Top2a", "Mki67", "Cdk1", "Ube2c", "A", "B", "C", "D"], "cell cycle"),
        (["XIST", "TSIX", "DDX3Y"], "sex"),
        (["TOP2A", "MKI67", "A", "B", "C", "D"], ""),
    ],
)
def test_a_driver_is_told_and_merges_nothing(genes, driver):
    adata = two_sides(genes)
    row = audit(adata)
    assert row[["driver", "verdict", "merged_into"]].tolist() == [driver, "graded", "high"]
    assert ("genes that differ most" in row["reason"]) == bool(driver)
    assert ccv.get.table(adata, "audit", "boundaries")["driver"].tolist() == [driver]


def test_total_counts_drive_only_where_the_lower_side_has_no_genes_of_its_own():
    adata = two_sides([])
    adata.X[:100] = np.random.default_rng(0).binomial(adata.X[:100].astype(int), 0.6)
    assert audit(adata)["driver"] == "total counts"
    adata.X[:100, :5] += 8
    assert audit(adata)["driver"] == ""


@pytest.mark.parametrize("genes", [["isg15", "IFIT1", "MX1", "OAS1", "absent"], "flagged"])
def test_users_add_their_own_sets(genes):
    adata = two_sides(["ISG15", "IFIT1", "MX1", "OAS1"])
    adata.var["flagged"] = np.arange(200) < 4
    assert audit(adata, gene_sets={"interferon": genes})["driver"] == "interferon"
    with pytest.warns(UserWarning, match="none of the genes of 'typo'"):
        audit(adata, gene_sets={"typo": ["nothing"]})
    with pytest.raises(TypeError, match="must map names to genes"):
        audit(adata, gene_sets=["ISG15"])


@pytest.mark.parametrize("column", ["feature_name", "gene_symbols", "mine"])
@pytest.mark.parametrize("in_raw", [False, True])
def test_symbols_replace_ensembl_ids(column, in_raw):
    adata = two_sides(["CD8A", "CD8B"])
    symbols = adata.var_names.where(adata.var_names != "g5")
    adata.var_names = [f"ENSG{number:011d}" for number in range(200)]
    if in_raw:
        adata.raw, adata.X = adata.copy(), adata.X - 2.5
    adata.var[column] = pd.Categorical(symbols)
    row = audit(adata, gene_symbols="mine" if column == "mine" else None, n_genes=200)
    markers = ccv.get.table(adata, "audit", "markers").set_index("var_name")["gene"].drop_duplicates()
    assert markers[["ENSG00000000000", "ENSG00000000005"]].tolist() == ["CD8A", "ENSG00000000005"]
    assert "CD8B" in row["reason"]
    with pytest.raises(KeyError, match=r'`gene_symbols`: there is no adata\.var\["other"\]'):
        audit(adata, gene_symbols="other")


@pytest.mark.parametrize("known_by", ["name", "column", "argument", "measure", None])
def test_dying_cells_are_found_however_the_mitochondrial_genes_are_known(known_by):
    adata, options = two_sides(MITOCHONDRIAL if known_by == "name" else list("abcdef"), fold=12), {}
    adata.var["mt"] = (np.arange(200) < 6) & (known_by == "column")
    if known_by == "argument":
        options = {"gene_sets": {"mitochondrial": list("abcdef")}}
    if known_by == "measure":
        adata.var["chrM"], options = np.arange(200) < 6, {"qc_keys": "pct_counts_chrM"}
        sc.pp.calculate_qc_metrics(adata, qc_vars=["chrM"], percent_top=None, inplace=True)
    assert audit(adata, **options)["low_quality"] == (known_by is not None)
    assert ("mitochondrial" in adata.uns["audit"]["skipped"]) == (known_by in ("measure", None))


@pytest.mark.parametrize("order", [("narrow", "broad"), ("broad", "narrow")])
def test_sets_may_overlap_in_any_order(order):
    sets = {"narrow": [f"g{number}" for number in range(8)], "broad": [f"g{number}" for number in range(30)]}
    row = audit(two_sides(sets["narrow"]), gene_sets={name: sets[name] for name in order})
    assert row["driver"] == "narrow"


@pytest.mark.parametrize("column", ["depth", "total counts", "genes detected", "ribosomal"])
def test_a_users_measure_never_stands_in_for_one_of_ours(column):
    adata = ccv.datasets.simulate(300, n_types=3)
    adata.obs[column] = np.where(adata.obs["label"] == "type0", 100, 800)
    ccv.tl.audit(adata, "label", qc_keys=column, n_subsamples=2)
    medians = ccv.get.table(adata, "audit", "quality").set_index(["measure", "cluster"])["median"]
    assert medians[f'obs["{column}"]', "type0"] == 100
    assert medians["depth", "type0"] == np.median(adata[adata.obs["label"] == "type0"].X.sum(axis=1).A1)
    assert f'marked difference in obs["{column}"] between' in remarks(adata, "audit")
    assert "far fewer" not in " ".join(ccv.get.table(adata, "audit", "clusters")["reason"])
