import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from anndata import AnnData
from scipy.spatial import KDTree

import scclustval as ccv
from scclustval._core import Threads, sample_keeping_all
from scclustval._layouts import sketches
from scclustval._report import explorer
from tests.helpers import batched, blobs

HOSTILE = "<script>console.error('ran')</script> $\\nothing$"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def assessed(bundled):
    adata = ccv.tl.assess(bundled, copy=True)
    adata.obs[HOSTILE] = adata.obs["bulk_labels"].cat.rename_categories({"Dendritic": HOSTILE})
    ccv.tl.hplus(adata, HOSTILE)
    adata.var_names = [f"<i>{name}" for name in adata.var_names]
    ccv.tl.audit(adata, HOSTILE, batch_key="phase", qc_keys="n_genes", n_subsamples=4)
    return adata


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
def test_the_reader_clicks_and_tabs_through_the_linked_views_offline(assessed, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    address, problems, requests = ccv.report(assessed, tmp_path / "report.html").as_uri(), [], []
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM).new_page(
            viewport={"width": 380, "height": 700}
        )
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        assert page.inner_text("h1") == f"Use {assessed.uns['assess']['n_clusters']} clusters."
        assert HOSTILE in page.inner_text("main")
        pictures = set()
        for k in ("3", "5"):
            page.select_option("#k", k)
            assert page.locator("#clusters tbody tr:visible").count() == int(k)
            for colouring in ("labels", "ecc", "hplus"):
                page.select_option("#colouring", colouring)
                pictures.add(page.evaluate("document.querySelector('canvas').toDataURL()"))
        assert len(pictures) == 6

        def picture():
            return page.evaluate("document.querySelector('canvas').toDataURL()")

        page.select_option("#colouring", "labels")
        page.click("button.level >> nth=0")
        assert page.input_value("#k") == str(assessed.uns["assess"]["n_coarse"])
        whole = picture()
        page.click("#clusters button:visible >> nth=1")
        assert page.inner_text("#details article:visible h3").startswith("Cluster 1:")
        assert (page.locator(".branch[aria-pressed=true]").count(), picture() != whole) == (1, True)
        page.keyboard.press("Escape")
        assert picture() == whole

        page.focus(".branch[data-names] >> nth=0")
        page.keyboard.press("Enter")
        assert page.input_value("#k") == "2"
        assert page.inner_text("#clusters button[aria-pressed=true]") == "0"

        clusters = ccv.get.table(assessed, "audit", "clusters").set_index("cluster")
        faulty = page.inner_text("#attention button >> nth=0")
        page.click("#attention button >> nth=0")
        details = page.inner_text("#details article:visible")
        assert page.input_value("#k") == "audited"
        assert all(text in details for text in (clusters["reason"][faulty], "<i>", "G1", "n_genes"))
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_users_text_is_escaped_and_no_figure_stays_open(assessed, tmp_path):
    page = ccv.report(assessed, tmp_path / "report.html", title=HOSTILE).read_text(encoding="utf-8")
    assert "<script>console" not in page
    assert "could not be drawn" not in page
    assert not plt.get_fignums()


def test_data_without_an_embedding_gets_a_picture_and_stays_as_it_was(tmp_path):
    adata = ccv.tl.audit(batched(n_cells=150), "truth", n_subsamples=2, copy=True)
    page = ccv.report(adata, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "150 cells on t-SNE 1 and 2" in page
    assert list(adata.obsm) == []


def test_a_sketch_puts_each_cell_among_its_own_kind(monkeypatch):
    monkeypatch.setitem(sketches._SAMPLE_SIZES, "umap", 400)
    adata = blobs([1500, 1000, 12])
    codes = adata.obs["truth"].cat.codes.to_numpy()
    picture = sketches.sketch(adata.X, "euclidean", codes, "umap", 0, Threads())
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
    assert "No stable clustering was found." in ccv.report(blob, tmp_path / "a.html").read_text(
        encoding="utf-8"
    )
    with pytest.raises(ValueError, match="no scclustval result"):
        ccv.report(planted, tmp_path / "b.html")
    ccv.tl.seed_stability(planted)
    assert "no verdict yet" in ccv.report(planted, tmp_path / "b.html").read_text(encoding="utf-8")
    with pytest.raises(ValueError, match=r"must end in \.html"):
        ccv.report(planted, tmp_path / "data.h5ad")
