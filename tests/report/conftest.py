import os
import shutil

import numpy as np
import pytest

import scclustval as ccv
from tests.report import browsers

QUICK = {"n_subsamples": 4, "progress": False}


def with_picture(adata):
    adata.obsm["X_umap"] = np.random.default_rng(0).normal(size=(adata.n_obs, 2))
    return adata


@pytest.fixture(scope="package", params=os.environ.get("BROWSERS", "chromium").split())
def browser(request):
    """A browser that BROWSERS names must be there. Otherwise the tests skip without Chromium."""
    if "BROWSERS" not in os.environ and not shutil.which("chromedriver"):
        pytest.skip("chromedriver is not on the PATH")
    with browsers.start(request.param) as driver:
        yield driver


@pytest.fixture
def page(browser, tmp_path):
    """The page may raise no error, and may load nothing else."""
    browser.set_window_size(1280, 900)
    yield (opened := browsers.Page(browser, tmp_path))
    opened.run("try { localStorage.clear(); } catch {}")
    opened.close()


@pytest.fixture(scope="package")
def blood(bundled):
    named = {"batch_key": "phase", "qc_keys": "n_genes"}
    adata = ccv.tl.assess(bundled, n_seeds=2, copy=True, **named, **QUICK)
    ccv.tl.audit(adata, "bulk_labels", **named, **QUICK)
    return adata


@pytest.fixture(scope="package")
def report(blood, tmp_path_factory):
    return ccv.report(blood, tmp_path_factory.mktemp("blood") / "report.html")
