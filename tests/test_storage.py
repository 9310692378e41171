"""Results survive files, Python versions and releases."""

import os
from functools import cache
from importlib.metadata import version
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import scclustval as ccv
from scclustval._clustering.algorithms import ALGORITHMS
from scclustval._clustering.community import KERNEL_REVISION, Clusterer, Method
from tests.catalogue import CALLS, call, example, plot_everything, with_every_result
from tests.helpers import assert_same, blobs, contents

FIXTURES = Path(__file__).parent / "fixtures"
FORMATS = {"h5ad": (ad.AnnData.write_h5ad, ad.read_h5ad), "zarr": (ad.AnnData.write_zarr, ad.read_zarr)}
pytestmark = [pytest.mark.xdist_group("storage"), pytest.mark.filterwarnings("ignore:More than 20 figures")]


def pixels(adata):
    images = {}
    for name, figure in plot_everything(adata).items():
        figure.set_dpi(25)
        figure.canvas.draw()
        images[name] = np.array(figure.canvas.buffer_rgba())
    return images


def to_save(adata, suffix):
    """Zarr is slow for each column. So all tables but those of the advice keep one column of each type."""
    adata = adata.copy()
    for key in adata.uns.keys() - {"assess", "audit"} if suffix == "zarr" else ():
        for name, table in adata.uns[key].items():
            if isinstance(table, pd.DataFrame):
                adata.uns[key][name] = table.loc[:, ~table.dtypes.map(lambda dtype: dtype.kind).duplicated()]
    return adata


@pytest.fixture(scope="module")
def results():
    adata = with_every_result()
    return adata, pixels(adata)


@pytest.fixture(scope="module")
def saved(results, tmp_path_factory):
    """Write each format once, into a folder that runs under other versions may share."""
    folder = Path(os.environ.get("SCCLUSTVAL_EXCHANGE") or tmp_path_factory.mktemp("saved"))

    @cache
    def path(suffix):
        FORMATS[suffix][0](
            to_save(results[0], suffix), path := folder / f"anndata-{version('anndata')}.{suffix}"
        )
        return path

    return path


@pytest.mark.parametrize("suffix", FORMATS)
def test_every_result_reloads_and_plots_the_same(results, saved, suffix):
    (adata, images), reloaded = results, FORMATS[suffix][1](saved(suffix))
    assert_same(contents(reloaded), contents(to_save(adata, suffix)))
    if suffix == "h5ad":  # the same contents from Zarr would give the same again
        assert ccv.get.methods(reloaded) == ccv.get.methods(adata)
        for name, image in pixels(reloaded).items():
            assert np.array_equal(image, images[name]), name


@pytest.mark.parametrize("suffix", FORMATS)
def test_empty_tables_and_odd_parameters_reload(suffix, tmp_path):
    adata, (write, read) = blobs([60]), FORMATS[suffix]
    with pytest.warns(UserWarning, match="`resolutions`"):
        ccv.tl.assess(adata, resolutions=[0.01])
    ccv.tl.feature_stability(adata, steps=[4], n_seeds=np.int64(2), mask_var=np.arange(8) > 0)
    ccv.tl.method_stability(adata, [lambda *_: [0] * 60], n_seeds=1)
    write(adata, tmp_path / f"results.{suffix}")
    reloaded = read(tmp_path / f"results.{suffix}")
    assert_same(contents(reloaded), contents(adata))
    if suffix == "h5ad":
        page = ccv.report(reloaded, tmp_path / "report.html").read_text(encoding="utf-8")
        assert page.count("<img alt=") == 2


def test_format_version_1_opens_whole():
    adata = ad.read_h5ad(FIXTURES / "format_1.h5ad")
    assert set(plot_everything(adata)) == set(CALLS) - {
        "pp.graph",
        "tl.audit",
        "tl.score_integrations",
        "tl.stability",
    }
    assert ccv.get.clustering(adata, 3, key="assess").value_counts().tolist() == [25, 20, 15]
    assert set(ccv.get.table(adata, "hplus", "clusters")["cluster"]) == {"NK/T", "B", "$γδ"}


def test_every_released_key_and_column_is_still_written(results):
    released, now = ad.read_h5ad(FIXTURES / "format_1.h5ad"), results[0]
    assert set(released.obs) <= set(now.obs)
    assert set(released.obsm) <= set(now.obsm)
    for key, entry in released.uns.items():
        for name, value in entry.items():
            assert name in now.uns[key], (key, name)
            if hasattr(value, "keys"):
                assert set(value.keys()) <= set(now.uns[key][name].keys()), (key, name)


def test_unchanged_functions_still_store_the_released_tables(results):
    """The file was written under one Python, and this runs under each."""
    released = ad.read_h5ad(FIXTURES / "format_1.h5ad")
    for key in released.uns.keys() - {"assess", "feature_stability", "subsample_stability"}:
        tables = {name: value for name, value in released.uns[key].items() if isinstance(value, pd.DataFrame)}
        assert_same({name: results[0].uns[key][name] for name in tables}, tables, atol=1e-5)


def test_a_seed_gives_the_labels_of_its_kernel_revision():
    """Checkpoints are reused on this promise. If it must break, raise KERNEL_REVISION and add a fixture."""
    with np.load(FIXTURES / f"kernel_revision_{KERNEL_REVISION}.npz") as saved:
        graph = sparse.csr_matrix(saved["graph"].astype(float))
        for algorithm in ALGORITHMS:
            clusterer = Clusterer(graph, Method(algorithm))
            assert np.array_equal([clusterer(2.0, seed).labels for seed in range(3)], saved[algorithm])


def test_a_released_checkpoint_of_subsamples_is_reused(monkeypatch):
    adata = example()
    del adata.obsp["connectivities"]
    expected = call("tl.subsample_stability", adata, n_subsamples=2, copy=True)
    monkeypatch.setattr(Clusterer, "__call__", None)
    call("tl.subsample_stability", adata, n_subsamples=2, checkpoint=FIXTURES / "checkpoint_1")
    assert_same(adata.obs, expected.obs)


def test_a_checkpoint_of_format_version_1_is_reused(monkeypatch):
    monkeypatch.setattr(Clusterer, "__call__", None)
    adata = ad.read_h5ad(FIXTURES / "format_1.h5ad")
    again = call("tl.seed_stability", adata, checkpoint=FIXTURES / "checkpoint_1", copy=True)
    assert_same(again.obs["seed_stability_ecc"], adata.obs["seed_stability_ecc"])


def test_a_newer_format_is_refused():
    adata = call("tl.ecs", example(), copy=True)
    adata.uns["ecs"]["format_version"] = 3
    with pytest.raises(ValueError, match="Upgrade scclustval"):
        ccv.pl.ecs(adata)


@pytest.mark.parametrize("name", sorted(set(CALLS) - {"pp.graph"}))
def test_a_plot_warns_once_the_cells_have_changed(results, name):
    plot = getattr(ccv.pl, name[3:])
    with pytest.warns(UserWarning, match="computed on other cells"):
        plot(results[0][10:40], show=False)


def without_versions(adata):
    uns = {key: {**entry, "libraries": "", "entry_digest": ""} for key, entry in adata.uns.items()}
    return contents(adata) | {"var": 0, "uns": uns}


@pytest.mark.parametrize("suffix", FORMATS)
def test_files_pass_between_pythons(results, suffix):
    """Open whatever runs under other versions have saved."""
    if not (folder := os.environ.get("SCCLUSTVAL_EXCHANGE")):
        pytest.skip("SCCLUSTVAL_EXCHANGE names no folder")
    for path in Path(folder).glob(f"*.{suffix}"):
        other = FORMATS[suffix][1](path)
        assert_same(without_versions(other), without_versions(to_save(results[0], suffix)), atol=1e-4)
        assert ccv.get.summary(other, "audit") == ccv.get.summary(results[0], "audit")
        assert ccv.pl.assess(other, show=False).axes
