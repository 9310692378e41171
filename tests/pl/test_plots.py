import matplotlib.pyplot as plt
import pytest
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import scclustval as scv
from tests.catalogue import example, with_every_result
from tests.helpers import batched

SINGLE = {
    "ecc",
    "ecs",
    "gram",
    "gram_cluster",
    "jscore",
    "knn_connectivity",
    "marker_overlap",
    "resolution_stability",
}
pytestmark = pytest.mark.xdist_group("plots")


@pytest.fixture(scope="module")
def adata():
    return with_every_result()


@pytest.mark.parametrize("name", scv.pl.__all__)
def test_returns_labelled_axes_or_shows(adata, name, monkeypatch):
    plot, shown = getattr(scv.pl, name), []
    monkeypatch.setattr(plt, "show", lambda: shown.append(name))
    drawn = plot(adata, show=False)
    assert isinstance(drawn, Axes if name in SINGLE else Figure)
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in drawn.figure.axes)
    ax = plt.figure().add_subplot()
    assert plot(adata, ax=ax) is ax
    assert (plot(adata), shown) == (None, [name])


@pytest.mark.parametrize("name", scv.pl.__all__)
def test_says_what_to_run_first(name):
    with pytest.raises(KeyError, match=rf"Run scv\.(tl|pp)\.{name} first"):
        getattr(scv.pl, name)(example())


@pytest.mark.parametrize("kind", ["ecc_by_k", "ecc_by_resolution", "partitions"])
def test_one_panel_of_a_sweep(adata, kind):
    column, table = ("resolution", "by_resolution") if "resolution" in kind else ("k", "by_k")
    ticks = scv.pl.resolution_stability(adata, kind=kind, show=False).get_xticklabels()
    assert [float(tick.get_text()) for tick in ticks] == scv.get.table(adata, "resolution_stability", table)[
        column
    ].tolist()


def test_feature_sets_on_the_embedding_and_at_one_resolution(adata):
    figure = scv.pl.feature_stability(adata, kind="embedding", step=3, resolution=1, show=False)
    assert [ax.get_title() for ax in figure.axes] == ["a/b, 3 genes", "c, 3 genes"]
    with pytest.raises(ValueError, match=r"one of 1\.0"):
        scv.pl.feature_stability(adata, resolution=2)


def test_scanpys_colours_are_used(planted):
    planted.uns["truth_colors"] = ["#ff0000", "#00ff00", "#0000ff"]
    scv.tl.hplus(planted, "truth")
    boxes = scv.pl.hplus(planted, kind="clusters", show=False).patches
    assert [to_hex(box.get_facecolor()) for box in boxes] == planted.uns["truth_colors"]


def test_the_tree_has_a_row_for_each_fine_cluster_and_a_mark_for_each_boundary():
    adata = scv.tl.assess(batched(), batch_key="batch", n_subsamples=4, copy=True)
    ax = scv.pl.assess(adata, kind="tree", show=False)
    sizes = adata.obs["assess_fine"].value_counts()
    assert {tick.get_text() for tick in ax.get_yticklabels()} == {
        f"{name} ({n})" for name, n in sizes.items()
    }
    marks = {line.get_marker(): sorted(line.get_xdata()) for line in ax.lines if line.get_marker() != "None"}
    assert marks == {"o": [1.5, 2.5], "s": [3.5, 4.5, 5.5]}
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["gap", "only batches"]
