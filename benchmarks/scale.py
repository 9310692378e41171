"""`tl.assess` from raw counts at three sizes, step by step; and how quickly each limit refuses."""

import logging
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from anndata import AnnData
from common import Usage, in_fresh_process, main
from scipy import sparse

import scclustval as scv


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


def measure(n_cells: int) -> pd.DataFrame:
    scv.tl.assess(scv.datasets.simulate(3500), progress=False)  # loads the kernels
    adata = scv.datasets.simulate(n_cells, 500, n_types=6, n_subtypes=2, n_rare=1, progress=False)
    logger = logging.getLogger("scclustval")
    logger.setLevel(logging.DEBUG)
    with Usage() as usage:
        logger.addHandler(steps := Steps(usage))
        scv.tl.assess(adata, progress=False)
    table = pd.DataFrame(steps.rows).T
    table.loc["whole call"] = usage.seconds, max(usage.peak_mb, table["MB"].max())
    score = scv.metrics.jscore(adata.obs["label"], adata.obs["assess_labels"])
    with tempfile.TemporaryDirectory() as folder:
        print(f"report: {scv.report(adata, Path(folder) / 'report.html').stat().st_size / 1e6:.1f} MB")
    print(f"{n_cells:,} cells: k = {adata.uns['assess']['n_clusters']} of 13, J-score {score:.3f}")
    print(table.round(1).to_string(), flush=True)
    return table


def assess() -> None:
    times = [in_fresh_process(measure, n).loc["whole call", "s"] for n in (10_000, 100_000, 1_000_000)]
    print(f"each tenfold step costs {times[1] / times[0]:.1f} and {times[2] / times[1]:.1f} times the time")


def refuse() -> None:
    n_cells, rng = 1_000_000, np.random.default_rng(0)
    adata = AnnData(
        rng.standard_normal((n_cells, 30), np.float32), obs={"label": rng.integers(10, size=n_cells)}
    )
    metrics, pp, tl = scv.metrics, scv.pp, scv.tl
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
    main(__doc__, assess=assess, limits=lambda: in_fresh_process(refuse))
