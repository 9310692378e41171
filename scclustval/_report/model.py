"""What the page knows about each clustering. Its scripts get these records as JSON.

The smallest clusters of a result are its *parts*. Every other cluster is a list of parts, so the page can
join and split clusters, and still say which cells a sentence is about.
"""

import base64
import gzip
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._anndata.findings import StoredAssessment, StoredAudit
from .._text.methods import Methods

NO_SCORE = 255

Parts: TypeAlias = list[int]
Text: TypeAlias = list[str | Parts]  # the page writes each cluster under its current name


@dataclass
class PageCluster:
    """One cluster, as it was judged among the others of its clustering."""

    parts: Parts
    name: str
    color: str
    verdict: str
    action: str
    flags: list[str]
    reason: Text
    nearest: Parts
    markers: dict[str, list[tuple[str, float, float, float]]]  # gene, effect, share in it and in the others
    dot_genes: list[int]
    samples: dict[str, int]
    quality: dict[str, float]
    scores: dict[str, float]
    overlaps: list[tuple[str, int]] = field(default_factory=list)
    confusions: list[tuple[Parts, int, bool]] = field(default_factory=list)  # doubted cells; do they overlap


@dataclass
class PageBoundary:
    """Two sides, and the evidence for what lies between them."""

    sides: tuple[Parts, Parts]
    compared: tuple[Parts, Parts]  # for a fork, the two clusters where its sides come closest
    evidence: str
    reason: Text
    genes: tuple[str, str]
    histogram: tuple[list[int], list[int]]
    scores: dict[str, float]


@dataclass
class AdviceRow:
    """A problem and its clusters, or the clusters to keep."""

    label: str
    color: str
    text: Text


@dataclass
class View:
    """A clustering to start from: the user's own, or a level of a tree."""

    id: str
    title: str
    status: str | None
    headline: str
    advice: list[AdviceRow]
    calm_line: Text  # on the clusters that are the user's choice, or too small to judge
    alerts: list[Text]  # doubts that are no problem
    context: list[Text]
    clusters: list[PageCluster]
    boundaries: list[PageBoundary]  # in the same order at every level of a tree
    methods: Methods
    joins: list[Text] = field(default_factory=list)  # a heading and its lines

    @cached_property
    def names(self) -> dict[int, str]:
        """The name of each part's cluster."""
        return {part: cluster.name for cluster in self.clusters for part in cluster.parts}


@dataclass
class Dots:
    """Part × gene bytes: the mean, scaled for each gene, and the share of the cells that have it."""

    genes: dict[int, str]
    columns: list[int]
    means: str
    shares: str | None


@dataclass
class PageWorkspace:
    """An assessment or an audit."""

    key: str
    subject: str  # in words. Edits pass to the next run's result with the same subject
    is_tree: bool
    views: list[View]
    first_view: int  # its position among those
    other_clusters: list[PageCluster]  # between the levels of a tree, where nothing is judged
    sizes: list[int]
    dots: Dots | None
    not_checked: list[str]
    compared_with: str = ""
    sketches: list[str] = field(default_factory=list)  # of each part's cells


class CellLabels(NamedTuple):
    """Each cell's part, or -1. Codes beyond the parts are labels that lie outside `restrict_to`."""

    codes: np.ndarray
    outside: list[str]
    python: str  # gives these labels as text
    spellings: list[str]  # of each code, in that text
    scores: dict[str, np.ndarray]  # from 0 to 1, where 1 is good


class Shown(NamedTuple):
    """A result, and its cells unless their labels are gone."""

    workspace: PageWorkspace
    cells: CellLabels | None
    stored: StoredAssessment | StoredAudit


def packed(values: Any, dtype: str) -> str:
    """Write an array in base 64."""
    return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()


def as_bytes(scores: Any) -> str:
    """Write numbers from 0 to 1 in base 64, with a byte for each."""
    return packed(np.nan_to_num(np.rint(np.asarray(scores).clip(0, 1) * (NO_SCORE - 1)), nan=NO_SCORE), "u1")


def compressed(data: bytes) -> str:
    """Write bytes as gzip in base 64."""
    return base64.b64encode(gzip.compress(data, compresslevel=3, mtime=0)).decode()


def plain(value: Any) -> Any:
    """Turn records into what JSON can hold. Numbers keep four digits, and NaN becomes null."""
    if isinstance(value, str | int):
        return value
    if isinstance(value, float | np.floating):
        digits = ".4g" if -1000 < value < 1000 else ".0f"
        return float(format(value, digits)) if np.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {str(name): plain(item) for name, item in value.items()}
    if is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    return value.item() if isinstance(value, np.generic) else value
