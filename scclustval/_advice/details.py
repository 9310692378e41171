"""The tables that show the evidence to a reader: histograms, samples, quality and the dot plot."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._evidence import Group, GroupEvidence, held_out_positions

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
