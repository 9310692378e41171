"""`tl.stability` changes one setting of the user's own analysis, however scanpy has stored that."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from numpy.testing import assert_allclose

import scclustval as ccv
from scclustval._expression.ranking import unmarked

pytestmark = pytest.mark.xdist_group("recipe")
FEW = {"n_seeds": 2, "resolutions": [0.5], "n_neighbors": [15], "kinds": "umap", "algorithms": "leiden"}


def analysis(values="logs", stored="in X"):
    """Choose 80 of 160 genes, and make a PCA of 9 components and a graph. One gene is high in a few cells."""
    adata = ccv.datasets.simulate(240, 160, n_types=4, separation=1.2)
    adata.X = adata.X.toarray().astype(float)
    adata.X[:, 0] = np.where(np.arange(240) < 2, 90, np.arange(240) % 60 == 0)
    sc.pp.filter_genes(adata, min_cells=1)
    counts = adata.X.copy()
    if values == "residuals":
        sc.experimental.pp.highly_variable_genes(adata, n_top_genes=80)
        sc.experimental.pp.normalize_pearson_residuals(adata)
    else:
        sc.pp.normalize_total(adata)
        sc.pp.log1p(adata)
        sc.pp.highly_variable_genes(adata, n_top_genes=80)
    unscaled = adata.X.copy()
    if values in ("scaled", "clipped"):
        sc.pp.scale(adata, max_value=10 if values == "clipped" else None)

    options = {"layer": {"layer": "values"}, "key_added": {"key_added": "mine"}}.get(stored, {})
    if stored == "layer":
        adata.layers["values"], adata.X = adata.X, counts
    if stored == "subsetted":
        adata = adata[:, adata.var["highly_variable"]].copy()
    sc.pp.pca(adata, 9, **options)
    if stored == "from a copy":
        adata.X, adata.varm = unscaled, {}
    ccv.pp.graph(adata, use_rep=options.get("key_added", "X_pca"))
    return adata


@cache
def survival(values, stored):
    adata = ccv.tl.stability(analysis(values, stored), "label", copy=True, **FEW)
    return adata.uns["stability"]["survival"].set_index(["setting", "cluster"])["jaccard"]


@pytest.mark.parametrize(
    ("values", "stored"),
    [
        *(
            (values, stored)
            for values in ("logs", "clipped", "residuals")
            for stored in ("layer", "subsetted")
        ),
        ("logs", "key_added"),
        ("scaled", "from a copy"),
        ("clipped", "from a copy"),
    ],
)
def test_the_same_analysis_gets_the_same_survival_however_it_is_stored(values, stored):
    expected = survival(values, "in X")
    if stored == "subsetted":  # which leaves no more genes to add, and no others that are more abundant
        expected = expected.drop(["120 highly variable genes", "80 most abundant genes"], level="setting")
    assert {"20 highly variable genes", "15 components"} <= set(expected.index.get_level_values("setting"))
    assert expected.min() < 0.9  # so that another treatment of the genes would show
    pd.testing.assert_series_equal(survival(values, stored), expected, atol=0.01)


@pytest.mark.parametrize("values", ["logs", "scaled", "clipped", "residuals"])
def test_fewer_genes_are_the_users_best_and_get_the_pca_that_scanpy_would_make(values):
    adata = ccv.tl.stability(analysis(values), steps=[30], copy=True, **FEW)
    scores = adata.var["residual_variances" if values == "residuals" else "dispersions_norm"]
    assert set(adata.var_names[adata.var["stability_genes"]]) == set(scores.nlargest(30).index)
    sc.pp.pca(adata, 9, mask_var="stability_genes")
    assert_allclose(abs(adata.obsm["stability_pca"]), abs(adata.obsm["X_pca"]), atol=1e-3)


def test_a_number_of_components_is_tried_as_scanpy_would():
    adata = ccv.tl.stability(analysis(), "label", copy=True, **FEW)
    by_components = adata.uns["stability"]["by_components"].set_index("n_pcs")
    assert list(by_components.index) == [9, 3, 6, 15]
    sc.pp.pca(adata, 15)
    for n_pcs, row in by_components.iterrows():
        ccv.pp.graph(adata, n_pcs=n_pcs)
        ccv.tl.seed_stability(adata, resolution=row["resolution"], n_seeds=2, neighbors_key="graph")
        assert row["ecc_mean"] == pytest.approx(adata.uns["seed_stability"]["mean"])


def test_a_number_of_components_that_is_not_recorded_is_found_from_the_graph():
    adata = analysis()
    ccv.pp.graph(adata, n_pcs=6, key_added="neighbors")
    adata.uns["neighbors"] = {"params": {"n_neighbors": 15}}
    ccv.tl.stability(adata, "label", **FEW)
    assert list(adata.uns["stability"]["by_components"]["n_pcs"]) == [6, 2, 4, 10]
    assert adata.uns["stability"]["skipped"].empty


def test_a_pca_from_a_randomised_solver_is_recognised(pbmc):
    ccv.tl.stability(pbmc, steps=[100], **FEW)
    assert pbmc.uns["stability"]["skipped"].empty


def test_columns_in_no_order_are_not_cut():
    adata = analysis()
    adata.obsm["X_scVI"] = adata.obsm["X_pca"][:, [4, 8, 0, 6, 2, 7, 1, 5, 3]]
    ccv.tl.stability(adata, "label", use_rep="X_scVI", **FEW)
    assert list(adata.uns["stability"]["skipped"]["step"]) == ["genes", "components"]


def test_an_embedding_gets_to_use_every_gene():
    n_used = []

    def embedding(genes):
        sc.pp.pca(genes, 5)
        n_used.append(genes.varm["PCs"].any(axis=1).sum())
        return genes.obsm["X_pca"]

    ccv.tl.stability(analysis(), "label", embedding=embedding, **FEW)
    assert n_used == [20, 40, 120, 80]


def test_genes_that_the_user_has_unmarked_stay_out_and_fresh_ones_are_declared():
    adata = analysis()
    ranks = adata.var["dispersions_norm"].rank(ascending=False) - 1
    adata.var["highly_variable_rank"] = ranks.where(adata.var["highly_variable"])
    best = adata.var["highly_variable_rank"].nsmallest(5).index
    adata.var.loc[best, "highly_variable"] = False
    sc.pp.pca(adata, 9)
    ccv.pp.graph(adata)
    ccv.tl.stability(adata, steps=[150], **FEW)
    ccv.tl.assess(
        adata, restrict_to=("label", list(adata.obs["label"].unique()[:2])), n_seeds=2, n_subsamples=2
    )
    for key in ("stability", "assess"):
        assert not adata.uns[key]["genes"]["gene"].isin(best).any()
        assert "mask_var" in adata.uns[key]["source"]


def test_with_batches_a_rank_alone_does_not_show_that_a_gene_was_unmarked():
    var = pd.DataFrame({"highly_variable_rank": [1, 2, 3, 0, 4], "highly_variable_nbatches": [2, 2, 2, 1, 2]})
    var["highly_variable"] = [True, False, True, False, False]
    assert list(np.flatnonzero(unmarked(var))) == [1]
