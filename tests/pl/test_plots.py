import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, to_hex
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import scclustval as ccv
from tests.catalogue import example, with_every_result
from tests.helpers import batched

SINGLE = {
    "ecc",
    "ecs",
    "gram",
    "gram_cluster",
    "jscore",
    "knn_connectivity",
    "score_integrations",
    "marker_overlap",
    "markers",
    "resolution_stability",
}
pytestmark = pytest.mark.xdist_group("plots")


@pytest.fixture(scope="module")
def adata():
    return with_every_result()


@pytest.mark.parametrize("name", ccv.pl.__all__)
def test_returns_labelled_axes_or_shows(adata, name, monkeypatch):
    plot, shown = getattr(ccv.pl, name), []
    monkeypatch.setattr(plt, "show", lambda: shown.append(name))
    drawn = plot(adata, show=False)
    assert isinstance(drawn, Axes if name in SINGLE else Figure)
    assert all(
        ax.get_xlabel() and ax.get_ylabel() for ax in drawn.figure.axes if ax.get_label() != "<colorbar>"
    )
    ax = plt.figure().add_subplot()
    assert plot(adata, ax=ax) is ax
    assert (plot(adata), shown) == (None, [name])


@pytest.mark.parametrize("name", ccv.pl.__all__)
def test_says_what_to_run_first(name):
    with pytest.raises(KeyError, match=rf"Run ccv\.(tl|pp)\.{name.replace('markers', 'assess')} first"):
        getattr(ccv.pl, name)(example())


@pytest.mark.parametrize("kind", ["ecc_by_k", "ecc_by_resolution", "partitions"])
def test_one_panel_of_a_sweep(adata, kind):
    column, table = ("resolution", "by_resolution") if "resolution" in kind else ("k", "by_k")
    ticks = ccv.pl.resolution_stability(adata, kind=kind, show=False).get_xticklabels()
    expected = ccv.get.table(adata, "resolution_stability", table)[column].tolist()
    assert [float(tick.get_text()) for tick in ticks] == expected


def test_feature_sets_on_the_embedding_and_at_one_resolution(adata):
    figure = ccv.pl.feature_stability(adata, kind="embedding", step=3, resolution=1, show=False)
    assert [ax.get_title() for ax in figure.axes] == ["a/b, 3 genes", "c, 3 genes"]
    with pytest.raises(ValueError, match=r"one of 1\.0"):
        ccv.pl.feature_stability(adata, resolution=2)


def test_scanpys_colours_are_used(planted):
    planted.uns["truth_colors"] = ["#ff0000", "#00ff00", "#0000ff"]
    ccv.tl.hplus(planted, "truth")
    boxes = ccv.pl.hplus(planted, kind="clusters", show=False).patches
    assert [to_hex(box.get_facecolor()) for box in boxes] == planted.uns["truth_colors"]


def test_the_tree_has_a_name_for_each_recommended_cluster_and_a_mark_for_each_boundary():
    adata = ccv.tl.assess(batched(), batch_key="batch", n_subsamples=4, copy=True)
    ax = ccv.pl.assess(adata, kind="tree", show=False)
    sizes = adata.obs["assess_labels"].value_counts()
    assert {tick.get_text() for tick in ax.get_yticklabels()} == {
        f"{name} ({n})" for name, n in sizes.items()
    }
    marks = {line.get_marker(): sorted(line.get_xdata()) for line in ax.lines if line.get_marker() != "None"}
    assert marks == {"o": [1.5, 2.5], "D": [3.5, 4.5, 5.5]}
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "well separated",
        "only batches differ",
    ]


@pytest.mark.parametrize(
    ("name", "options", "column"),
    [
        ("assess", {"kind": "ecc"}, "assess_ecc"),
        ("assess", {"kind": "agreement"}, "assess_agreement"),
        ("ecc", {}, "ecc"),
        ("ecs", {"basis": "umap"}, "ecs"),
        ("marker_overlap", {}, "marker_overlap"),
        ("seed_stability", {"kind": "embedding"}, "seed_stability_ecc"),
        ("subsample_stability", {"kind": "embedding"}, "subsample_stability"),
    ],
)
def test_each_cell_is_drawn_with_its_own_score(adata, name, options, column):
    adata = adata.copy()
    adata.obs[column] = np.linspace(0, 1, adata.n_obs)
    adata.obsm["X_umap"][:, 0] = adata.obs[column]
    dots = getattr(ccv.pl, name)(adata, show=False, **options).collections[0]
    assert_allclose(dots.get_array(), dots.get_offsets()[:, 0])


@pytest.mark.parametrize(
    ("name", "kind", "table", "column"),
    [
        ("hplus", "clusters", "clusters", "hplus_median"),
        ("resolution_stability", "ecc_by_k", "by_k", "ecc_median"),
        ("seed_stability", "clusters", "clusters", "ecc_median"),
        ("subsample_stability", "clusters", "clusters", "jaccard_median"),
    ],
)
def test_boxes_show_the_stored_medians(adata, name, kind, table, column):
    adata = adata.copy()
    adata.uns[name][table][column] = medians = np.linspace(0.2, 0.8, len(adata.uns[name][table]))
    lines = getattr(ccv.pl, name)(adata, kind=kind, show=False).lines
    assert_allclose([line.get_ydata()[0] for line in lines if line.get_color() == "black"], medians)


@pytest.mark.parametrize(
    ("name", "options", "table", "column"),
    [
        ("ecs", {}, "contingency", "ecs"),
        ("graph_stability", {"kind": "ecc"}, "by_graph", "ecc_median"),
        ("jscore", {}, "contingency", "jaccard"),
        ("knn_connectivity", {}, "components", "n_components"),
        ("pac", {"kind": "landscape"}, "pac", "pac"),
        ("pac", {"kind": "convergence"}, "convergence", "pac"),
        ("score_clusterings", {"scores": "hplus"}, "scores", "hplus"),
        ("score_clusterings", {"scores": "silhouette"}, "scores", "silhouette"),
    ],
)
def test_lines_and_heat_maps_show_the_named_score(adata, name, options, table, column):
    adata = adata.copy()
    adata.uns[name][table][column] = scores = np.linspace(0.213, 0.787, len(adata.uns[name][table]))
    ax = getattr(ccv.pl, name)(adata, show=False, **options)
    drawn = [line.get_ydata() for line in ax.lines] + [image.get_array().compressed() for image in ax.images]
    assert np.isin(scores, np.concatenate(drawn)).all()


def test_the_evidence_panel_draws_the_named_scores(adata):
    ax = ccv.pl.assess(adata, kind="evidence", show=False)
    drawn = {
        text.get_text(): line.get_ydata()
        for text, line in zip(ax.get_legend().get_texts(), ax.lines, strict=True)
    }
    n_shown = len(drawn["1 − H+"])
    candidates = ccv.get.table(adata, "assess", "candidates").sort_values("k")[:n_shown]
    splits = ccv.get.table(adata, "assess", "splits").query("is_split")[::2][:n_shown]
    expected = [
        splits["depth"].clip(0),
        splits["reproducibility"],
        candidates["ecc"],
        1 - candidates["hplus"],
    ]
    assert_allclose(list(drawn.values()), expected)


@pytest.mark.parametrize("name", ["ecs", "jscore"])
def test_matches_lie_on_the_diagonal(planted, name):
    planted.obs["classes"] = np.repeat(list("adbec"), [35, 25, 30, 10, 30])  # a and d share a cluster
    getattr(ccv.tl, name)(planted, "classes", "truth")
    ax = getattr(ccv.pl, name)(planted, show=False)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == list("adbec")
    assert list(ax.images[0].get_array().argmax(axis=1)) == [0, 0, 1, 1, 2]
    assert f"{planted.uns[name].get('mean') or planted.uns[name]['value']:.3f}" in ax.get_title()


def test_the_tree_of_a_sweep_has_each_clusters_ecc_also_for_a_result_that_stored_no_tree(adata):
    adata, key = adata.copy(), "resolution_stability"
    labels, ecc = adata.obsm[f"{key}_labels"], adata.obsm[f"{key}_ecc"]
    expected = np.concatenate([ecc[k].groupby(labels[k], observed=True).mean() for k in labels])
    assert_allclose(ccv.get.table(adata, key, "tree")["ecc"], expected, rtol=1e-6)
    del adata.uns[key]["tree"], adata.uns[key]["splits"]
    dots = ccv.pl.resolution_stability(adata, kind="tree", show=False).collections[-1]
    assert_allclose(dots.get_facecolors(), plt.get_cmap("viridis")(Normalize(0.6, 1)(expected)), atol=0.01)
