"""Counts of one are in the singular, and the report's tables point out what is weak."""

import re

import numpy as np
import pytest

import scclustval as ccv
from tests.catalogue import call, example, key_of
from tests.helpers import blobs

WRONG_PLURAL = r"(?<![\d.,])1 (\w+ )?(clusters|components|dimensions|genes|markers|neighbours|subsamples)\b"


@pytest.mark.parametrize(
    ("name", "options", "phrase"),
    [
        ("tl.hplus", {"use_rep": "X_line"}, 'in 1 dimension of "X_line"'),
        ("tl.feature_stability", {"n_pcs": 1}, "reduced to 1 principal component and"),
        ("tl.marker_overlap", {"n_genes": 1}, "The top 1 marker of each cell's cluster was compared"),
        ("tl.score_clusterings", {"keys": ["other"]}, 'The clustering "other" was scored by its'),
        ("tl.subsample_stability", {"n_subsamples": 1}, "1 random subsample of 90% of the cells was"),
    ],
)
def test_a_setting_of_one(name, options, phrase):
    adata = example()
    adata.obsm["X_line"] = adata.X[:, :1].copy()
    call(name, adata, **options)
    methods = ccv.get.methods(adata, key_of(name))
    assert phrase in methods
    assert not re.search(WRONG_PLURAL, methods + ccv.get.summary(adata))


def test_a_sweep_that_finds_one_cluster():
    adata = ccv.tl.resolution_stability(blobs([60]), [0.01], n_seeds=2, copy=True)
    assert "Partitions into 1 cluster were stable" in ccv.get.methods(adata)


def test_a_pipeline_in_which_one_cluster_survives():
    adata = call("tl.stability", example(), groupby="truth", copy=True)
    adata.uns["stability"]["clusters"]["survives"] = [True, False, False]
    assert "1 of the 3 clusters was recovered" in ccv.get.methods(adata)
    assert ccv.get.summary(adata).startswith("1 of 3 clusters in truth survives every choice")


def test_the_report_shades_the_clusters_that_subsamples_do_not_give_back(tmp_path):
    adata = example()
    adata.obs["cut"] = adata.obs["truth"].astype(str)
    adata.obs["cut"] = np.where(np.arange(60) < 5, "part", adata.obs["cut"])  # a fifth of the first group
    call("tl.subsample_stability", adata, groupby="cut")
    page = ccv.report(adata, tmp_path / "report.html").read_text(encoding="utf-8")
    shaded = re.findall(r'<tr class="weak"><td class="">(\w+)</td>', page)
    assert "part" in shaded
    assert not {"1", "2"} & set(shaded)
    assert ">at this resolution</th>" in page
