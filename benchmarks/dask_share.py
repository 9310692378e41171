"""How much of the work stays in the user's process when a Dask cluster is given."""

import tempfile
from pathlib import Path

import anndata as ad
import numpy as np
import psutil
import zarr
from common import main, seconds
from distributed import Client, LocalCluster

import scclustval as ccv
from scclustval._graphs.search import MAX_EXACT_CELLS

N_CELLS = 500_000


def cpu_seconds(processes: list[psutil.Process]) -> np.ndarray:
    times = [process.cpu_times() for process in processes]
    return np.array([used.user + used.system for used in times])


def compare(adata: ad.AnnData) -> None:
    """Assess with and without Dask. The scheduler runs in this process too, and counts against it."""
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        client, remote = Client(cluster), ad.AnnData(adata.X, obs=adata.obs[[]])
        rehearsal = ad.AnnData(adata.X[: MAX_EXACT_CELLS + 1000])  # loads the kernels of large data
        ccv.tl.assess(rehearsal, client=client, progress=False)
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        before = cpu_seconds(processes)
        with_dask = seconds(lambda: ccv.tl.assess(remote, client=client, progress=False))
        used = cpu_seconds(processes) - before
    without = seconds(lambda: ccv.tl.assess(adata, progress=False))
    print(f"{used[0]:.0f} of {used.sum():.0f} CPU seconds stay: {used[0] / used.sum():.0%}")
    print(f"{with_dask:.0f} s against {without:.0f} s without Dask; equal: {remote.obs.equals(adata.obs)}")


def coordinates() -> None:
    compare(ad.AnnData(ccv.datasets.simulate(N_CELLS, hard=True).X))


def counts_in_zarr() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cells.zarr"
        ccv.datasets.simulate(N_CELLS, 500, n_types=6, n_subtypes=2, progress=False).write_zarr(path)
        compare(ad.AnnData(ad.io.sparse_dataset(zarr.open_group(path, mode="r")["X"])))


if __name__ == "__main__":
    main(__doc__, coordinates=coordinates, counts_in_zarr=counts_in_zarr)
