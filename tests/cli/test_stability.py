import base64
import re
from functools import partial

import anndata as ad
import pandas as pd
import pytest

import scclustval as ccv
from tests.helpers import blobs


@pytest.fixture
def stability(cli, tmp_path, monkeypatch):
    few = {"n_neighbors": [10], "kinds": "umap", "algorithms": ["leiden", "slm"], "resolutions": [0.3]}
    monkeypatch.setattr(ccv.tl, "stability", partial(ccv.tl.stability, **few))
    adata = blobs([60, 40, 30])
    adata.obs["donor"], adata.obsm["X_umap"] = ["a", "b"] * 65, adata.X[:, :2].copy()
    adata.write_h5ad(tmp_path / "cells.h5ad")
    return partial(cli, "stability", tmp_path / "cells.h5ad", "-o", tmp_path / "out", "-q", "--n-seeds", 2)


def test_it_writes_the_figure_the_tables_and_a_report_that_opens_with_the_summary(
    stability, assess, tmp_path
):
    status, printed, _ = stability("--groupby", "truth", "--batch", "donor")
    out, headline = tmp_path / "out", "All 3 clusters in truth survive every choice of graph and algorithm."
    assert (status, printed.splitlines()[0]) == (0, headline)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page.split("<h1>")[1].startswith(headline)
    assert ('alt="The clusters"' in page, 'copyOnClick("copy-methods"' in page) == (True, True)
    offered = re.findall(r'download="stability.pdf" href="data:application/pdf;base64,(.*?)"', page)
    assert base64.b64decode(offered[0]).startswith(b"%PDF")
    assert (out / "stability.pdf").read_bytes().startswith(b"%PDF")
    assert set(pd.read_csv(out / "survival.csv")["jaccard"]) == {1}
    assert list(pd.read_csv(out / "cells.csv")) == [
        "barcode",
        "truth",
        "stability_ecc",
        "stability_ecs",
        "k3",
    ]
    written = ad.read_h5ad(out / "stability.h5ad")
    assert ccv.get.summary(written).startswith(headline)
    assert written.uns["stability"]["params"]["batch_key"] == "donor"

    status, _, error = assess(tmp_path / "cells.h5ad")
    assert (status, "which this command did not write" in error) == (1, True)


def test_a_column_that_is_named_like_a_number_of_clusters_keeps_its_labels(stability, tmp_path):
    adata = ad.read_h5ad(tmp_path / "cells.h5ad")
    labels = "type " + adata.obs["truth"].astype(str)
    labels.rename("k3").to_csv(tmp_path / "labels.csv")
    assert stability("--labels", tmp_path / "labels.csv")[0] == 0
    cells = pd.read_csv(tmp_path / "out" / "cells.csv")
    assert (cells["k3_input"].tolist(), set(cells["k3"])) == (labels.tolist(), {0, 1, 2})
