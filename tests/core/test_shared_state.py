import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
from threadpoolctl import threadpool_info, threadpool_limits

import scclustval as ccv
from scclustval._runs.threads import one_blas_thread
from tests.helpers import blobs


def blas():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_limits_that_end_out_of_order_leave_blas_as_it_was():
    with threadpool_limits(2, "blas"):
        before, first, second = blas(), one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert blas() <= {1}
        second.__exit__(None, None, None)
        assert blas() == before


def test_reports_from_two_threads_are_those_of_one(tmp_path):
    samples = [ccv.tl.ecs(blobs([20, size]), "truth", "truth", copy=True) for size in (20, 30)]
    mine = plt.figure()

    def write(at):
        return ccv.report(samples[at], tmp_path / f"{at}.html").read_bytes()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(write, (0, 1))) == [write(0), write(1)]
    assert plt.get_fignums()[-1] == mine.number


def test_the_kernels_run_without_being_compiled():
    script = """
import numpy as np, anndata, scclustval as ccv
adata = anndata.AnnData(np.random.default_rng(0).normal(size=(50, 3)) + 20 * (np.arange(50)[:, None] < 25))
ccv.tl.assess(adata, n_jobs=1, n_subsamples=2, n_seeds=2, resolutions=[0.1, 1])
print(adata.uns["assess"]["n_clusters"])
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == "2", done.stderr
