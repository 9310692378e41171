import gc
import importlib
import json
from pathlib import Path
from unittest import mock

import numba
import pytest
import scanpy as sc

from tests.helpers import blobs


def pytest_collection_finish():
    """Spare the garbage collector the libraries' objects, which it would search again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def reference():
    return json.loads((Path(__file__).parents[1] / "data" / "r_packages.json").read_text())


@pytest.fixture(scope="session")
def bundled():
    adata = sc.datasets.pbmc68k_reduced()
    adata.raw = None
    return adata


@pytest.fixture
def pbmc(bundled):
    return bundled.copy()


@pytest.fixture
def planted():
    """Three well-separated groups, with a graph."""
    return blobs([60, 40, 30])


@pytest.fixture(scope="session")
def uncompiled_pynndescent():
    """umap imports pynndescent, which compiles for half a minute, and which small data never calls."""
    with mock.patch.object(numba.config, "DISABLE_JIT", True):
        importlib.import_module("pynndescent")
