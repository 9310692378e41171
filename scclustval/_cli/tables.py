"""The clusters, boundaries and markers of the audit and of every level, each as one table."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from .._advice import FLAGS
from .._anndata import LEVEL_SUFFIXES, StoredAssessment, StoredAudit

_CLUSTER_COLUMNS = ["cluster", "n_cells", "verdict", "action", "close_call", "reason", "nearest", "n_samples"]
_BOUNDARY_COLUMNS = [
    "a",
    "b",
    "verdict",
    "close_call",
    "genes_a",
    "genes_b",
    "driver",
    "batch",
    "n_shared_samples",
]
_SCORE_COLUMNS = ["gene_effect", "marker_fold", "depth", "reproducibility"]


class Tables(NamedTuple):
    """The three tables."""

    clusters: pd.DataFrame
    boundaries: pd.DataFrame
    markers: pd.DataFrame


def spreadsheet_tables(assessment: StoredAssessment, audit: StoredAudit | None) -> Tables:
    """Stack the clusterings. The first column names the column of `cells.csv` that each row is about."""
    found = {}
    if audit:
        found[audit.groupby] = Tables(
            audit.findings.clusters, audit.findings.boundaries, audit.findings.markers
        )
    for level, k in assessment.findings.levels.items():
        cut = assessment.findings.at(k)
        own = Tables(cut.clusters, _forks(assessment, k), cut.markers)
        found.setdefault(assessment.key + LEVEL_SUFFIXES[level], own)
    columns = (
        [*_CLUSTER_COLUMNS, *FLAGS],
        _BOUNDARY_COLUMNS + _SCORE_COLUMNS,
        list(assessment.findings.markers.columns.drop(["k", "var_index"])),
    )
    stacked = []
    for place, names in enumerate(columns):
        rows = [
            (clustering, *row)
            for clustering, tables in found.items()
            for row in tables[place].reindex(columns=names).itertuples(index=False)
        ]
        stacked.append(pd.DataFrame(rows, columns=["clustering", *names]))
    return Tables(*stacked)


def _forks(assessment: StoredAssessment, k: int) -> pd.DataFrame:
    """List the forks above a level. Each side is named by its clusters at that level, as in "0+4"."""

    def rows() -> Iterator[dict[str, object]]:
        for branch in assessment.branches(k, k):
            if branch.children:
                a, b = ("+".join(side.names_at(k)) for side in branch.children)
                yield branch.fork._asdict() | {"a": a, "b": b}

    return pd.DataFrame(list(rows()))
