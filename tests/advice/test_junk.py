"""Junk is no cell type, and what merging objects leaves behind is no biology."""

import anndata as ad
import numpy as np
import pytest
from scipy import sparse

import scclustval as ccv
from tests.advice.planted import GENES, QUICK, A, B, C, cells
from tests.helpers import remarks


def three_types():
    return cells(a=(200, (A, 25)), b=(200, (B, 25)), c=(200, (C, 25)))


def with_cluster(adata, means):
    """Add 80 cells with these mean counts, and audit."""
    rng = np.random.default_rng(0)
    counts = sparse.csr_matrix(rng.poisson(means * rng.lognormal(0, 0.2, (80, 1))), dtype=np.float32)
    added = ad.AnnData(counts, {"label": ["added"] * 80}, adata.var)
    both = ad.concat([adata, added], index_unique="-")
    ccv.tl.audit(both, "label", **QUICK)
    return both, ccv.get.table(both, "audit", "clusters").set_index("cluster").loc["added"]


def mean_of(adata):
    return np.ravel(adata.X.mean(axis=0))


def test_ambient_rna_is_not_kept():
    adata = three_types()
    _, row = with_cluster(adata, mean_of(adata) / 7)
    assert (row["low_quality"], row["action"]) == (True, "check")


@pytest.mark.parametrize(("n_markers", "action"), [(1, "check"), (6, "keep")])
def test_a_shallow_type_with_markers_is_never_removed_but_its_depth_is_told(n_markers, action):
    adata = three_types()
    means = mean_of(adata[:200]) / 10
    means[200 : 200 + n_markers] = 20 / n_markers
    both, row = with_cluster(adata, means)
    assert row["action"] == action
    assert "total counts" in row["reason"]
    assert "counts" in remarks(both, "audit") + row["why"]


def test_spike_ins_are_no_markers():
    adata = three_types()
    adata.var_names = [f"ERCC-{gene:05}" if 200 <= gene < 210 else name for gene, name in enumerate(GENES)]
    means = mean_of(adata[:200]) / 10
    means[200:210] = 2
    assert with_cluster(adata, means)[1]["low_quality"]


@pytest.mark.parametrize("is_joined", [True, False])
def test_genes_that_whole_samples_lack_draw_no_boundary_of_the_condition(is_joined):
    adata = three_types()
    is_patient = np.arange(600) % 2 == 1
    values = adata.X.toarray()
    values[:, 300:340] += np.random.default_rng(0).poisson(4, (600, 40))
    values[is_patient, 300:340] = np.random.default_rng(1).poisson(0 if is_joined else 0.05, (300, 40))
    adata.X, adata.obs["arm"], adata.obs["donor"] = values, is_patient, np.arange(600) % 6
    adata.obs["mine"] = adata.obs["label"] + np.where(is_patient, " patient", " control")
    ccv.tl.audit(adata, "mine", batch_key="donor", condition_key="arm", **QUICK)
    conditions = set(ccv.get.table(adata, "audit", "clusters")["condition"])
    assert conditions == ({""} if is_joined else {"follows"})
    assert ccv.get.summary(adata, "audit").startswith("Drop the 40 genes") == is_joined


@pytest.mark.parametrize("n_copies", [2, 3])
def test_copies_of_cells_are_told_first_and_make_nothing_stable(n_copies):
    adata = ad.concat([cells(a=(300,))] * n_copies, index_unique="-")
    ccv.tl.assess(adata, n_seeds=2, **QUICK)
    assert not adata.uns["assess"]["stable"]
    assert ccv.get.summary(adata).startswith(f"Remove the repeated cells first: {300 * (n_copies - 1)} are")


def test_cells_without_a_sample_are_one_more_sample():
    adata = three_types()
    adata.obs["donor"] = np.tile(np.array(["x", "y", None]), 200)
    with pytest.warns(UserWarning, match="200 of 600 cells have no value in `batch_key`"):
        ccv.tl.audit(adata, "label", batch_key="donor", **QUICK)
    assert set(ccv.get.table(adata, "audit", "clusters")["n_samples"]) == {3}


def test_columns_that_together_name_each_cell_are_refused():
    adata = three_types()
    adata.obs["plate"], adata.obs["well"] = np.divmod(np.arange(600), 100)
    with pytest.raises(ccv.InputError, match="600 different values"):
        ccv.tl.assess(adata, batch_key=["plate", "well"])


def test_spots_are_no_doublets():
    adata = three_types()
    both, row = with_cluster(adata, mean_of(adata[:200]) + mean_of(adata[200:400]))
    assert row["doublets"]
    both.uns["spatial"] = {"slide": {"scalefactors": {"spot_diameter_fullres": 89.0}}}
    ccv.tl.audit(both, "label", **QUICK)
    assert "remove" not in set(ccv.get.table(both, "audit", "clusters")["action"])
    assert "doublets" in both.uns["audit"]["skipped"]
