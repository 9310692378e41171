"""What is said and drawn of `tl.stability`, and the order of several results in the methods."""

import re

import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv
from numpy.testing import assert_allclose

import scclustval as ccv
from tests.catalogue import call, example

pytestmark = pytest.mark.xdist_group("stability texts")
FEW = {"n_seeds": 2, "resolutions": [0.3], "n_neighbors": [10], "kinds": "umap", "algorithms": "leiden"}


@pytest.fixture(scope="module")
def result():
    adata = ccv.datasets.simulate(200, 100, n_types=3, separation=3)
    options = FEW | {"kinds": "snn", "n_neighbors": [10, 20], "algorithms": ["leiden", "slm"]}
    return ccv.tl.stability(adata, steps=[40, 80], n_pcs=9, copy=True, **options)


@pytest.fixture
def chosen(result):
    return result.copy()


def test_clustassess_is_credited_only_with_its_own_rules(chosen):
    sentences = ccv.get.methods(chosen).split(". ")
    theirs = next(sentence for sentence in sentences if sentence.startswith("ClustAssess's rules"))
    ours = next(sentence for sentence in sentences if sentence.startswith("By scclustval's own rules"))
    for choice in ("number of genes", "the graph"):
        assert (choice in theirs, choice in ours) == (True, False)
    for choice in ("Leiden", "middle one", "number of components"):
        assert (choice in theirs, choice in ours) == (False, True)


def test_the_cut_off_in_the_methods_gives_the_graph_again(chosen):
    methods = ccv.get.methods(chosen)
    n_neighbors, cut_off = re.search(r"k = (\d+), pruned of Jaccard weights up to ([\d.]+)", methods).groups()
    recipe = {"kind": "snn", "n_neighbors": int(n_neighbors), "prune": float(cut_off)}
    ccv.pp.graph(chosen, use_rep="stability_pca", **recipe)
    assert (chosen.obsp["graph_connectivities"] != chosen.obsp["stability_connectivities"]).nnz == 0


def test_the_summary_gives_each_reason_and_any_split_by_sample(chosen, tmp_path):
    summary = ccv.get.summary(chosen)
    assert all(f"Why: {reason}." in summary for reason in chosen.uns["stability"]["choices"]["reason"])
    assert ("numbers of components" in summary, "are split by" in summary) == (True, False)
    chosen.uns["stability"]["split_by_sample"] = "donor"
    assert 'split by obs["donor"]. If it holds samples' in ccv.get.summary(chosen).splitlines()[1]
    page = ccv.report(chosen, tmp_path / "report.html").read_text(encoding="utf-8")
    assert '<p class="alert">Some are split by' in page


def test_the_caption_follows_the_panels_and_none_holds_a_single_box(chosen):
    caption = ccv.get.methods(chosen).split("\n\n")[1]
    axes = ccv.pl.stability(chosen, show=False).axes
    described = dict(re.findall(r"\(([A-Z])\) ([^.]*)", caption))
    assert list(described) == [ax.texts[-1].get_text() for ax in axes]
    subjects = ["genes", "components", "neighbours", "graph", "algorithm", "resolution", "split", "Survival"]
    assert all(word in text for word, text in zip(subjects, described.values(), strict=True))
    assert [ax.get_xlabel() for ax in axes[:3]] == ["genes", "components", "neighbours"]
    assert [tick.get_text() for tick in axes[1].get_xticklabels()] == ["3", "6", "9", "15"]
    assert 1 not in [sum(line.get_color() == "black" for line in ax.lines) for ax in axes]


def test_a_cluster_that_is_only_just_lost_is_strongly_red(chosen):
    image = ccv.pl.stability(chosen, kind="survival", show=False).images[0]
    hue, saturation, _ = rgb_to_hsv(image.to_rgba(np.array([0.599, 0.6]))[:, :3]).T
    assert min(hue[0], 1 - hue[0]) < 0.05
    assert saturation[0] > 0.7 > 0.2 > saturation[1]


def test_bars_give_each_resolution_the_same_weight(planted):
    ccv.tl.stability(planted, **FEW | {"n_seeds": 14, "resolutions": [0.1, 4]})
    by_k = ccv.get.table(planted, "stability", "by_k").set_index("k")
    bars = ccv.pl.resolution_stability(planted, "stability", kind="partitions", show=False).containers[0]
    assert_allclose([bars.datavalues[by_k.index.get_loc(3)], bars.datavalues.sum()], [0.5, 1])


def test_a_test_of_the_trees_labels_follows_the_tree_and_repeats_no_setting():
    adata = call("tl.assess", example(), copy=True)
    ccv.tl.stability(adata, "assess_labels", use_rep="X", **FEW)
    tree, robustness, *_ = ccv.get.methods(adata, ["stability", "assess"]).split("\n\n")
    assert "joined into a tree" in tree
    assert ("euclidean" in tree, "euclidean" in robustness) == (True, False)
    alone = ccv.get.methods(adata, "stability")
    assert ("No resolution was chosen" in alone, "euclidean" in alone) == (True, True)
    assert not re.search(r"resolution \d", alone)


def test_a_result_follows_the_one_whose_graph_it_used(chosen):
    ccv.tl.seed_stability(chosen, neighbors_key="stability", n_seeds=2)
    first, second, *_ = ccv.get.methods(chosen).split("\n\n")
    assert (first.split()[0], second.split()[0]) == ("Settings", "Across")


def test_a_result_of_release_0_4_is_described_by_the_rules_that_made_it(chosen):
    stored = chosen.uns["stability"]
    del stored["by_components"], stored["prune"], stored["split_by_sample"], stored["choices"]["reason"]
    for table in ("choices", "survival"):
        stored[table] = stored[table].query("step != 'components'")
    stored["version"] = "0.4.0"
    summary, methods = ccv.get.summary(chosen), ccv.get.methods(chosen)
    assert "every choice of genes, graph and algorithm." in summary
    assert "The number of components was not varied" in summary
    assert ("the finest stable" in methods, "middle" in methods, "limits of" in methods) == (
        True,
        False,
        False,
    )
    assert "components" not in [ax.get_xlabel() for ax in ccv.pl.stability(chosen, show=False).axes]
