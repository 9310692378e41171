import numpy as np
from numpy.testing import assert_allclose

import scclustval as ccv
from tests.helpers import blobs, remarks


def test_wrong_labels_get_the_right_one_suggested():
    adata = blobs([200, 150, 100], spread=6)
    truth, is_wrong = adata.obs["truth"].astype(int), np.arange(450) % 30 == 0
    adata.obs["mine"] = truth.mask(is_wrong, (truth + 1) % 3)
    ccv.tl.audit(adata, "mine", n_subsamples=2)
    assert adata.obs["audit_suggested"].notna().tolist() == is_wrong.tolist()
    assert adata.obs["audit_suggested"][is_wrong].tolist() == adata.obs["truth"][is_wrong].tolist()

    weights, mine = adata.obsp["connectivities"].toarray(), adata.obs["mine"].to_numpy()
    others = (weights * (mine[:, None] != mine)).sum(axis=1) / weights.sum(axis=1)
    assert_allclose(adata.obs["audit_doubt"], others, atol=1e-6)
    pairs = ccv.get.table(adata, "audit", "confusions")
    assert pairs[["cluster", "other", "n_doubted"]].to_numpy().tolist() == [
        ["1", "0", 7],
        ["2", "1", 5],
        ["0", "2", 3],
    ]


def test_overlapping_types_are_named_and_not_relabelled():
    adata = blobs([300, 100], spread=0.5)
    ccv.tl.audit(adata, "truth", n_subsamples=2)
    assert adata.obs["audit_suggested"].notna().groupby(adata.obs["truth"], observed=True).mean().max() < 0.1
    assert "Some clusters overlap" in remarks(adata, "audit")
