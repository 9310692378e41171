"""Summaries of a sweep over resolutions and seeds."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._clustering import Method
from .._core import checks, contingency, describe_scores, members
from .ensemble import Consensus, Ensemble

DEFAULT_RESOLUTIONS = (0.05, *(step / 10 for step in range(1, 21)))


class Sweep(NamedTuple):
    """The tables of a sweep, and the consensus for each number of clusters."""

    tables: dict[str, pd.DataFrame]
    by_k: dict[int, Consensus]

    def tree(self) -> dict[str, pd.DataFrame]:
        """Give the tables of how the clusters split as k rises."""
        labels = {k: found.labels for k, found in self.by_k.items()}
        return tree_tables(labels, {k: found.ecc for k, found in self.by_k.items()})


def choose_resolutions(
    given: Any, method: Method, adjacency: sparse.csr_matrix, default: tuple[float, ...] = DEFAULT_RESOLUTIONS
) -> list[float]:
    """Check the user's resolutions, or scale the default ones to the objective."""
    if checked := check_resolutions(given):
        return checked
    unit = method.resolution_unit(adjacency)
    return [float(f"{unit * resolution:.6g}") for resolution in default]


def check_resolutions(given: Any, name: str = "resolutions") -> list[float] | None:
    """Return distinct positive resolutions, ascending; or `None` for the default."""
    if given is None:
        return None
    return sorted(checks.number(name, value) for value in checks.several(name, given))


def summarise(ensemble: Ensemble, runs: pd.DataFrame) -> Sweep:
    """Summarise runs by resolution, by number of clusters, and by both."""
    by_k = ensemble.group(runs, "k")
    by_resolution = ensemble.group(runs, "resolution")
    resolution_k = tabulate(ensemble.group(runs, ["resolution", "k"]), ["resolution", "k"])
    at_resolution = resolution_k.groupby("resolution")["n_runs"].transform("sum")
    resolution_k.insert(3, "frequency", resolution_k["n_runs"] / at_resolution)
    tables = {
        "runs": runs,
        "by_resolution": tabulate({(r, c.k): c for r, c in by_resolution.items()}, ["resolution", "k"]),
        "by_k": tabulate({(k,): consensus for k, consensus in by_k.items()}, ["k"]),
        "resolution_k": resolution_k,
    }
    return Sweep(tables, by_k)


def tabulate(groups: dict[tuple[Any, ...], Consensus], columns: list[str]) -> pd.DataFrame:
    """Make a row of each group's key and statistics."""
    return pd.DataFrame(
        [dict(zip(columns, key, strict=True)) | consensus.statistics for key, consensus in groups.items()]
    )


def ecc_by_cluster(consensus: Consensus) -> pd.DataFrame:
    """Describe the ECC within each cluster of the representative."""
    return pd.DataFrame(
        {"cluster": str(cluster), "n_cells": len(cells), **describe_scores(consensus.ecc[cells])}
        for cluster, cells in enumerate(members(consensus.labels))
    )


def tree_tables(labels: Mapping[int, np.ndarray], ecc: Mapping[int, np.ndarray]) -> dict[str, pd.DataFrame]:
    """List the clusters at each k, and how many cells each takes from each cluster of the k before."""
    clusters = [
        (k, str(cluster), len(cells), float(ecc[k][cells].mean(dtype=np.float64)))
        for k, own in labels.items()
        for cluster, cells in enumerate(members(own))
        if len(cells)
    ]
    splits = []
    for parent_k, k in pairwise(labels):
        table = contingency(labels[parent_k], labels[k])
        flows = zip(table.rows, table.columns, table.counts, strict=True)
        splits += [(parent_k, str(parent), k, str(child), count) for parent, child, count in flows]
    return {
        "tree": pd.DataFrame(clusters, columns=["k", "cluster", "n_cells", "ecc"]),
        "splits": pd.DataFrame(splits, columns=["parent_k", "parent", "k", "cluster", "n_cells"]),
    }
