"""An assessment as the tables `candidates`, `clusters`, `splits` and `markers`. See `docs/storage.md`."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._evidence import Marker
from .assessment import Assessment
from .audit import Audit
from .boundaries import Boundary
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


def assessment_tables(found: Assessment, n_genes: int) -> dict[str, pd.DataFrame]:
    """Lay out the tree and all its evidence."""
    clusters = (row for k in found.cuts for row in _clusters(found, k))
    return {
        "candidates": _candidates(found),
        "clusters": typed_table(clusters, _Cut, ClusterAdvice, _ClusterScores),
        "splits": typed_table(
            (row for k in found.cuts for row in _branches(found, k)), _Branch, BoundaryCauses
        ),
        "markers": typed_table(_markers(found, n_genes), _Cut, MarkerPlace, Marker),
        "runs": found.runs,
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


def _clusters(found: Assessment, k: int) -> Iterator[tuple[Any, ...]]:
    cut, names = found.cuts[k], [str(label) for label in range(k)]
    codes = cut.labels.astype(np.intp)
    ecc, hplus = (np.bincount(codes, scores) / np.bincount(codes) for scores in (cut.ecc, cut.cell_hplus))
    for label in range(k):
        scores = _ClusterScores(ecc[label], cut.jaccard[label], hplus[label], str(cut.rivals[label]))
        yield k, *cluster_advice(found.audits[k], label, names), *scores


def _markers(found: Assessment, n_genes: int) -> Iterator[tuple[Any, ...]]:
    """List the markers of each level's clusters as an audit does, and a few for those of the other cuts."""
    if (genes := found.boundaries.evidence.genes) is None:
        return
    against_rest = cache(lambda group: genes.markers(group, None, _FEW_MARKERS))
    for k, audit in found.audits.items():
        for label, group in enumerate(audit.groups):
            if audit.is_checked:
                rows = cluster_markers(audit, label, str(label), n_genes)
            else:
                rows = marker_rows(str(label), "rest", against_rest(group))
            yield from ((k, *row) for row in rows)


def _branches(found: Assessment, k: int) -> Iterator[tuple[Any, ...]]:
    """Lead each cluster of a cut back to its parent. The two that the cut sets apart carry the evidence."""
    split, groups, batches = found.tree.splits[k - 2], found.cuts[k].groups, found.boundaries.evidence.batches
    parents = found.cuts[k - 1].groups if k > 2 else []
    parent_of_leaf = {leaf: label for label, group in enumerate(parents) for leaf in group}
    boundary, evidence = split.boundary, split.boundary.evidence
    for label, group in enumerate(groups):
        parent = str(parent_of_leaf.get(group[0], 0))
        row = _Branch(k - 1, parent, k, str(label), found.boundaries.geometry.size(group))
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
            reason=split_reason(split, judged, groups, label, other),
        )
        yield row + boundary_causes(judged)


def _fork(audit: Audit, boundary: Boundary, own: int, other: int) -> BoundaryVerdict:
    """Give a fork's verdict from one side: that of its cut, if the two sides are neighbours there."""
    if judged := audit.verdicts.boundaries.get((min(own, other), max(own, other))):
        return judged if own < other else judged.swapped()
    judged = BoundaryVerdict(boundary.verdict, boundary, boundary.genes)
    return judged if audit.groups[own] == boundary.sides[0] else judged.swapped()
