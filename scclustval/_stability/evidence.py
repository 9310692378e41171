"""Per-cell and per-cluster evidence about the candidates of an assessment."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from .._core import Distances, Labels, Threads, contingency, timed
from ..metrics import N_REFERENCE, is_scorable, score_cells
from .assessment import Candidate
from .sweep import ecc_by_cluster

_RUNNER_UP_REFERENCE = 200
_CLUSTER_COLUMNS = ["k", "cluster", "n_cells", "ecc", "jaccard", "hplus", "confused_with"]


@timed("cell scores")
def describe_clusters(
    candidates: Sequence[Candidate], recommended: int, distances: Distances, seed: int, threads: Threads
) -> tuple[pd.DataFrame, dict[int, np.ndarray]]:
    """Return a row for each cluster of each candidate, and each candidate's per-cell H+."""
    tables, cell_hplus = [], {}
    for candidate in candidates:
        k, codes = candidate.k, candidate.consensus.labels
        table = ecc_by_cluster(candidate.consensus).rename(columns={"ecc_mean": "ecc"})
        table = table.assign(k=k, jaccard=np.nan, hplus=np.nan, confused_with="")
        cell_hplus[k] = np.full(len(codes), np.nan, np.float32)
        if candidate.recovery:
            table["jaccard"] = candidate.recovery.jaccard.median()
        if is_scorable(codes):
            n_reference = N_REFERENCE if k == recommended else _RUNNER_UP_REFERENCE
            scores = score_cells(
                distances, Labels(codes, table["cluster"].to_numpy()), n_reference, seed, threads
            )
            cell_hplus[k][:] = scores.scores
            table["hplus"], table["confused_with"] = (
                scores.clusters["hplus_mean"],
                scores.clusters["confused_with"],
            )
        tables.append(table[_CLUSTER_COLUMNS])
    return pd.concat(tables) if tables else pd.DataFrame(columns=_CLUSTER_COLUMNS, dtype=float), cell_hplus


def splits(candidates: Sequence[Candidate]) -> pd.DataFrame:
    """Count the cells that go from each cluster to each cluster of the next finer candidate."""
    columns, rows = ["parent_k", "parent", "k", "cluster", "n_cells"], []
    for coarse, fine in pairwise(sorted(candidates, key=lambda candidate: candidate.k)):
        table = contingency(coarse.consensus.labels, fine.consensus.labels)
        entries = zip(table.rows, table.columns, table.counts, strict=True)
        rows += [(coarse.k, str(parent), fine.k, str(cluster), count) for parent, cluster, count in entries]
    return pd.DataFrame(rows, columns=columns)
