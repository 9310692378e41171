"""H+, the J-score and the Gram matrix, as a user of their R packages or of scikit-learn meets them."""

import re
from pathlib import Path

import numpy as np
import pytest

import scclustval as ccv
from tests.catalogue import example


@pytest.mark.parametrize("tool", [ccv.pp.gram, ccv.tl.gram_cluster])
@pytest.mark.parametrize("kind", ["counts", "per million", "intensities"])
def test_the_gram_tools_say_when_values_look_unlogged(tool, kind):
    adata = ccv.datasets.simulate(30, 200, n_types=2)
    counts = adata.X.toarray()
    adata.X = {
        "counts": counts,
        "per million": 1e6 * counts / counts.sum(axis=1, keepdims=True),
        "intensities": np.random.default_rng(0).lognormal(6, 1, counts.shape),
    }[kind]
    adata.layers["logs"] = np.log1p(adata.X)
    with pytest.warns(UserWarning, match="do not look logged"):
        tool(adata)
    tool(adata, layer="logs")


def test_every_clustering_is_named_and_has_its_own_place():
    adata = example()
    adata.obs["third"], adata.obs["fourth"] = np.arange(60) % 2, np.arange(60) % 3
    ccv.tl.score_clusterings(adata, ["truth", "other", "third", "fourth"])
    ax = ccv.pl.score_clusterings(adata, scores="hplus", show=False)
    names = [label.get_text() for label in ax.get_xticklabels()]
    assert names == ["other (2)", "third (2)", "truth (3)", "fourth (3)"]
    hplus = [ccv.metrics.hplus(adata.X, adata.obs[name.split()[0]]).value for name in names]
    np.testing.assert_allclose(ax.lines[0].get_xydata(), list(enumerate(hplus)))
    assert ax.lines[0].get_linestyle() == "None"


@pytest.mark.parametrize("penalty", [None, "min"])
def test_only_plain_hplus_is_compared_with_a_half(penalty):
    adata = example()
    ccv.tl.hplus(adata, "other", penalty=penalty)
    assert ("about 0.5" in ccv.get.summary(adata)) == (penalty is None)


def test_the_scorers_in_the_manual_find_three_blobs():
    manual = (Path(__file__).parents[2] / "docs" / "choosing.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names)
    results = names["search"].cv_results_
    assert [results[f"mean_test_{score}"][1] for score in names["scoring"]] == pytest.approx(
        [1, 1, 0], abs=1e-3
    )
