"""The recommendation's accuracy, and the speed of `tl.assess` and `tl.subsample_stability`."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import compare, main, real_sets, scanpy_leiden, seconds, simulated

import scclustval as scv


def accuracy(data: Path) -> None:
    rows = {}
    for name, adata in real_sets(data).items():
        score, ours = partial(scv.metrics.jscore, adata.obs["label"]), []
        for random_state in (400, 300, 200, 100, 0):
            scv.tl.assess(adata, random_state=random_state, progress=False)
            ours.append(score(adata.obs["assess_labels"]))
        scanpy_leiden(adata)
        rows[name] = {
            "classes": adata.obs["label"].nunique(),
            "k": adata.uns["assess"]["n_clusters"],
            "assess": ours[-1],
            "mean of 5 seeds": np.mean(ours),
            "scanpy default": score(adata.obs["leiden"]),
            "best candidate": adata.obsm["assess_labels_by_k"].apply(score).max(),
        }
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    print(table.round(3).to_string())


def speed() -> None:
    adata = simulated(20_000)
    scv.tl.assess(scv.datasets.simulate(3500), progress=False)  # loads the kernels
    peer = seconds(lambda: [scanpy_leiden(adata, seed) for seed in range(60)])
    compare(
        "tl.assess, 20,000 cells",
        seconds(lambda: scv.tl.assess(adata, progress=False)),
        "60 calls of sc.tl.leiden",
        peer,
    )


def subsamples() -> None:
    from scstability import stability_sweep

    adata, resolutions = simulated(5000), [0.4, 0.8, 1.2]

    def ours() -> None:
        keys = [f"at{resolution}" for resolution in resolutions]
        for key, resolution in zip(keys, resolutions, strict=True):  # scstability clusters all cells too
            scv.tl.seed_stability(adata, resolution=resolution, n_seeds=1, key_added=key)
        scv.tl.subsample_stability(adata, [f"{key}_labels" for key in keys], progress=False)

    theirs = partial(stability_sweep, adata, resolutions, progress=False)
    ours(), theirs(n_boot=2)
    compare("5,000 cells, 3 resolutions, 20 subsamples", seconds(ours, 3), "scstability", seconds(theirs))


if __name__ == "__main__":
    main(__doc__, accuracy=accuracy, speed=speed, subsamples=subsamples)
