"""Calls from several threads leave the settings of the process as they were."""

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

    def write(sample):
        return ccv.report(samples[sample], tmp_path / f"{sample}.html").read_bytes()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(write, (0, 1))) == [write(0), write(1)]
    assert plt.get_fignums()[-1] == mine.number
