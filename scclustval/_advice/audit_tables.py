"""An audit as tables. `docs/storage.md` lists their columns."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core import Labels
from .._evidence import Marker, held_out_positions
from .audit import Audit
from .reasons import boundary_reason
from .rows import (
    BoundaryCauses,
    ClusterAdvice,
    MarkerPlace,
    boundary_causes,
    cluster_advice,
    cluster_markers,
    typed_table,
)

_BIN_EDGES = np.linspace(-1, 2, 37)


class _ClusterDetails(NamedTuple):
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


class _Boundary(NamedTuple):
    a: str
    b: str
    verdict: str
    merged: bool
    merged_coarse: bool
    batch: bool
    reason: str
    depth: float
    p_value: float
    p_uncorrected: float
    reproducibility: float
    d_prime: float
    apart: float
    batch_overlap: float


class _Bin(NamedTuple):
    a: str
    b: str
    left: float
    right: float
    n_a: int
    n_b: int


class _BatchCount(NamedTuple):
    cluster: str
    batch: str
    n_cells: int


class _Quality(NamedTuple):
    cluster: str
    measure: str
    median: float


def joined_labels(labels: Labels, joined: Sequence[list[int]]) -> Labels:
    """Give each cluster the label of all that it joins, such as "0+4". One that joins none keeps its own."""
    code_of, names = np.full(len(labels.names) + 1, -1), []
    for position, codes in enumerate(sorted({tuple(codes) for codes in joined})):
        code_of[list(codes)], name = position, "+".join(labels.names[list(codes)])
        while len(codes) > 1 and (name in labels.names or name in names):
            name += "+"
        names.append(name)
    return Labels(code_of[labels.codes], np.array(names, dtype=object))


def audit_tables(found: Audit, labels: Labels, n_genes: int) -> dict[str, pd.DataFrame]:
    """Lay out the verdicts and the evidence."""
    names, each = list(labels.names), Labels(np.arange(len(labels.names)), labels.names)
    merged, coarse = (
        joined_labels(each, joined) for joined in (found.verdicts.merged, found.verdicts.coarse)
    )
    clusters = (
        cluster_advice(found, code, names)
        + _details(found, code, names, merged.names[merged.codes[code]], coarse.names[coarse.codes[code]])
        for code in range(len(names))
    )
    markers = (row for code, name in enumerate(names) for row in cluster_markers(found, code, name, n_genes))
    is_labelled = labels.codes >= 0
    medians = found.boundaries.evidence.quality[is_labelled].groupby(labels.codes[is_labelled]).median()
    quality = (
        _Quality(names[code], name, value) for name in medians for code, value in medians[name].items()
    )
    return {
        "clusters": typed_table(clusters, ClusterAdvice, _ClusterDetails),
        "boundaries": typed_table(_boundaries(found, names), _Boundary, BoundaryCauses),
        "markers": typed_table(markers, MarkerPlace, Marker),
        "histograms": typed_table(_histograms(found, names), _Bin),
        "batches": typed_table(_batch_counts(found, names), _BatchCount),
        "quality": typed_table(quality, _Quality),
    }


def _corrected(found: Audit, p_value: float) -> float:
    return min(p_value * len(found.verdicts.boundaries), 1.0)


def _overlap(found: Audit, a: int, b: int) -> float:
    batches = found.boundaries.evidence.batches
    return batches.overlap(found.groups[a], found.groups[b]) if batches else np.nan


def _details(found: Audit, code: int, names: list[str], merged_into: str, coarse: str) -> _ClusterDetails:
    judged, counterpart = found.verdicts.clusters[code], found.counterparts.get(code)
    fit, deficit = found.faults.doublets.get(code), found.faults.deficits.get(code)
    populations = found.populations.get(code) or found.faults.catch_alls.get(code)
    evidence = judged.deciding.boundary.evidence
    return _ClusterDetails(
        merged_into=merged_into,
        coarse=coarse,
        depth=evidence.valley.depth,
        p_value=_corrected(found, evidence.valley.p_value),
        reproducibility=judged.deciding.reproducibility,
        d_prime=evidence.d_prime,
        n_populations=len(populations) if populations else 1,
        batch_counterpart=names[counterpart.cluster] if counterpart else "",
        batch_overlap=_overlap(found, code, counterpart.cluster if counterpart else judged.nearest),
        parent_a=names[fit.first] if fit else "",
        parent_b=names[fit.second] if fit else "",
        cells_worth=fit.worth if fit else np.nan,
        quality_measure=deficit.difference.measure if deficit else "",
        quality_auroc=deficit.difference.auroc if deficit else np.nan,
    )


def _boundaries(found: Audit, names: list[str]) -> Iterator[tuple[Any, ...]]:
    verdicts = found.verdicts
    for (a, b), judged in verdicts.boundaries.items():
        evidence = judged.boundary.evidence
        row = _Boundary(
            a=names[a],
            b=names[b],
            verdict=judged.verdict,
            merged=b in verdicts.merged[a],
            merged_coarse=b in verdicts.coarse[a],
            batch=judged.boundary.may_be_batch,
            reason=boundary_reason(found, a, b, names),
            depth=evidence.valley.depth,
            p_value=_corrected(found, evidence.valley.p_value),
            p_uncorrected=evidence.valley.p_value,
            reproducibility=judged.reproducibility,
            d_prime=evidence.d_prime,
            apart=evidence.apart,
            batch_overlap=_overlap(found, a, b),
        )
        yield row + boundary_causes(judged)


def _histograms(found: Audit, names: list[str]) -> Iterator[_Bin]:
    """Count the tested cells along each boundary's axis. The outermost bins take the tails."""
    for a, b in found.verdicts.boundaries:
        sides = held_out_positions(*found.boundaries.geometry.samples(found.groups[a], found.groups[b]))
        counts = [
            np.histogram(side[~np.isnan(side)].clip(*_BIN_EDGES[[0, -1]]), _BIN_EDGES)[0] for side in sides
        ]
        for left, right, n_a, n_b in zip(_BIN_EDGES, _BIN_EDGES[1:], *counts, strict=False):
            yield _Bin(names[a], names[b], left, right, n_a, n_b)


def _batch_counts(found: Audit, names: list[str]) -> Iterator[_BatchCount]:
    if (batches := found.boundaries.evidence.batches) is None:
        return
    for name, group in zip(names, found.groups, strict=True):
        counts = batches.counts(group)
        yield from (
            _BatchCount(name, batches.names[batch], counts[batch])
            for batch in np.flatnonzero(counts).tolist()
        )
