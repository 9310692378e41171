"""An audit as tables. `docs/storage.md` lists their columns."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core import Labels
from .._evidence import Marker
from .audit import Audit
from .details import BatchCount, Bin, Dot, Quality, batch_counts, dot_genes, dots, histogram, quality_medians
from .doubts import Confusion, Doubts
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


def joined_labels(labels: Labels, joined: Sequence[list[int]]) -> Labels:
    """Give each cluster the label of all that it joins, such as "0+4". One that joins none keeps its own."""
    code_of, names = np.full(len(labels.names) + 1, -1), []
    for position, codes in enumerate(sorted({tuple(codes) for codes in joined})):
        code_of[list(codes)], name = position, "+".join(labels.names[list(codes)])
        while len(codes) > 1 and (name in labels.names or name in names):
            name += "+"
        names.append(name)
    return Labels(code_of[labels.codes], np.array(names, dtype=object))


def audit_tables(found: Audit, doubts: Doubts, labels: Labels, n_genes: int) -> dict[str, pd.DataFrame]:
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
    evidence, groups = found.boundaries.evidence, dict(zip(names, found.groups, strict=True))
    markers = typed_table(
        (row for code, name in enumerate(names) for row in cluster_markers(found, code, name, n_genes)),
        MarkerPlace,
        Marker,
    )
    bins = (
        row
        for a, b in found.verdicts.boundaries
        for row in histogram(evidence, (found.groups[a], found.groups[b]), names[a], names[b])
    )
    batches = (row for name, group in groups.items() for row in batch_counts(evidence, group, name))
    quality = (row for name, group in groups.items() for row in quality_medians(evidence, group, name))
    chosen = [dot_genes(own) for _, own in markers.groupby("cluster", sort=False)]
    return {
        "clusters": typed_table(clusters, ClusterAdvice, _ClusterDetails),
        "boundaries": typed_table(_boundaries(found, names), _Boundary, BoundaryCauses),
        "confusions": typed_table(doubts.confusions, Confusion),
        "markers": markers,
        "histograms": typed_table(bins, Bin),
        "batches": typed_table(batches, BatchCount),
        "quality": typed_table(quality, Quality),
        "expression": typed_table(dots(evidence, groups, chosen), Dot),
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
