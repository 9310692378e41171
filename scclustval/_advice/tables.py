"""The rows of the tables that an assessment and an audit store. `docs/storage.md` explains the columns."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple, TypeAlias, get_type_hints

import numpy as np
import pandas as pd

from .._core.messages import spelled
from .._evidence.gaps import held_out_positions
from .._evidence.geometry import Group
from .._evidence.groups import GroupEvidence
from .._evidence.markers import Marker
from .._text.phrases import describe_likeness
from .._text.vocabulary import FLAGS, MAX_LISTED, cluster_names, marked, name_positions, unmarked
from .audit import Audit, Confusion
from .merging import Split

MAX_DOT_GENES = 5  # for each cluster

_N_BINS, _TAIL = 36, 0.005
_MAX_DOTS = 50_000


class Bin(NamedTuple):
    """The cells of two clusters in one stretch of the axis between them."""

    a: str
    b: str
    left: float
    right: float
    n_a: int
    n_b: int


class BatchCount(NamedTuple):
    """A cluster's cells in one sample."""

    cluster: str
    batch: str
    n_cells: int


class Quality(NamedTuple):
    """One measure of a cluster's quality."""

    cluster: str
    measure: str
    median: float


class Dot(NamedTuple):
    """A gene's mean log value in a cluster, and the share of the cells that have it."""

    cluster: str
    var_index: int
    mean: float
    share: float


def histogram(evidence: GroupEvidence, sides: Sequence[Group], a: str, b: str) -> Iterator[Bin]:
    """Count the tested cells along a boundary's axis. The outermost bins take the tails.

    The range grows with the spread. Or else two mingled sides would pile up at its ends, and look like a gap.
    """
    positions = [side[~np.isnan(side)] for side in held_out_positions(*evidence.geometry.samples(*sides))]
    low, high = np.quantile(np.concatenate([*positions, [0, 1]]), [_TAIL, 1 - _TAIL])
    edges = np.linspace(min(low, -1), max(high, 2), _N_BINS + 1)
    counts = [np.histogram(side.clip(edges[0], edges[-1]), edges)[0] for side in positions]
    for left, right, n_a, n_b in zip(edges, edges[1:], *counts, strict=False):
        yield Bin(a, b, left, right, n_a, n_b)


def batch_counts(evidence: GroupEvidence, group: Group, name: str) -> Iterator[BatchCount]:
    """Count a cluster's cells in the samples that have any."""
    if (batches := evidence.batches) is not None:
        counts = batches.counts(group)
        for batch in np.flatnonzero(counts).tolist():
            yield BatchCount(name, batches.names[batch], counts[batch])


def quality_medians(evidence: GroupEvidence, group: Group, name: str) -> Iterator[Quality]:
    """Give a cluster's median of each measure."""
    cells = evidence.cells(group)
    for measure, column in evidence.quality.items():
        values = column.to_numpy()[cells]
        known = values[~np.isnan(values)]
        yield Quality(name, str(measure), float(np.median(known)) if len(known) else np.nan)


def dot_genes(markers: pd.DataFrame) -> list[int]:
    """Choose among one cluster's markers: in turn against all other cells, and against its nearest."""
    lists = (markers["var_index"][markers["against"] == against] for against in ("rest", "nearest"))
    in_turn = (gene for genes in zip_longest(*lists) for gene in genes if gene is not None)
    return list(dict.fromkeys(in_turn))[:MAX_DOT_GENES]


def dots(evidence: GroupEvidence, groups: Mapping[str, Group], chosen: Sequence[list[int]]) -> Iterator[Dot]:
    """Measure the chosen genes in every group. With very many groups, each list is cut short."""
    if evidence.genes is None:
        return
    for count in range(MAX_DOT_GENES, -1, -1):
        genes = list(dict.fromkeys(gene for own in chosen for gene in own[:count]))
        if len(genes) * len(groups) <= _MAX_DOTS:
            break
    for name, group in groups.items():
        for gene, mean, share in zip(genes, *evidence.genes.levels(group, genes), strict=True):
            yield Dot(name, gene, mean, share)


class Join(NamedTuple):
    """A cluster with a gap inside it."""

    cluster: str
    marker_fold: float  # across the gap with the most cells on its smaller side
    reason: str
    name_positions: str


def pruning_joins(audit: Audit, coarse_names: Sequence[str]) -> Iterator[Join]:
    """Describe those of the pruned clustering, by the user's clusters."""
    for group in sorted(audit.pruned.groups):
        if split := _main_gap(audit.pruned.merges, group):
            codes = _codes_within(audit, group)
            parts = spelled([marked(audit.names[code]) for code in codes], MAX_LISTED)
            yield _join(coarse_names[codes[0]], parts, split)


def recommended_joins(splits: Sequence[Split], groups: list[Group], fine: Audit) -> Iterator[Join]:
    """Describe those of the recommended level, by the clusters of the fine level."""
    for name, group in zip(fine.names, groups, strict=False):
        if split := _main_gap(splits, group):
            parts = cluster_names([fine.names[at] for at in _codes_within(fine, group)], MAX_LISTED)
            yield _join(name, f"{marked(name)} (fine {parts})", split)


def _main_gap(splits: Sequence[Split], group: Group) -> Split | None:
    inside = [split for split in splits if split.boundary.sides[0][0] in group]
    gaps = [split for split in inside if split.is_batch or split.boundary.is_separated]
    return max(gaps, key=lambda split: split.boundary.n_cells, default=None)


def _codes_within(audit: Audit, group: Group) -> list[int]:
    return [code for code, own in enumerate(audit.groups) if own[0] in group]


def _join(cluster: str, parts: str, split: Split) -> Join:
    samples = ["from different samples"] if split.is_batch else []
    reason = f"{parts}: {'; '.join([*samples, *describe_likeness(split.boundary)])}."
    return Join(cluster, split.boundary.marker_fold, unmarked(reason), name_positions(reason))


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
