import matplotlib.pyplot as plt
import numpy as np
import pytest
from anndata import AnnData
from scipy.spatial import KDTree

import scclustval as ccv
from scclustval._anndata import read
from scclustval._core.labels import sample_keeping_all
from scclustval._graphs import layouts
from scclustval._report import explorer
from scclustval._runs.threads import Threads
from tests.helpers import batched, blobs

HOSTILE = "<script>console.error('ran')</script> $\\nothing$"


def test_users_text_is_escaped_and_no_figure_stays_open(planted, tmp_path):
    planted.obs[HOSTILE] = planted.obs["truth"].cat.rename_categories({"0": HOSTILE})
    planted.obsm["X_umap"] = planted.X[:, :2]
    ccv.tl.hplus(planted, HOSTILE)
    ccv.tl.audit(planted, HOSTILE, n_subsamples=2)
    page = ccv.report(planted, tmp_path / "report.html", title=HOSTILE).read_text(encoding="utf-8")
    assert "<script>console" not in page
    assert ('<img alt="Separation (H+)"' in page, "&lt;script&gt;console" in page) == (True, True)
    assert not plt.get_fignums()


def test_data_without_an_embedding_gets_a_picture_and_stays_as_it_was(tmp_path):
    adata = ccv.tl.audit(batched(n_cells=150), "truth", n_subsamples=2, copy=True)
    page = ccv.report(adata, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "150 cells on t-SNE 1 and 2" in page
    assert list(adata.obsm) == []


def test_a_sketch_puts_each_cell_among_its_own_kind(monkeypatch):
    monkeypatch.setitem(layouts._SAMPLE_SIZES, "umap", 400)
    adata = blobs([1500, 1000, 12])
    codes = adata.obs["truth"].cat.codes.to_numpy()
    picture = layouts.sketch(adata.X, "euclidean", codes, "umap", 0, Threads())
    nearest = KDTree(picture).query(picture, [2, 5])[1]
    assert (codes[nearest] == codes[:, None])[-12:].all()
    assert (codes[nearest] == codes[:, None]).mean() > 0.999


def test_large_data_is_sampled_but_keeps_its_rare_clusters():
    codes = np.repeat([0, 1], [1_000_000, 7])
    cells = sample_keeping_all(codes, explorer.MAX_CELLS, np.random.default_rng(0))
    assert len(cells) <= explorer.MAX_CELLS + 7
    assert codes[cells].sum() == 7


def test_without_a_stable_clustering_or_an_assessment(planted, tmp_path):
    blob = ccv.tl.assess(AnnData(np.random.default_rng(0).normal(size=(200, 10))), copy=True)
    assert "look like one population" in ccv.report(blob, tmp_path / "a.html").read_text(encoding="utf-8")
    with pytest.raises(ValueError, match="no scclustval result"):
        ccv.report(planted, tmp_path / "b.html")
    ccv.tl.seed_stability(planted)
    assert "<h1>The mean ECC of the" in ccv.report(planted, tmp_path / "b.html").read_text(encoding="utf-8")
    with pytest.raises(ValueError, match=r"must end in \.html"):
        ccv.report(planted, tmp_path / "data.h5ad")


def test_a_rerun_replaces_only_an_unedited_report(tmp_path):
    adata, path = ccv.tl.ecs(blobs([20, 20]), "truth", "truth", copy=True), tmp_path / "report.html"
    path.write_text("my notes")
    with pytest.warns(UserWarning, match=r"kept as report_kept\.html"):
        ccv.report(adata, path)
    edited = ccv.report(adata, path, title="Second").read_bytes().replace(b"Second", b"Edited")
    path.write_bytes(edited)
    with pytest.warns(UserWarning, match=r"kept as report_kept2\.html"):
        ccv.report(adata, path)
    assert [kept.read_bytes() for kept in sorted(tmp_path.glob("*_kept*"))] == [b"my notes", edited]


@pytest.mark.parametrize(
    ("key", "uns"),
    [("X_UMAP", {}), ("UMAP", {}), ("X_tSNE", {}), ("X_atlas", {"default_embedding": "X_atlas"})],
)
def test_the_users_own_picture_is_found_under_any_usual_name(planted, key, uns):
    planted.obsm["X_pca"], planted.obsm[key] = planted.X, planted.X[:, :2] + 1000
    planted.uns.update(uns)
    assert read.basis(planted, None)[1].min() > 900
