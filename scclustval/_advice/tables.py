"""The rows of the tables that an assessment and an audit store. `docs/storage.md` explains the columns."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, get_type_hints

import numpy as np
import pandas as pd

from .._evidence import Marker
from .details import BatchCount, Bin, Dot, Quality
from .doubts import Confusion
from .joins import Join
from .vocabulary import FLAGS

UNKNOWN = -1  # a number that does not apply, such as that of samples without `batch_key`

Columns: TypeAlias = Mapping[str, type]

_BLANKS = {str: "", bool: False, int: UNKNOWN, float: np.nan}


class ClusterAdvice(NamedTuple):
    """What to make of one cluster. A column for each flag follows."""

    cluster: str
    n_cells: int
    n_samples: int
    verdict: str
    action: str
    close_call: bool
    nearest: str
    why: str
    why_positions: str
    reason: str
    name_positions: str
    marked_by: str
    shallow: bool
    gene_effect: float
    driver: str
    n_shared_samples: int
    condition: str
    condition_partner: str


class ClusterDetails(NamedTuple):
    """The figures behind an audited cluster's verdict and flags."""

    merged_into: str
    coarse: str
    depth: float
    p_value: float
    reproducibility: float
    d_prime: float
    n_populations: int
    batch_counterpart: str
    batch_overlap: float
    parent_a: str
    parent_b: str
    cells_worth: float
    quality_measure: str
    quality_auroc: float


class ClusterScores(NamedTuple):
    """How runs and distances bear out a cluster of the tree."""

    ecc: float
    jaccard: float
    hplus: float
    confused_with: str


class BoundaryRow(NamedTuple):
    """The boundary between two clusters."""

    a: str
    b: str
    verdict: str
    merged: bool
    merged_coarse: bool
    batch: bool
    reason: str
    name_positions: str
    depth: float
    p_value: float
    p_uncorrected: float
    reproducibility: float
    d_prime: float
    apart: float
    batch_overlap: float


class BoundaryCauses(NamedTuple):
    """What draws a boundary: the genes that are higher on each side, the samples and the condition."""

    gene_effect: float = np.nan
    marker_fold: float = np.nan
    close_call: bool = False
    genes_a: str = ""
    genes_b: str = ""
    driver: str = ""
    n_shared_samples: int = UNKNOWN
    condition: str = ""


class MarkerPlace(NamedTuple):
    """Whose marker a gene is."""

    cluster: str
    against: str
    rank: int


class Candidate(NamedTuple):
    """One cut of the tree."""

    k: int
    rank: int
    stable: bool
    recommended: bool
    level: str
    resolution: float
    ecc: float
    jaccard: float
    hplus: float
    valley: float
    frequency: float
    n_runs: int
    n_subsamples: int
    reason: str


class BranchRow(NamedTuple):
    """A cluster of one cut, and its parent. If the cut sets it apart, also the evidence for that fork."""

    parent_k: int
    parent: str
    k: int
    cluster: str
    n_cells: int
    is_split: bool = False
    level: str = ""
    verdict: str = ""
    batch: bool = False
    merged_as_batch: bool = False
    merged_by_markers: bool = False
    strength: float = np.nan
    apart: float = np.nan
    d_prime: float = np.nan
    reproducibility: float = np.nan
    depth: float = np.nan
    p_value: float = np.nan
    batch_overlap: float = np.nan
    reason: str = "Not split at this step."
    name_positions: str = ""


def columns_of(*records: Any) -> dict[str, type]:
    """Give the name and the type of each field of some records."""
    return {name: kind for record in records for name, kind in get_type_hints(record).items()}


_SHARED = {
    "clusters": columns_of(ClusterAdvice) | dict.fromkeys(FLAGS, bool),
    "boundaries": columns_of(BoundaryRow, BoundaryCauses),
    "markers": columns_of(MarkerPlace, Marker),
    "joins": columns_of(Join),
    "histograms": columns_of(Bin),
    "batches": columns_of(BatchCount),
    "quality": columns_of(Quality),
    "expression": columns_of(Dot),
}
AUDIT_TABLES = _SHARED | {
    "clusters": _SHARED["clusters"] | columns_of(ClusterDetails),
    "confusions": columns_of(Confusion),
}
TREE_TABLES = {name: {"k": int} | columns for name, columns in _SHARED.items()}
TREE_TABLES |= {
    "clusters": TREE_TABLES["clusters"] | columns_of(ClusterScores),
    "boundaries": TREE_TABLES["boundaries"] | {"fork": int},  # the k of the fork that it is the weakest of
    "candidates": columns_of(Candidate),
    "splits": columns_of(BranchRow, BoundaryCauses),
}


def typed_table(rows: Iterable[Sequence[Any]], columns: Columns) -> pd.DataFrame:
    """Make a table whose columns have their types even if it is empty."""
    types = {name: object if kind is str else kind for name, kind in columns.items()}
    return pd.DataFrame(list(rows), columns=list(types)).astype(types)


def completed(table: pd.DataFrame | None, columns: Columns) -> pd.DataFrame:
    """Add the columns that a table lacks, with blank values."""
    if table is None:
        return typed_table([], columns)
    return table.assign(**{name: _BLANKS[kind] for name, kind in columns.items() if name not in table})
