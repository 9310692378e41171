import gc
import importlib
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import anndata as ad
import numpy as np
import psutil
import pytest
import zarr

import scclustval as ccv
from scclustval._cli import main
from scclustval._runs import passes, threads
from scclustval._runs.threads import Threads
from scclustval._stability.ensemble import GraphJob
from tests.helpers import assert_same, contents

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("dask")

LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as local,
        local.get_client() as client,
    ):
        yield client


def soon(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def is_empty(client):
    """Whether the scheduler has no task, and no worker a result or a job."""
    client.run(gc.collect)  # Dask leaves the traceback of a failed task in a cycle
    held = client.run(lambda dask_worker: len(dask_worker.data) + len(threads._jobs))
    tasks = list(client.cluster.scheduler.tasks.values())  # Dask 2024 may keep the bare name of one
    return not any(task.run_spec for task in tasks) and not any(held.values())


def spread(client, function, items):
    return Threads(client=client).spread(function, items, "Testing")


def test_a_cluster_gives_what_threads_give(pbmc, client):
    assert_same(
        contents(ccv.tl.assess(pbmc, n_subsamples=3, client=client, copy=True)),
        contents(ccv.tl.assess(pbmc, n_subsamples=3, copy=True)),
    )


@pytest.fixture
def counts(monkeypatch):
    """A matrix of three shards."""
    monkeypatch.setattr(passes, "_CELLS_PER_SHARD", 100)
    monkeypatch.setattr(passes, "_VALUES_PER_BLOCK", 5000)
    return ccv.datasets.simulate(300, 100, n_types=3)


def assessed(values, **options):
    adata = ad.AnnData(values)
    ccv.tl.assess(adata, n_subsamples=2, n_seeds=2, **options)
    return contents(adata)


def in_zarr(adata, path):
    adata.write_zarr(path)
    return zarr.open_group(path, mode="r")["X"]


@pytest.mark.parametrize("read", [ad.io.sparse_dataset, ad.experimental.read_elem_lazy])
def test_workers_read_their_own_blocks_and_do_the_neighbours_and_hplus(
    counts, client, read, tmp_path, monkeypatch
):
    expected, stored = assessed(counts.X), read(in_zarr(counts, tmp_path / "cells.zarr"))
    for work in (
        "_expression.pca._add_products",
        "_expression.profiles._cell_sums",
        "metrics._hplus_cells._rank",
    ):
        monkeypatch.setattr(f"scclustval.{work}", None)  # so this process cannot do it
    monkeypatch.setattr("scclustval._graphs.search.offer_group", None)
    assert_same(assessed(stored, client=client), expected)


def test_a_matrix_that_workers_cannot_reach_is_read_here(counts, client, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)  # the workers stay where they are
    stored = zarr.array(counts.X.toarray(), store="cells.zarr", chunks=(50, 100))
    assert_same(assessed(stored, client=client), assessed(counts.X.toarray()))
    assert "cannot read" in caplog.text


def test_the_graph_is_sent_once_and_then_released(pbmc, client, monkeypatch):
    sent, reduce = [], GraphJob.__reduce__
    monkeypatch.setattr(GraphJob, "__reduce__", lambda job: sent.append(job) or reduce(job))
    ccv.tl.resolution_stability(pbmc, n_clusters=[6, 8], n_seeds=10, client=client)
    assert len(sent) == 1
    assert soon(lambda: is_empty(client))


def test_a_large_job_arrives_whole_and_without_a_warning(client):
    squares = partial(np.take, np.arange(2_200_000) ** 2)  # 18 MB
    assert list(spread(client, squares, [3, 1_500_000, 2_199_999])) == [9, 1_500_000**2, 2_199_999**2]
    assert soon(lambda: is_empty(client))


def test_each_worker_gets_work_and_its_own_copy_of_the_job(client):
    seen = []

    def count(item):
        seen.append(item)
        time.sleep(0.05)
        return os.getpid(), len(seen)

    calls = list(spread(client, count, range(4)))
    assert {pid for pid, _ in calls} == set(client.run(os.getpid).values())
    assert len(set(calls)) == 4  # a job that was unpickled again would count from 1 again


def test_a_job_that_workers_cannot_load_leaves_the_cluster_sound(planted, client, monkeypatch):
    monkeypatch.setattr(GraphJob, "__reduce__", lambda _: (importlib.import_module, ("only_on_the_client",)))
    with pytest.raises(ModuleNotFoundError, match="only_on_the_client"):
        ccv.tl.seed_stability(planted, n_seeds=1, client=client)
    assert soon(lambda: is_empty(client))
    assert list(spread(client, abs, [-1, -2])) == [1, 2]


def test_ctrl_c_frees_the_cluster(client):
    outputs = spread(client, time.sleep, [0.05] * 100)
    next(outputs)
    with pytest.raises(KeyboardInterrupt) as interrupt:
        outputs.throw(KeyboardInterrupt)
    assert soon(lambda: is_empty(client))
    assert interrupt.traceback  # which a notebook keeps too, with every future in it


def test_a_killed_client_leaves_nothing(client):
    script = """
import sys, time, distributed
from scclustval._runs.threads import Threads
list(Threads(client=distributed.Client(sys.argv[1])).spread(time.sleep, [0.05] * 10_000, "Testing"))
"""
    plugins = set(client.cluster.scheduler.worker_plugins)
    with subprocess.Popen([sys.executable, "-c", script, client.scheduler.address]) as child:
        has_arrived = soon(lambda: all(client.run(lambda: len(threads._jobs)).values()))
        child.kill()
    assert has_arrived
    assert soon(lambda: is_empty(client))
    assert set(client.cluster.scheduler.worker_plugins) == plugins


def test_the_command_line_takes_a_scheduler(client, tmp_path):
    example = Path(__file__).parents[2] / "data" / "example.h5ad"
    options = [
        "--scheduler",
        client.scheduler.address,
        "--checkpoint",
        str(tmp_path / "runs"),
        "--embedding",
        "none",
    ]
    with distributed.get_task_stream(client) as stream, pytest.raises(SystemExit, match="0"):
        main(["assess", str(example), "-o", str(tmp_path), *options])
    assert len(stream.data) > 21 < len(list(tmp_path.glob("runs/*/*.npz")))


def test_a_worker_of_another_version_is_refused(planted, client, monkeypatch):
    monkeypatch.setattr(ccv, "__version__", "99.0")
    with pytest.raises(ValueError, match=r"A Dask worker has scclustval 0\..*, and this process 99\.0"):
        ccv.tl.seed_stability(planted, n_seeds=1, client=client)


def test_a_users_function_stays_in_the_calling_thread(planted, client):
    callers = set()

    def algorithm(adjacency, resolution, seed):
        callers.add(threading.current_thread())
        return np.zeros(adjacency.shape[0])

    ccv.tl.seed_stability(planted, algorithm=algorithm, n_seeds=4, client=client)
    assert callers == {threading.current_thread()}


def test_a_killed_worker_loses_nothing(counts, client, tmp_path):
    marker, here = tmp_path / "killed", os.getpid()

    def fragile(block):
        if os.getpid() != here and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    values = counts.X.toarray()
    chunked = pytest.importorskip("dask.array").from_array(values, (100, -1)).map_blocks(fragile)
    with dask.config.set(scheduler="synchronous"):
        assert_same(assessed(chunked, client=client), assessed(values))
    assert marker.exists()
    client.wait_for_workers(2)


@pytest.fixture(scope="module")
def restarting_client():
    """A cluster whose workers restart in a moment, as forks of a process that has done their imports."""
    if "forkserver" not in multiprocessing.get_all_start_methods():
        pytest.skip("needs a fork server")
    multiprocessing.set_forkserver_preload(["distributed", "scclustval._runs.threads"])
    importlib.import_module("multiprocessing.forkserver").ensure_running()
    settings = {
        "distributed.worker.multiprocessing-method": "forkserver",
        "distributed.deploy.lost-worker-timeout": "1h",  # or one that is down again by then stays down
        "distributed.comm.timeouts.connect": "5s",  # so long a worker keeps calling one that was killed
    }
    with (
        dask.config.set(settings),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as local,
        local.get_client() as client,
    ):
        yield client


def test_twenty_kills_at_random_moments_lose_nothing(restarting_client, monkeypatch):
    client, rng = restarting_client, np.random.default_rng(0)
    monkeypatch.setattr(threads, "_PIECE_BYTES", 3000)
    square, items = partial(np.take, np.arange(1000) ** 2), range(0, 1000, 200)
    for delay in rng.uniform(0, 0.1, 20):
        client.wait_for_workers(2, timeout=60)
        address, pid = sorted(client.run(os.getpid).items())[rng.integers(2)]
        killer = threading.Timer(delay, psutil.Process(pid).kill)
        killer.start()
        while address in client.nthreads():  # one job after another, so that the kill meets any step of one
            assert list(spread(client, square, items)) == [item**2 for item in items]
        killer.join()
    assert soon(lambda: is_empty(client))


def test_work_that_kills_every_worker_is_given_up(restarting_client):
    with pytest.raises(distributed.KilledWorker):
        list(spread(restarting_client, os._exit, [1]))
    assert list(spread(restarting_client, abs, [-1, -2])) == [1, 2]
    restarting_client.wait_for_workers(2, timeout=60)
    assert soon(lambda: is_empty(restarting_client))
