import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from anndata import AnnData

import scclustval as scv
from scclustval._core import sample_keeping_all
from scclustval._report import explorer

HOSTILE = "<script>console.error('ran')</script> $\\nothing$"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def assessed(bundled):
    adata = scv.tl.assess(bundled, copy=True)
    adata.obs[HOSTILE] = adata.obs["bulk_labels"].cat.rename_categories({"Dendritic": HOSTILE})
    scv.tl.hplus(adata, HOSTILE)
    return adata


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")
def test_the_reader_can_change_k_and_colouring_offline(assessed, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    address, problems, requests = scv.report(assessed, tmp_path / "report.html").as_uri(), [], []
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
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_users_text_is_escaped_and_no_figure_stays_open(assessed, tmp_path):
    page = scv.report(assessed, tmp_path / "report.html", title=HOSTILE).read_text()
    assert "<script>console" not in page
    assert "could not be drawn" not in page
    assert not plt.get_fignums()


def test_large_data_is_sampled_but_keeps_its_rare_clusters():
    codes = np.repeat([0, 1], [1_000_000, 7])
    cells = sample_keeping_all(codes, explorer.MAX_CELLS, np.random.default_rng(0))
    assert len(cells) <= explorer.MAX_CELLS + 7
    assert codes[cells].sum() == 7


def test_without_a_stable_clustering_or_an_assessment(planted, tmp_path):
    blob = scv.tl.assess(AnnData(np.random.default_rng(0).normal(size=(200, 10))), copy=True)
    assert "No stable clustering was found." in scv.report(blob, tmp_path / "a.html").read_text()
    with pytest.raises(ValueError, match="no scclustval result"):
        scv.report(planted, tmp_path / "b.html")
    scv.tl.seed_stability(planted)
    assert "no verdict yet" in scv.report(planted, tmp_path / "b.html").read_text()
    with pytest.raises(ValueError, match=r"must end in \.html"):
        scv.report(planted, tmp_path / "data.h5ad")
