"""The clusters, boundaries and markers of the audit and of every level, each as one table."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from .._anndata import LEVEL_SUFFIXES, StoredAssessment, StoredAudit

_CLUSTER_COLUMNS = ["cluster", "n_cells", "verdict", "action", "reason", "nearest", "n_samples"]
_FLAG_COLUMNS = ["mixed", "batch", "doublets", "low_quality"]
_BOUNDARY_COLUMNS = ["a", "b", "verdict", "genes_a", "genes_b", "driver", "batch", "n_shared_samples"]
_SCORE_COLUMNS = ["gene_effect", "depth", "reproducibility"]


class Tables(NamedTuple):
    """The three tables."""

    clusters: pd.DataFrame
    boundaries: pd.DataFrame
    markers: pd.DataFrame


def spreadsheet_tables(assessment: StoredAssessment, audit: StoredAudit | None) -> Tables:
    """Stack the clusterings. The first column names the column of `cells.csv` that each row is about."""
    found = {}
    if audit:
        found[audit.groupby] = Tables(audit["clusters"], audit["boundaries"], audit["markers"])
    for level, k in assessment.levels.items():
        own = Tables(assessment.clusters(k), _forks(assessment, k), assessment.markers(k))
        found.setdefault(assessment.key + LEVEL_SUFFIXES[level], own)
    columns = (
        _CLUSTER_COLUMNS + _FLAG_COLUMNS,
        _BOUNDARY_COLUMNS + _SCORE_COLUMNS,
        list(assessment["markers"].columns.drop(["k", "var_index"])),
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
        for fork in assessment.branches(k):
            if fork.children:
                a, b = ("+".join(side.names_at(k)) for side in fork.children)
                yield fork.children[0].origin._asdict() | {"a": a, "b": b}

    return pd.DataFrame(list(rows()))
