"""The single steps of ClustAssess, and the stability of clusters in subsamples."""

import numpy as np
import pytest
import scanpy as sc
from numpy.testing import assert_allclose

import scclustval as ccv
from scclustval._anndata.genes import Genes
from scclustval._graphs.space import draw_cells
from scclustval._runs.threads import Threads
from tests.helpers import blobs


@pytest.mark.parametrize("n_cells", [100, 500])
def test_the_working_pca_is_scanpys(n_cells):
    adata = ccv.datasets.simulate(n_cells, 200)
    ours = Genes(adata, None, None, Threads()).expression.pca(np.arange(200), 4)
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    adata.X = adata.X.toarray().astype(float)
    sc.pp.scale(adata, max_value=10)
    assert_allclose(abs(ours), abs(sc.pp.pca(adata.X, 4)), atol=1e-3)


def test_feature_stability_tells_signal_from_noise():
    adata = blobs([70, 70, 70], n_features=40)
    adata.obs["batch"], sets = "a", {"T/NK": list(adata.var_names[:10]), "noise": list(adata.var_names[10:])}
    seen = []

    def embedding(subset):
        seen.append(subset.n_vars)
        assert "batch" in subset.obs
        return subset.X

    ccv.tl.feature_stability(adata, sets, [5, 20], resolutions=[0.6], n_seeds=5, embedding=embedding)
    assert seen == [5, 10, 5, 20]
    by_step = ccv.get.table(adata, "feature_stability", "by_step")
    assert (by_step["ecc_mean"] == 1).tolist() == [True, True, False, False]
    labels = adata.obsm["feature_stability_labels"][by_step["column"]]
    expected = [1, ccv.metrics.ecs(labels.iloc[:, 2], labels.iloc[:, 3]).mean()]
    assert_allclose(ccv.get.table(adata, "feature_stability", "incremental")["ecs_mean"], expected)
    assert list(adata.var_names[adata.var["feature_stability_genes"]]) == sets["T/NK"][:5]
    rankings = ccv.get.table(adata, "feature_stability", "rankings")
    assert list(rankings["gene"]) == sets["T/NK"] + sets["noise"][:20]
    with pytest.raises(KeyError, match="unknown genes: 'CD3E'"):
        ccv.tl.feature_stability(adata, {"mine": ["CD3E"]})


def test_graph_stability_equals_each_graph_alone(pbmc):
    ccv.tl.graph_stability(pbmc, [5, 20], kinds=["snn", "umap"], use_rep=["X_pca", "X_umap"], n_seeds=4)
    table = ccv.get.table(pbmc, "graph_stability", "by_graph")
    assert (len(table), list(pbmc.uns["graph_stability"]["params"]["resolutions"])) == (8, [1])
    for row in table.itertuples():
        ccv.pp.graph(pbmc, n_neighbors=row.n_neighbors, kind=row.kind, use_rep=row.embedding)
        ccv.tl.seed_stability(pbmc, n_seeds=4, neighbors_key="graph")
        assert_allclose(pbmc.obsm["graph_stability_ecc"][row.column], pbmc.obs["seed_stability_ecc"])


def test_method_stability_equals_each_algorithm_alone(pbmc):
    ccv.tl.method_stability(pbmc, resolutions=[0.3, 1], n_seeds=4)
    for algorithm in ("leiden", "slm"):
        ccv.tl.resolution_stability(pbmc, [0.3, 1], n_seeds=4, algorithm=algorithm, key_added=algorithm)
        together = ccv.get.table(pbmc, "method_stability", "runs").query("algorithm == @algorithm")
        assert_allclose(together["quality"], ccv.get.table(pbmc, algorithm, "runs")["quality"])
    pairs = ccv.get.table(pbmc, "method_stability", "agreement").query("a == 'leiden' and b == 'slm'")
    expected = [
        ccv.metrics.ecs(*(ccv.get.clustering(pbmc, k, key=a) for a in ("leiden", "slm"))).mean()
        for k in pairs["k"]
    ]
    assert len(expected) > 0
    assert_allclose(pairs["ecs"], expected)
    k = pairs["k"].iloc[-1]
    of_slm = ccv.get.clustering(pbmc, k, "method_stability", algorithm="slm")
    assert list(of_slm) == list(ccv.get.clustering(pbmc, k, "slm"))


def test_subsample_stability_equals_reclustering_by_hand(pbmc):
    ccv.pp.graph(pbmc, n_neighbors=12, n_pcs=20, kind="snn")
    sc.tl.leiden(pbmc, resolution=1.4, neighbors_key="graph", flavor="igraph", n_iterations=2)
    ccv.tl.subsample_stability(pbmc, "leiden", n_subsamples=3, neighbors_key="graph")
    best, by_cell = [], np.full((3, 700), np.nan)
    for seed in range(3):
        cells = draw_cells(700, 0.8, seed)
        part = ccv.pp.graph(pbmc[cells], n_neighbors=12, n_pcs=20, kind="snn", copy=True)
        ccv.tl.seed_stability(part, resolution=1.4, n_seeds=1, random_state=seed, neighbors_key="graph")
        ccv.tl.jscore(part, "leiden", "seed_stability_labels")
        best.append(
            ccv.get.table(part, "jscore", "matches").query("direction == 'class_to_cluster'")["jaccard"]
        )
        by_cell[seed, cells] = part.obs["jscore"]
    assert_allclose(
        ccv.get.table(pbmc, "subsample_stability", "clusters")["jaccard"], np.median(best, axis=0)
    )
    assert_allclose(
        pbmc.obs["subsample_stability"], np.ma.masked_invalid(by_cell).mean(0).filled(np.nan), rtol=1e-6
    )


def test_an_arbitrary_split_is_unstable():
    adata = blobs([60, 40, 30])
    del adata.obsp["connectivities"]
    adata.obs["split"] = np.repeat(list("abcde"), [20, 20, 20, 40, 30])
    ccv.tl.subsample_stability(adata, ["truth", "split"], resolution=0.3)
    verdicts = ccv.get.table(adata, "subsample_stability", "clusters")["verdict"]
    assert verdicts.tolist() == ["stable"] * 3 + ["unstable"] * 3 + ["stable"] * 2
    assert (adata.obs["subsample_stability_truth"] == 1).all()
    ccv.tl.subsample_stability(adata, "split")  # without a resolution, the three types stay whole
    assert (
        ccv.get.table(adata, "subsample_stability", "clusters")["verdict"].tolist() == verdicts[3:].tolist()
    )


def test_a_graph_from_other_coordinates_is_pointed_out(planted):
    planted.X = None
    planted.obsm["X_pca"] = np.random.default_rng(0).normal(size=(130, 5))
    with pytest.warns(UserWarning, match="does not join the nearest neighbours"):
        ccv.tl.subsample_stability(planted, "truth", resolution=1)


def test_algorithms_that_are_compared_give_the_runs_that_each_gives_alone(pbmc):
    ccv.tl.method_stability(pbmc, resolutions=[2], n_seeds=3)
    for algorithm, runs in pbmc.uns["method_stability"]["runs"].groupby("algorithm"):
        ccv.tl.seed_stability(pbmc, resolution=2, n_seeds=3, algorithm=algorithm)
        assert runs["quality"].tolist() == pbmc.uns["seed_stability"]["runs"]["quality"].tolist()
