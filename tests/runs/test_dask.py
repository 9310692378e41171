import importlib
import os
import threading
from functools import partial
from pathlib import Path

import anndata as ad
import numpy as np
import pytest
import zarr

import scclustval as ccv
from scclustval._cli import main
from scclustval._core import cluster, passes, rows
from scclustval._runs.jobs import GraphJob
from tests.helpers import assert_same, contents

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("dask")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        local.get_client() as client,
    ):
        yield client


def test_a_cluster_gives_what_threads_give(pbmc, client):
    assert_same(
        contents(ccv.tl.assess(pbmc, n_subsamples=3, client=client, copy=True)),
        contents(ccv.tl.assess(pbmc, n_subsamples=3, copy=True)),
    )


@pytest.fixture
def counts(monkeypatch):
    """A matrix of three shards."""
    monkeypatch.setattr(passes, "_CELLS_PER_SHARD", 100)
    monkeypatch.setattr(rows, "_VALUES_PER_BLOCK", 5000)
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
    monkeypatch.setattr("scclustval._graphs.screening.offer_group", None)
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
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert "scclustval" not in str(plugins)


def test_a_job_too_large_for_one_message_arrives_whole(client, monkeypatch):
    monkeypatch.setattr(cluster, "_PARCEL_BYTES", 3000)
    with cluster.deliver(client, partial(np.take, np.arange(1000) ** 2)) as (executor, square, _):
        assert list(executor.map(square, [3, 500, 999])) == [9, 250_000, 998_001]
    assert "scclustval" not in str(client.run(lambda dask_worker: list(dask_worker.plugins)))


def test_a_job_that_workers_cannot_load_leaves_the_cluster_sound(planted, client, monkeypatch):
    monkeypatch.setattr(GraphJob, "__reduce__", lambda _: (importlib.import_module, ("only_on_the_client",)))
    with pytest.raises(ModuleNotFoundError, match="only_on_the_client"):
        ccv.tl.seed_stability(planted, n_seeds=1, client=client)
    assert not [name for name in client.cluster.scheduler.worker_plugins if name.startswith("scclustval")]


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
    threads = set()

    def algorithm(adjacency, resolution, seed):
        threads.add(threading.current_thread())
        return np.zeros(adjacency.shape[0])

    ccv.tl.seed_stability(planted, algorithm=algorithm, n_seeds=4, client=client)
    assert threads == {threading.current_thread()}


def test_a_killed_worker_loses_nothing(counts, client, tmp_path):
    marker, here = tmp_path / "killed", os.getpid()

    def fragile(block):
        if os.getpid() != here and not marker.exists():
            marker.touch()
            os._exit(1)
        return block

    values = counts.X.toarray()
    chunked = pytest.importorskip("dask.array").from_array(values, (100, -1)).map_blocks(fragile)
    with pytest.importorskip("dask").config.set(scheduler="synchronous"):
        assert_same(assessed(chunked, client=client), assessed(values))
    assert marker.exists()
    client.wait_for_workers(2)
