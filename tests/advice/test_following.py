"""Advice can be taken, and then stays taken."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import scclustval as ccv
from tests.advice.planted import GENES, RIBOSOMAL, A, B, C, cells, joined

D, CLONE = slice(75, 100), slice(200, 205)


def audit(adata, groupby="mine", **options):
    ccv.tl.audit(adata, groupby, n_subsamples=3, n_jobs=1, progress=False, **options)
    return ccv.get.table(adata, "audit", "clusters").set_index("cluster")


def four_types():
    return cells(a=(120, (A, 25)), b=(100, (B, 25)), c=(80, (C, 25)), d=(60, (D, 25)))


def with_clone():
    """In one donor, type `a` has five genes of its own, which the coordinates hardly show."""
    adata = cells(a=(180, (A, 10)), clone=(60, (A, 10)), b=(160, (B, 10)), c=(160, (C, 10)), d=(80, (D, 10)))
    rng, values, is_clone = np.random.default_rng(0), adata.X.toarray(), adata.obs["label"] == "clone"
    values[:, CLONE] = rng.poisson(np.where(is_clone, 4, 0.02)[:, None], (adata.n_obs, 5))
    adata.X, adata.obs["donor"] = values, np.arange(adata.n_obs) % 4
    adata.obs["donor"] = np.where(
        adata.obs["label"] == "a", np.arange(adata.n_obs) % 3 + 1, adata.obs["donor"]
    )
    adata.obs.loc[is_clone, "donor"] = 0
    adata.obs["type"] = adata.obs["label"].replace("clone", "a")
    adata.obsm["X_pca"] = (
        rng.normal(size=(adata.n_obs, 10)) + 10 * np.eye(10)[pd.factorize(adata.obs["type"])[0]]
    )
    adata.obsm["X_pca"][is_clone, 5] += 1.5
    return adata


def mislabelled(types, rng):
    """Lump some types, cut one label at random, and leave some cells of every type without a name."""
    names = types.unique()
    labels = types.map(
        dict(zip(names, rng.permutation(["x", "y", "z", rng.choice(["x", "w"])]), strict=True))
    )
    labels[(labels == "y") & (rng.random(len(labels)) < rng.choice([0, 0.5]))] = "y2"
    labels[rng.random(len(labels)) < rng.choice([0, 0.2])] = "other"
    return labels


@pytest.mark.parametrize("seed", range(6))
def test_advice_that_was_taken_is_not_reversed_and_two_rounds_leave_no_split(seed):
    adata = with_clone()
    adata.obs["mine"] = mislabelled(adata.obs["type"], np.random.default_rng(seed))
    clusters = audit(adata, batch_key="donor")
    for _ in range(2):
        if clusters["action"].isin(["keep", "choose"]).all():
            break
        before, advised = adata.obs["mine"].astype(str), clusters["action"]
        is_split = before.map(advised) == "split"
        assert ("audit_split" in adata.obs) == is_split.any()
        divided = adata.obs.get("audit_split", before).astype(str)
        assert (divided.groupby(before).transform("nunique") > 1).equals(is_split)
        adata.obs["mine"] = divided.where(is_split, adata.obs["audit_labels"].astype(str))

        clusters = audit(adata, batch_key="donor")
        after = adata.obs["mine"].astype(str)
        assert "split" not in set(clusters["action"][after[before.map(advised) == "merge"]])
        for _, parts in after[is_split].groupby(before):
            for first, second in combinations(clusters.loc[parts.unique()].itertuples(), 2):
                assert first.merged_into != second.merged_into
        assert not clusters["batch"].any()
        assert not clusters["reason"].str.contains("batch effect").any()
    assert "split" not in set(clusters["action"])


def test_a_mixed_cluster_is_divided_into_its_populations_from_the_largest_down():
    adata = four_types()
    adata.obs["mine"] = np.where(adata.obs["label"] == "b", "x,1", "x")
    audit(adata)
    expected = adata.obs["label"].map({"a": "x,0", "b": "x,1", "c": "x,1'", "d": "x,2"})
    assert adata.obs["audit_split"].tolist() == expected.tolist()


def test_a_catch_all_is_divided_by_the_types_that_it_holds():
    adata = four_types()
    is_other = np.arange(adata.n_obs) % 3 == 0
    adata.obs["mine"] = adata.obs["label"].mask(is_other, "other")
    assert "scattered" in audit(adata).loc["other", "reason"]
    assert joined(adata[is_other], "audit_split") == ["a", "b", "c", "d"]


def test_the_halves_of_a_split_by_sample_are_no_batch_effect_and_only_a_known_integration_is_blamed():
    adata = with_clone()
    assert "integrat" not in audit(adata, "type", batch_key="donor").loc["a", "reason"]
    adata.obsm["X_harmony"] = adata.obsm["X_pca"]
    assert "integration" in audit(adata, "type", batch_key="donor", use_rep="X_harmony").loc["a", "reason"]
    adata.obs["mine"] = adata.obs["audit_split"]
    assert set(audit(adata, batch_key="donor")["action"]) <= {"keep", "choose"}
    assert not ccv.get.table(adata, "audit", "boundaries")["reason"].str.contains("batch effect").any()


@pytest.mark.parametrize(("depth", "action"), [(0.5, "check"), (1.2, "keep")])
def test_cells_short_of_counts_and_of_ribosomal_genes_are_checked_despite_genes_of_their_own(depth, action):
    changes = (slice(None), depth), (GENES.isin(RIBOSOMAL), 0.1), (slice(200, 205), 8)
    adata = cells(a=(200, (A, 25)), nuclei=(80, (A, 25), *changes), b=(200, (B, 25)))
    assert audit(adata, "label")["action"].to_dict() == {"a": "keep", "b": "keep", "nuclei": action}
