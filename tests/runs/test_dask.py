import importlib
import os
import threading
from pathlib import Path

import numpy as np
import pytest

import scclustval as ccv
from scclustval._cli import main
from scclustval._runs.jobs import GraphJob
from tests.helpers import assert_same, contents

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("dask")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client


def test_a_cluster_gives_what_threads_give(pbmc, client):
    assert_same(
        contents(ccv.tl.assess(pbmc, n_subsamples=3, client=client, copy=True)),
        contents(ccv.tl.assess(pbmc, n_subsamples=3, copy=True)),
    )


def test_the_graph_is_sent_once_and_then_released(pbmc, client, monkeypatch):
    sent, reduce = [], GraphJob.__reduce__
    monkeypatch.setattr(GraphJob, "__reduce__", lambda job: sent.append(job) or reduce(job))
    ccv.tl.resolution_stability(pbmc, n_clusters=[6, 8], n_seeds=10, client=client)
    assert len(sent) == 1
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert "scclustval" not in str(plugins)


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
    assert len(list(tmp_path.glob("runs/*/*.npz"))) >= len(stream.data) > 21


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


def test_a_killed_worker_loses_nothing(planted, client, tmp_path, monkeypatch):
    marker = tmp_path / "killed"

    def fragile(adjacency, method):
        if not marker.exists():
            marker.touch()
            os._exit(1)
        return GraphJob(adjacency, method)

    monkeypatch.setattr(GraphJob, "__reduce__", lambda job: (fragile, (job.adjacency, job.method)))
    survived = ccv.tl.seed_stability(planted, resolution=3, client=client, copy=True)
    assert marker.exists()
    assert_same(contents(survived), contents(ccv.tl.seed_stability(planted, resolution=3, copy=True)))
    client.wait_for_workers(2)
