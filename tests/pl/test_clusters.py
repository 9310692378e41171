"""The plots of named clusters: the dot plot, the levels, and names on an embedding."""

from itertools import combinations

import numpy as np
import pytest
import scanpy as sc
from matplotlib.collections import PathCollection
from matplotlib.colors import to_hex
from matplotlib.text import Text
from numpy.testing import assert_allclose

import scclustval as ccv
from tests.helpers import blobs

pytestmark = pytest.mark.xdist_group("plots")


@pytest.fixture(scope="module")
def assessed():
    adata = ccv.datasets.simulate(600, 300, n_types=2, n_subtypes=3, separation=2)
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    ccv.tl.assess(adata, n_subsamples=4, n_seeds=2)
    return adata


@pytest.mark.parametrize("level", ["coarse", "fine"])
def test_the_dots_are_those_of_scanpy(assessed, level):
    ax = ccv.pl.markers(assessed, level=level, show=False)
    genes, clusters = (
        [text.get_text() for text in texts] for texts in (ax.get_xticklabels(), ax.get_yticklabels())
    )
    theirs = sc.pl.DotPlot(assessed, genes, f"assess_{level}", standard_scale="var")
    dots = ax.collections[0]
    assert_allclose(dots.get_array(), theirs.dot_color_df.loc[clusters].to_numpy().ravel(), atol=1e-4)
    shares = theirs.dot_size_df.loc[clusters].to_numpy().ravel()
    assert_allclose(dots.get_sizes() / dots.get_sizes().max(), shares / shares.max(), atol=1e-6)


def test_a_cluster_keeps_its_colour_and_the_forks_have_genes(assessed):
    def colors(level):
        drawn = ccv.pl.assess(assessed, level=level, kind="labels", show=False).collections
        clusters = [artist for artist in drawn if isinstance(artist, PathCollection)]
        return {
            tuple(cell): to_hex(artist.get_facecolor()[0])
            for artist in clusters
            for cell in artist.get_offsets().tolist()
        }

    coarse, fine = colors("coarse"), colors("fine")
    assert set(coarse.values()) < set(fine.values())
    assert all(coarse[cell] == color for cell, color in fine.items() if color in coarse.values())
    written = " ".join(text.get_text() for text in ccv.pl.assess(assessed, kind="tree", show=False).texts)
    first_fork = ccv.get.table(assessed, "assess", "splits").query("k == 2")
    assert all(genes.split(", ")[0] in written for genes in first_fork["genes_a"])


@pytest.mark.parametrize("level", ["coarse", "fine"])
def test_the_tree_numbers_only_the_level_that_is_shown(assessed, level):
    figure = ccv.pl.assess(assessed, level=level, show=False)
    (tree,) = (ax for ax in figure.axes if ax.get_xlabel() == "number of clusters")
    sizes = assessed.obs[f"assess_{level}"].value_counts()
    assert sorted(text.get_text() for text in tree.get_yticklabels()) == sorted(
        f"{name} ({n_cells})" for name, n_cells in sizes.items()
    )


def test_names_hide_neither_each_other_nor_a_small_cluster():
    adata = blobs([200, 200, 200, 12])
    adata.obs["truth"] = adata.obs["truth"].cat.rename_categories(
        lambda name: f"a long name of a cell type {name}"
    )
    adata.obsm["X_umap"] = adata.X[:, 4:6] * np.where(np.arange(612) < 600, 1, 0.03)[:, None]
    ccv.tl.audit(adata, "truth", n_subsamples=2)
    figure = ccv.pl.audit(adata, show=False)
    figure.draw_without_rendering()
    ax = next(ax for ax in figure.axes if ax.get_xlabel().startswith("UMAP"))
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert len(boxes) == 4
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert (
        sum(box.count_contains(ax.transData.transform(adata.obsm["X_umap"][600:])) for box in boxes) < 12 / 3
    )
