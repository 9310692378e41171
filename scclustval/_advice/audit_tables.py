"""An audit as tables. `docs/storage.md` lists their columns."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core import Labels, members
from .._evidence import Measurements, held_out_positions
from .._expression import Marker, Profiles, effect_markers
from .audit import Audit
from .reasons import reason
from .tree_tables import typed_table

_BIN_EDGES = np.linspace(-1, 2, 37)


class _Cluster(NamedTuple):
    cluster: str
    n_cells: int
    verdict: str
    nearest: str
    mixed: bool
    batch: bool
    doublets: bool
    low_quality: bool
    reason: str
    merged_into: str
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


def merged_labels(found: Audit, labels: Labels) -> Labels:
    """Join the clusters that belong together, and their names. The others keep theirs."""
    code_of, names = np.full(len(labels.names) + 1, -1), []
    for position, codes in enumerate(sorted(found.merged)):
        code_of[codes], name = position, "+".join(labels.names[codes])
        while len(codes) > 1 and (name in labels.names or name in names):
            name += "+"
        names.append(name)
    return Labels(code_of[labels.codes], np.array(names, dtype=object))


def tabulate_audit(
    found: Audit, labels: Labels, batch_names: Sequence[str], measurements: Measurements, n_genes: int
) -> dict[str, pd.DataFrame]:
    """Lay out the verdicts and the evidence."""
    names, cells = list(labels.names), members(labels.codes + 1)[1:]
    merged = merged_labels(found, labels)
    merged_into = [merged.names[merged.codes[own[0]]] for own in cells]
    clusters = (_cluster(found, code, names, batch_names, merged_into[code]) for code in range(len(names)))
    medians = measurements.quality[labels.codes >= 0].groupby(labels.codes[labels.codes >= 0]).median()
    quality = (
        _Quality(names[code], name, value) for name in medians for code, value in medians[name].items()
    )
    return {
        "clusters": typed_table(clusters, _Cluster),
        "boundaries": typed_table(_boundaries(found, names, merged_into), _Boundary),
        "markers": typed_table(_markers(found, measurements.profiles, names, n_genes), Marker),
        "histograms": typed_table(_histograms(found, names), _Bin),
        "batches": typed_table(_batch_counts(found, names, batch_names), _BatchCount),
        "quality": typed_table(quality, _Quality),
    }


def _corrected(found: Audit, p_value: float) -> float:
    return min(p_value * len(found.boundaries), 1.0)


def _overlap(found: Audit, a: int, b: int) -> float:
    return (
        found.weighed.evidence.batches.overlap(found.groups[a], found.groups[b])
        if found.weighed.evidence.batches
        else np.nan
    )


def _cluster(
    found: Audit, code: int, names: list[str], batch_names: Sequence[str], merged_into: str
) -> _Cluster:
    standing, nearest = found.verdicts[code], found.nearest[code]
    mixture, counterpart = found.mixtures.get(code), found.counterparts.get(code)
    parents, deficit = found.doublets.get(code), found.deficits.get(code)
    return _Cluster(
        cluster=names[code],
        n_cells=found.weighed.geometry.size(found.groups[code]),
        verdict=standing.verdict,
        nearest=names[nearest],
        mixed=mixture is not None,
        batch=counterpart is not None,
        doublets=parents is not None,
        low_quality=deficit is not None,
        reason=reason(found, code, names, batch_names),
        merged_into=merged_into,
        depth=standing.boundary.evidence.valley.depth,
        p_value=_corrected(found, standing.boundary.evidence.valley.p_value),
        reproducibility=standing.boundary.evidence.reproducibility,
        d_prime=standing.boundary.evidence.d_prime,
        n_populations=len(mixture.sizes) if mixture else 1,
        batch_counterpart=names[counterpart.cluster] if counterpart else "",
        batch_overlap=_overlap(found, code, counterpart.cluster if counterpart else nearest),
        parent_a=names[parents.first] if parents else "",
        parent_b=names[parents.second] if parents else "",
        cells_worth=parents.worth if parents else np.nan,
        quality_measure=deficit.difference.measure if deficit else "",
        quality_auroc=deficit.difference.auroc if deficit else np.nan,
    )


def _boundaries(found: Audit, names: list[str], merged_into: list[str]) -> Iterator[_Boundary]:
    for (a, b), boundary in found.boundaries.items():
        yield _Boundary(
            a=names[a],
            b=names[b],
            verdict="too small"
            if min(boundary.evidence.sizes) < boundary.rules.cells_to_judge
            else boundary.verdict,
            merged=merged_into[a] == merged_into[b],
            depth=boundary.evidence.valley.depth,
            p_value=_corrected(found, boundary.evidence.valley.p_value),
            p_uncorrected=boundary.evidence.valley.p_value,
            reproducibility=boundary.evidence.reproducibility,
            d_prime=boundary.evidence.d_prime,
            apart=boundary.evidence.apart,
            batch_overlap=_overlap(found, a, b),
        )


def _markers(found: Audit, profiles: Profiles | None, names: list[str], n_genes: int) -> Iterator[Marker]:
    if profiles is None:
        return
    for code, name in enumerate(names):
        rest = [other for other in range(len(names)) if other != code]
        yield from effect_markers(profiles, code, [found.nearest[code]], name, "nearest", n_genes)
        yield from effect_markers(profiles, code, rest, name, "rest", n_genes)


def _histograms(found: Audit, names: list[str]) -> Iterator[_Bin]:
    """Count the tested cells along each boundary's axis. The outermost bins take the tails."""
    for a, b in found.boundaries:
        sides = held_out_positions(*found.weighed.geometry.samples(found.groups[a], found.groups[b]))
        counts = [
            np.histogram(side[~np.isnan(side)].clip(*_BIN_EDGES[[0, -1]]), _BIN_EDGES)[0] for side in sides
        ]
        for left, right, n_a, n_b in zip(_BIN_EDGES, _BIN_EDGES[1:], *counts, strict=False):
            yield _Bin(names[a], names[b], left, right, n_a, n_b)


def _batch_counts(found: Audit, names: list[str], batch_names: Sequence[str]) -> Iterator[_BatchCount]:
    for name, group in zip(names, found.groups, strict=True):
        counts = (
            found.weighed.evidence.batches.counts(group) if found.weighed.evidence.batches else np.zeros(0)
        )
        yield from (
            _BatchCount(name, batch_names[batch], counts[batch]) for batch in np.flatnonzero(counts).tolist()
        )
