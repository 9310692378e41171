"""How much of the work stays in the user's process when a Dask cluster is given."""

import tempfile
import time
from pathlib import Path

import anndata as ad
import psutil
import zarr
from common import main
from distributed import Client, LocalCluster

import scclustval as ccv

N_CELLS = 500_000


def compare(adata: ad.AnnData) -> None:
    """Assess with and without Dask. The scheduler runs in this process too, and counts against it."""
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        client, remote = Client(cluster), ad.AnnData(adata.X, obs=adata.obs[[]])
        ccv.tl.assess(ad.AnnData(adata.X[:31_000]), client=client, progress=False)  # loads the kernels
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        before, start = [sum(own.cpu_times()[:2]) for own in processes], time.perf_counter()
        ccv.tl.assess(remote, client=client, progress=False)
        used = [sum(own.cpu_times()[:2]) - earlier for own, earlier in zip(processes, before, strict=True)]
        taken = time.perf_counter() - start
    start = time.perf_counter()
    ccv.tl.assess(adata, progress=False)
    print(
        f"{used[0]:.0f} of {sum(used):.0f} CPU seconds stay: "
        f"{used[0] / sum(used):.0%}; {taken:.0f} s against "
        f"{time.perf_counter() - start:.0f} s without Dask; equal: {remote.obs.equals(adata.obs)}",
        flush=True,
    )


def coordinates() -> None:
    compare(ad.AnnData(ccv.datasets.simulate(N_CELLS, hard=True).X))


def counts_in_zarr() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cells.zarr"
        ccv.datasets.simulate(N_CELLS, 500, n_types=6, n_subtypes=2, progress=False).write_zarr(path)
        compare(ad.AnnData(ad.io.sparse_dataset(zarr.open_group(path, mode="r")["X"])))


if __name__ == "__main__":
    main(__doc__, coordinates=coordinates, counts_in_zarr=counts_in_zarr)
