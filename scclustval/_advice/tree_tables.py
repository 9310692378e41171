"""An assessment as tables. `docs/storage.md` lists their columns."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._evidence import Marker
from .assessment import Assessment
from .audit import Audit
from .boundaries import Boundary
from .details import BatchCount, Bin, Dot, Quality, batch_counts, dot_genes, dots, histogram, quality_medians
from .reasons import instabilities, split_reason
from .rows import (
    BoundaryCauses,
    ClusterAdvice,
    MarkerPlace,
    boundary_causes,
    cluster_advice,
    cluster_markers,
    marker_rows,
    typed_table,
)
from .tree import Tree
from .verdicts import BoundaryVerdict

MIN_CUTS_SHOWN = 6  # also if the fine level has fewer clusters

_FEW_MARKERS = 5  # for the many cuts that are no level


class _Cut(NamedTuple):
    k: int


class _Candidate(NamedTuple):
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


class _ClusterScores(NamedTuple):
    ecc: float
    jaccard: float
    hplus: float
    confused_with: str


class _Branch(NamedTuple):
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
    strength: float = np.nan
    apart: float = np.nan
    d_prime: float = np.nan
    reproducibility: float = np.nan
    depth: float = np.nan
    p_value: float = np.nan
    batch_overlap: float = np.nan
    reason: str = "Not split at this step."


def assessment_tables(found: Assessment, n_genes: int, prefix: str) -> dict[str, pd.DataFrame]:
    """Lay out the tree and all its evidence. Every cluster's name starts with `prefix`."""
    names = [f"{prefix}{label}" for label in range(len(found.tree.splits) + 1)]
    clusters = (row for k in found.cuts for row in _clusters(found, k, names))
    splits = (row for k in found.cuts for row in _branches(found, k, names))
    markers = typed_table(_markers(found, n_genes, names), _Cut, MarkerPlace, Marker)
    return {
        "candidates": _candidates(found),
        "clusters": typed_table(clusters, _Cut, ClusterAdvice, _ClusterScores),
        "splits": typed_table(splits, _Branch, BoundaryCauses),
        "markers": markers,
        "runs": found.runs,
    } | _details(found, markers, names)


def _details(found: Assessment, markers: pd.DataFrame, names: list[str]) -> dict[str, pd.DataFrame]:
    """Describe the clusters of each level, and the two that each cut worth showing adds."""
    evidence, levels = found.boundaries.evidence, found.tree.levels
    last_k = min(max(levels.fine, MIN_CUTS_SHOWN), len(names))
    groups = {1: [tuple(range(len(names)))]} | {k: found.cuts[k].groups for k in range(2, last_k + 1)}
    added = {
        k: [label for label, own in enumerate(groups[k]) if own not in groups.get(k - 1, ())] for k in groups
    }
    described = [(k, label) for k in groups for label in (range(k) if k in levels else added[k])]
    bins = (
        (k, *row)
        for k, (a, b) in list(added.items())[1:]
        for row in histogram(evidence, (groups[k][a], groups[k][b]), names[a], names[b])
    )
    batches, quality = (
        [(k, *row) for k, label in described for row in rows(evidence, groups[k][label], names[label])]
        for rows in (batch_counts, quality_medians)
    )
    chosen = [dot_genes(own) for _, own in markers[markers["k"].isin(levels)].groupby(["k", "cluster"])]
    finest = dict(zip(names, groups[last_k], strict=False))
    return {
        "histograms": typed_table(bins, _Cut, Bin),
        "batches": typed_table(batches, _Cut, BatchCount),
        "quality": typed_table(quality, _Cut, Quality),
        "expression": typed_table(((last_k, *row) for row in dots(evidence, finest, chosen)), _Cut, Dot),
    }


def _candidates(found: Assessment) -> pd.DataFrame:
    """List the recommended cut, then the other levels, then the stable cuts, each from fine to coarse."""
    tree, rows = found.tree, []
    for k, cut in found.cuts.items():
        faults, levels = instabilities(tree, found.audits[k]), _levels_at(tree, k)
        rows.append(
            _Candidate(
                k=k,
                rank=0,
                stable=not faults,
                recommended="recommended" in levels,
                level=", ".join(levels),
                resolution=cut.resolution,
                ecc=float(cut.ecc.mean(dtype=np.float64)),
                jaccard=cut.jaccard.min(),
                hplus=cut.hplus,
                valley=_deepest_valley(found.audits[k]),
                frequency=cut.frequency,
                n_runs=cut.n_runs,
                n_subsamples=found.n_subsamples,
                reason="; ".join(faults) or "every boundary has a gap or is reproducible",
            )
        )
    rows.sort(key=lambda row: (not row.recommended, not row.level, not row.stable, -row.k))
    return typed_table((row._replace(rank=rank) for rank, row in enumerate(rows, 1)), _Candidate)


def _levels_at(tree: Tree, k: int) -> list[str]:
    return [name for name, level in tree.levels._asdict().items() if level == k]


def _deepest_valley(audit: Audit) -> float:
    """Find the depth of the shallowest valley around the cluster that is best set off."""
    shallowest = np.ones(len(audit.groups))
    for codes, judged in audit.verdicts.boundaries.items():
        shallowest[list(codes)] = shallowest[list(codes)].clip(max=judged.boundary.evidence.valley.depth)
    return max(shallowest.max(), 0.0)


def _clusters(found: Assessment, k: int, names: list[str]) -> Iterator[tuple[Any, ...]]:
    cut = found.cuts[k]
    codes = cut.labels.astype(np.intp)
    ecc, hplus = (np.bincount(codes, scores) / np.bincount(codes) for scores in (cut.ecc, cut.cell_hplus))
    for label in range(k):
        scores = _ClusterScores(ecc[label], cut.jaccard[label], hplus[label], names[int(cut.rivals[label])])
        yield k, *cluster_advice(found.audits[k], label, names), *scores


def _markers(found: Assessment, n_genes: int, names: list[str]) -> Iterator[tuple[Any, ...]]:
    """List the markers of each level's clusters as an audit does, and a few for those of the other cuts."""
    if (genes := found.boundaries.evidence.genes) is None:
        return
    against_rest = cache(lambda group: genes.markers(group, None, _FEW_MARKERS))
    for k, audit in found.audits.items():
        for label, group in enumerate(audit.groups):
            if audit.is_checked:
                rows = cluster_markers(audit, label, names[label], n_genes)
            else:
                rows = marker_rows(names[label], "rest", against_rest(group))
            yield from ((k, *row) for row in rows)


def _branches(found: Assessment, k: int, names: list[str]) -> Iterator[tuple[Any, ...]]:
    """Lead each cluster of a cut back to its parent. The two that the cut sets apart carry the evidence."""
    split, groups, batches = found.tree.splits[k - 2], found.cuts[k].groups, found.boundaries.evidence.batches
    parents = found.cuts[k - 1].groups if k > 2 else []
    parent_of_leaf = {leaf: label for label, group in enumerate(parents) for leaf in group}
    boundary, evidence = split.boundary, split.boundary.evidence
    for label, group in enumerate(groups):
        parent = names[parent_of_leaf.get(group[0], 0)]
        row = _Branch(k - 1, parent, k, names[label], found.boundaries.geometry.size(group))
        if group not in boundary.sides:
            yield row + BoundaryCauses()
            continue
        other = groups.index(boundary.sides[group == boundary.sides[0]])
        judged = _fork(found.audits[k], boundary, label, other)
        row = row._replace(
            is_split=True,
            level=next((name for name, level in found.tree.levels._asdict().items() if k <= level), ""),
            verdict=judged.verdict,
            batch=split.is_batch or boundary.may_be_batch,
            merged_as_batch=split.is_batch,
            strength=boundary.strength,
            apart=evidence.apart,
            d_prime=evidence.d_prime,
            reproducibility=judged.reproducibility,
            depth=evidence.valley.depth,
            p_value=evidence.valley.p_value,
            batch_overlap=batches.overlap(*boundary.sides) if batches else np.nan,
            reason=split_reason(split, judged, group, names, label, other),
        )
        yield row + boundary_causes(judged)


def _fork(audit: Audit, boundary: Boundary, own: int, other: int) -> BoundaryVerdict:
    """Give a fork's verdict from one side: that of its cut, if the two sides are neighbours there."""
    if judged := audit.verdicts.boundaries.get((min(own, other), max(own, other))):
        return judged if own < other else judged.swapped()
    judged = BoundaryVerdict(boundary.verdict, boundary, boundary.sides)
    return judged if audit.groups[own] == boundary.sides[0] else judged.swapped()
