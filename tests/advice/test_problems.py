"""The status of a study, and the problems that no labels can change."""

import numpy as np
import pytest

import scclustval as ccv
from scclustval._anndata.results import Stored
from scclustval._text.summaries import assessment_summary
from tests.advice.planted import GENES, A, B, C, cells
from tests.helpers import batched, blobs

QUICK = {"n_subsamples": 3, "progress": False}


def problems(adata, key):
    return ccv.get.table(adata, key, "problems").set_index("code")


def three_types():
    return cells(a=(100, (A, 8)), b=(100, (B, 8)), c=(100, (C, 8)))


@pytest.mark.parametrize(("shift", "status"), [(7, "fail"), (0, "pass")])
def test_every_level_and_every_audit_agree_on_integrating(shift, status):
    adata = batched(shift)
    ccv.tl.assess(adata, batch_key="batch", n_seeds=2, **QUICK)
    ccv.tl.audit(adata, "truth", batch_key="batch", **QUICK)
    for key in ("assess", "audit"):
        assert adata.uns[key]["status"] == status
        assert problems(adata, key)["share"].to_dict() == ({"integrate": 1} if shift else {})
        assert ccv.get.summary(adata, key).startswith("Integrate the samples first") == bool(shift)
    for level in ("coarse", "fine"):
        assert assessment_summary(Stored(adata, "assess"), level).status == status


def test_one_type_in_each_sample_is_not_told_to_integrate():
    adata = blobs([60] * 4)
    ccv.tl.audit(adata, "truth", batch_key="truth", **QUICK)
    assert (adata.uns["audit"]["status"], list(problems(adata, "audit").index)) == ("warn", ["check"])


@pytest.mark.parametrize("is_shuffled", [True, False])
def test_coordinates_of_other_cells_fail_and_no_cluster_is_kept(is_shuffled):
    adata = three_types()
    order = np.random.default_rng(0).permutation(300) if is_shuffled else np.arange(300)
    adata.obsm["X_latent"] = blobs([100] * 3).X[order]
    ccv.tl.assess(adata, use_rep="X_latent", n_seeds=2, **QUICK)
    ccv.tl.audit(adata, "assess_labels", use_rep="X_latent", **QUICK)
    for key in ("assess", "audit"):
        assert list(problems(adata, key).index) == (["wrong_coordinates"] if is_shuffled else [])
        assert set(adata.uns[key]["clusters"]["action"]) == {"check" if is_shuffled else "keep"}


def test_one_population_has_no_wrong_coordinates():
    adata = ccv.tl.assess(cells(a=(300,)), n_seeds=2, copy=True, **QUICK)
    assert adata.uns["assess"]["status"] == "pass"


def test_problems_of_clusters_come_by_urgency_with_their_share_of_the_cells():
    adata = three_types()
    adata.obs["mine"] = ["a+b"] * 200 + ["c1", "c2"] * 50
    ccv.tl.audit(adata, "mine", **QUICK)
    rows = problems(adata, "audit")[["clusters", "share"]].itertuples(name=None)
    assert list(rows) == [("split", "a+b", 2 / 3), ("merge", "c1, c2", 1 / 3)]
    assert adata.uns["audit"]["status"] == "warn"
    assert len(ccv.get.summary(adata, "audit").split()) <= 80 + 15 * 3


@pytest.mark.parametrize("has_symbols", [True, False])
def test_without_gene_symbols_the_gene_sets_are_named_as_not_checked(has_symbols):
    adata = three_types()
    adata.var_names = GENES if has_symbols else [f"ENSG{gene:011}" for gene in range(len(GENES))]
    ccv.tl.audit(adata, "label", **QUICK)
    assert ("needs gene symbols" in ccv.get.summary(adata, "audit")) != has_symbols
