"""`tl.assess` on large data, step by step; the command's memory; and how quickly each limit refuses."""

import logging
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import psutil
from anndata import AnnData
from common import Usage, hard, in_fresh_process, main, scanpy_leiden, seconds, with_graph
from scipy import sparse

import scclustval as ccv


class Steps(logging.Handler):
    """Collects the time of each step that the package logs, and the peak memory since the last one."""

    def __init__(self, usage: Usage) -> None:
        super().__init__()
        self.usage, self.rows = usage, {}

    def emit(self, record: logging.LogRecord) -> None:
        """Note a finished step."""
        if step := getattr(record, "step", None):
            self.rows[step] = {"s": record.seconds, "MB": self.usage.peak_mb}
            self.usage.peak_mb = 0


def measure(adata: AnnData) -> float:
    """Assess, and print each step's time and peak memory."""
    ccv.tl.assess(hard(10_500), n_subsamples=1, n_seeds=2, progress=False)  # loads the kernels
    ccv.pp.graph(hard(1000), exact=False)
    logger = logging.getLogger("scclustval")
    logger.setLevel(logging.DEBUG)
    with Usage() as usage:
        logger.addHandler(steps := Steps(usage))
        ccv.tl.assess(adata, progress=False)
    logger.removeHandler(steps)
    table = pd.DataFrame(steps.rows).T
    table.loc["whole call"] = usage.seconds, max(usage.peak_mb, table["MB"].max())
    scores = [
        ccv.metrics.jscore(adata.obs["label"], adata.obs[f"assess_{level}"]) for level in ("labels", "fine")
    ]
    print(f"{adata.n_obs:,} cells; J-scores of the recommended and the fine level {np.round(scores, 3)}")
    print(table.round(1).T.to_string(), flush=True)
    return usage.seconds


def measure_coordinates(n_cells: int, path: Path) -> float:
    """Assess without a graph, and save the one that this makes where scanpy would have it."""
    adata = ccv.datasets.simulate(n_cells, hard=True)
    taken = measure(adata)
    with tempfile.TemporaryDirectory() as folder:
        written = seconds(lambda: ccv.report(adata, Path(folder) / "report.html"))
        size = (Path(folder) / "report.html").stat().st_size
        print(f"report with a picture: {written:.1f} s, {size / 1e6:.1f} MB")
    record = {"params": {"n_neighbors": 15, "method": "umap", "metric": "euclidean"}}
    graphs = {name: adata.obsp[f"assess_{name}"] for name in ("connectivities", "distances")}
    AnnData(adata.X, obs=adata.obs[["label"]], obsp=graphs, uns={"neighbors": record}).write_h5ad(path)
    return taken


def measure_graph(path: Path) -> float:
    taken = measure(ad.read_h5ad(path))
    adata = ad.read_h5ad(path)
    call = seconds(lambda: scanpy_leiden(adata))
    print(f"on a stored graph: {taken / call:.2f} scanpy calls of {call:.1f} s", flush=True)
    return call


def assess() -> None:
    times = []
    for n_cells in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            times.append(in_fresh_process(measure_coordinates, n_cells, Path(folder) / "graph.h5ad"))
            call = in_fresh_process(measure_graph, Path(folder) / "graph.h5ad")
        print(f"from coordinates: {times[-1] / call:.2f} scanpy calls")
    print(f"from coordinates, the tenfold step costs {times[1] / times[0]:.1f} times the time")


def measure_hard(n_cells: int) -> float:
    return measure(ccv.datasets.simulate(n_cells, hard=True))


def growth() -> None:
    fewer, more = (in_fresh_process(measure_hard, n_cells) for n_cells in (300_000, 3_000_000))
    print(f"ten times the cells take {more / fewer:.1f} times as long")


def cytometry(data: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        with_graph(ad.read_h5ad(data / "large" / "spectre_flow_bm.h5ad")).write_h5ad(
            Path(folder) / "graph.h5ad"
        )
        in_fresh_process(measure_graph, Path(folder) / "graph.h5ad")


def write_counts(path: Path, n_cells: int, n_genes: int, *, with_pca: bool) -> None:
    """Write dense Poisson counts around the means of five simulated types."""
    base, rng = ccv.datasets.simulate(3000, n_genes, progress=False), np.random.default_rng(0)
    obs = pd.DataFrame(
        {"label": np.resize(base.obs["label"].cat.codes, n_cells)}, np.arange(n_cells).astype(str)
    )
    pca = {"X_pca": 8 * np.eye(5, 30)[obs["label"]] + rng.normal(size=(n_cells, 30))} if with_pca else {}
    AnnData(obs=obs, var=base.var, obsm=pca).write_h5ad(path)
    with h5py.File(path, "r+") as file:
        values = file.create_dataset("X", (n_cells, n_genes), "f4")
        means = base.to_df().groupby(base.obs["label"].cat.codes).transform("mean").to_numpy()
        values.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
        for start in range(0, n_cells, 3000):
            values[start : start + 3000] = rng.poisson(means)


def command() -> None:
    for n_cells, n_genes, with_pca in ((9000, 56_000, True), (51_000, 20_000, False)):
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder) / "cells.h5ad"
            in_fresh_process(partial(write_counts, with_pca=with_pca), source, n_cells, n_genes)
            start, peak = time.perf_counter(), 0
            arguments = [sys.executable, "-m", "scclustval", "assess", source, "-q", "-o", folder]
            with psutil.Popen(arguments, stdout=subprocess.DEVNULL) as process:
                while process.poll() is None:
                    peak = max(peak, process.memory_info().rss)
                    time.sleep(0.005)
            print(
                f"X of {source.stat().st_size / 1e9:.1f} GB, {'with' if with_pca else 'without'} a PCA: "
                f"status {process.returncode}, peak {peak / 1e9:.2f} GB, {time.perf_counter() - start:.0f} s",
                flush=True,
            )


def refuse() -> None:
    n_cells, rng = 1_000_000, np.random.default_rng(0)
    adata = AnnData(
        rng.standard_normal((n_cells, 30), np.float32), obs={"label": rng.integers(10, size=n_cells)}
    )
    metrics, pp, tl = ccv.metrics, ccv.pp, ccv.tl
    tree, wide = np.zeros((n_cells - 1, 4)), sparse.identity(n_cells, format="csr")
    calls = {
        "exact H+": lambda: tl.hplus(adata, "label", method="exact"),
        "HPE": lambda: metrics.hplus(adata.X, adata.obs["label"], method="hpe"),
        "exact scorecard": lambda: tl.score_clusterings(adata, "label", method="exact"),
        "full Gram matrix": lambda: pp.gram(adata),
        "Gram mixture": lambda: tl.gram_cluster(adata, max_cells=n_cells),
        "hierarchical PAC": lambda: tl.pac(adata),
        "hierarchy": lambda: metrics.Hierarchy(tree),
        "memberships": lambda: metrics.ecs(wide, adata.obs["label"]),
    }
    cap = psutil.Process().memory_info().vms + 2**29
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    for name, call in calls.items():
        start = time.perf_counter()
        try:
            call()
        except ValueError as error:
            print(f"{name}: {time.perf_counter() - start:.3f} s: {error}", flush=True)
        else:
            raise SystemExit(f"{name} was not refused")


if __name__ == "__main__":
    main(
        __doc__,
        assess=assess,
        growth=growth,
        cytometry=cytometry,
        command=command,
        limits=lambda: in_fresh_process(refuse),
    )
