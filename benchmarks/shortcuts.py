"""Whether a shortcut makes clusters look more stable than whole runs on exact, rebuilt graphs do."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from common import main, seconds, with_graph

import scclustval as ccv
from scclustval._anndata.source import Request, find_source
from scclustval._clustering.community import Method
from scclustval._graphs.space import InducedGraphs
from scclustval._runs.runner import Runner
from scclustval._runs.threads import Threads
from scclustval._stability.subsamples import Recovery, SubsampleJob, recover

SETS = ("baron_subset", "cbmc", "endocrinogenesis", "kang_pbmc", "young_kidney", "zeisel")


def jaccard(job: SubsampleJob, labels: np.ndarray, resolution: float) -> pd.Series:
    recovery = Recovery(labels)
    with Runner().open(job) as session:
        recover(job, session, [(resolution, recovery)], range(20))
    return recovery.jaccard.median()


def leniency(data: Path) -> None:
    tables = []
    for name in SETS:
        adata = with_graph(ad.read_h5ad(data / "annotated" / f"{name}.h5ad"))
        space = find_source(adata, Request("subsamples"), Threads()).space
        exact = space.resampler(0.8, 0, Threads())
        jobs = {
            "whole runs": SubsampleJob(exact, 0.8, Method()),
            "induced subgraphs": SubsampleJob(InducedGraphs(space.adjacency), 0.8, Method()),
            "deepened neighbours": SubsampleJob(
                space.resampler(0.8, 0, Threads(), exact_up_to=0), 0.8, Method()
            ),
            "one fine run for all resolutions": SubsampleJob(exact, 0.8, Method(), finest=8.0),
        }
        for resolution in (0.25, 1.0):
            ccv.tl.seed_stability(adata, resolution=resolution, n_seeds=1, random_state=99, progress=False)
            labels = adata.obs["seed_stability_labels"].cat.codes.to_numpy()
            tables.append(
                pd.DataFrame({kind: jaccard(job, labels, resolution) for kind, job in jobs.items()})
            )
    table = pd.concat(tables)
    summary = {"mean Jaccard": table.mean(), "share stable": (table >= 0.85).mean()}
    print(f"{len(table)} clusters", pd.DataFrame(summary).round(3).to_string(), sep="\n")


def checks() -> None:
    adata = with_graph(ccv.datasets.simulate(20_000, hard=True))
    ccv.tl.assess(adata, n_subsamples=1, progress=False)  # loads the kernels
    checking = seconds(lambda: find_source(adata, Request("all"), Threads()), 3)
    whole = seconds(lambda: ccv.tl.assess(adata, progress=False))
    print(f"the checks of the input take {checking / whole:.1%} of assess")


if __name__ == "__main__":
    main(__doc__, leniency=leniency, checks=checks)
