"""An assessment as findings."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .assessment import Assessment
from .audit import Audit
from .details import batch_counts, dot_genes, dots, histogram, quality_medians
from .findings import MIN_CUTS_SHOWN, TreeFindings
from .joins import recommended_joins
from .names import name_positions, unmarked
from .neighbors import ordered
from .reasons import fork_reason
from .rows import boundary_causes, boundary_row, cluster_markers, cluster_row, marker_rows, unchecked_row
from .sample_columns import SampleColumn
from .skipped import find_scope
from .tables import TREE_TABLES, UNKNOWN, BoundaryCauses, BranchRow, Candidate, ClusterScores, typed_table
from .tree import Tree, plausible_counts

_FEW_MARKERS = 5  # for the many cuts that are no level

_Rows = Iterable[Sequence[Any]]


def tree_findings(found: Assessment, sample_columns: Sequence[SampleColumn], n_genes: int) -> TreeFindings:
    """Lay out the tree and all its evidence."""
    levels = found.tree.levels
    markers = typed_table(_markers(found, n_genes), TREE_TABLES["markers"])
    rows: dict[str, _Rows] = {
        "candidates": _candidates(found),
        "clusters": (row for k in found.cuts for row in _clusters(found, k)),
        "boundaries": (row for k in found.crossings for row in _boundaries(found, k)),
        "splits": (row for k in found.cuts for row in _branches(found, k)),
        "joins": _joins(found),
        **_details(found, markers),
    }
    best = found.cuts.get(levels.recommended)
    n_fewest, n_most = plausible_counts(found.boundaries, found.tree, found.recommended)
    return TreeFindings(
        find_scope(
            found.boundaries.evidence,
            sample_columns,
            found.boundaries.rules,
            is_confounded=found.is_confounded,
        ),
        markers=markers,
        runs=found.evidence.whole_runs.runs,
        stable=found.has_gap(levels.recommended),
        n_clusters=levels.recommended,
        n_coarse=levels.coarse,
        n_fine=levels.fine,
        n_fewest=n_fewest,
        n_most=n_most,
        resolution=best.resolution if best else np.nan,
        agreement=float(np.mean(best.agreement)) if best and best.agreement is not None else np.nan,
        nested=True,
        **{name: typed_table(own, TREE_TABLES[name]) for name, own in rows.items()},
    )


def _details(found: Assessment, markers: pd.DataFrame) -> dict[str, _Rows]:
    """Describe the clusters of each level, and the two that each cut worth showing adds."""
    evidence, levels, names = found.boundaries.evidence, found.tree.levels, found.names
    last_k = min(max(levels.fine, MIN_CUTS_SHOWN), len(names))
    groups = {1: [tuple(range(len(names)))]} | {k: found.cuts[k].groups for k in range(2, last_k + 1)}
    added = {
        k: [label for label, own in enumerate(groups[k]) if own not in groups.get(k - 1, ())] for k in groups
    }
    described = [(k, label) for k in groups for label in (range(k) if k in levels else added[k])]
    compared = [(k, ordered(*codes)) for k, forks in found.crossings.items() for codes in forks.values()]
    compared += [(k, ordered(*added[k])) for k in groups if k > levels.fine]
    bins = (
        (k, *row)
        for k, (a, b) in compared
        for row in histogram(evidence, (groups[k][a], groups[k][b]), names[a], names[b])
    )
    batches, quality = (
        [(k, *row) for k, label in described for row in rows(evidence, groups[k][label], names[label])]
        for rows in (batch_counts, quality_medians)
    )
    chosen = [dot_genes(own) for _, own in markers[markers["k"].isin(levels)].groupby(["k", "cluster"])]
    finest = dict(zip(names, groups[last_k], strict=False))
    expression = ((last_k, *row) for row in dots(evidence, finest, chosen))
    return {"histograms": bins, "batches": batches, "quality": quality, "expression": expression}


def _joins(found: Assessment) -> _Rows:
    _, k, fine = found.tree.levels
    if k == fine:
        return []
    joins = recommended_joins(found.tree.splits[k - 1 : fine - 1], found.recommended, found.audits[fine])
    return ((k, *join) for join in joins)


def _candidates(found: Assessment) -> list[Candidate]:
    """List the recommended cut, then the other levels, then the stable cuts, each from fine to coarse."""
    tree, rows = found.tree, []
    for k, cut in found.cuts.items():
        faults, levels = _instabilities(found, k), _levels_at(tree, k)
        rows.append(
            Candidate(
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
                n_subsamples=len(found.evidence.sweeps),
                reason="; ".join(faults) or "every boundary has a gap or is reproducible",
            )
        )
    rows.sort(key=lambda row: (not row.recommended, not row.level, not row.stable, -row.k))
    return [row._replace(rank=rank) for rank, row in enumerate(rows, 1)]


def _instabilities(found: Assessment, k: int) -> list[str]:
    """Give the reasons why a cut of the tree is not stable."""
    tree, verdicts = found.tree, {judged.verdict for judged in found.audits[k].verdicts.clusters}
    checks = {
        "no boundary has a gap between types": not found.has_gap(min(k, tree.levels.fine)),
        "a boundary is a batch effect": any(split.is_batch for split in tree.splits[: k - 1]),
        "a boundary is graded": "graded" in verdicts,
        "a boundary is arbitrary": "arbitrary" in verdicts,
        "a boundary is too weak for the fine level": k > tree.levels.fine,
    }
    return [fault for fault, applies in checks.items() if applies]


def _levels_at(tree: Tree, k: int) -> list[str]:
    return [name for name, level in tree.levels._asdict().items() if level == k]


def _deepest_valley(audit: Audit) -> float:
    """Find the depth of the shallowest valley around the cluster that is best set off."""
    shallowest = np.ones(len(audit.groups))
    for codes, judged in audit.verdicts.boundaries.items():
        shallowest[list(codes)] = shallowest[list(codes)].clip(max=judged.boundary.evidence.valley.depth)
    return max(shallowest.max(), 0.0)


def _clusters(found: Assessment, k: int) -> Iterator[tuple[Any, ...]]:
    cut, names = found.cuts[k], found.names
    codes = cut.labels.astype(np.intp)
    ecc, hplus = (np.bincount(codes, scores) / np.bincount(codes) for scores in (cut.ecc, cut.cell_hplus))
    row_of = cluster_row if found.audits[k].is_checked else unchecked_row
    for label in range(k):
        scores = ClusterScores(ecc[label], cut.jaccard[label], hplus[label], names[int(cut.rivals[label])])
        yield k, *row_of(found.audits[k], label), *scores


def _boundaries(found: Assessment, k: int) -> Iterator[tuple[Any, ...]]:
    audit = found.audits[k]
    fork_of = {ordered(*codes): fork for fork, codes in found.crossings[k].items()}
    for codes in sorted({*audit.verdicts.boundaries, *fork_of}):
        yield k, *boundary_row(audit, *codes), fork_of.get(codes, UNKNOWN)


def _markers(found: Assessment, n_genes: int) -> Iterator[tuple[Any, ...]]:
    """List the markers of each level's clusters as an audit does, and a few for those of the other cuts."""
    if (markers := found.boundaries.evidence.markers) is None:
        return
    against_rest = cache(lambda group: markers.ranked(group, None, _FEW_MARKERS))
    for k, audit in found.audits.items():
        for label, group in enumerate(audit.groups):
            if audit.is_checked:
                rows = cluster_markers(audit, label, n_genes)
            else:
                rows = marker_rows(found.names[label], "rest", against_rest(group))
            yield from ((k, *row) for row in rows)


def _branches(found: Assessment, k: int) -> Iterator[tuple[Any, ...]]:
    """Lead each cluster of a cut back to its parent. The two that the cut sets apart carry the evidence."""
    (split, weakest), groups, batches = (
        found.forks[k],
        found.cuts[k].groups,
        found.boundaries.evidence.batches,
    )
    parents = found.cuts[k - 1].groups if k > 2 else []
    parent_of_leaf = {leaf: label for label, group in enumerate(parents) for leaf in group}
    boundary, evidence, names = split.boundary, weakest.boundary.evidence, found.names
    for label, group in enumerate(groups):
        parent = names[parent_of_leaf.get(group[0], 0)]
        row = BranchRow(k - 1, parent, k, names[label], found.boundaries.geometry.size(group))
        if group not in boundary.sides:
            yield row + BoundaryCauses()
            continue
        other = groups.index(boundary.sides[group == boundary.sides[0]])
        reason = fork_reason(found.audits[k], label, other, weakest, split)
        row = row._replace(
            is_split=True,
            level=next((name for name, level in found.tree.levels._asdict().items() if k <= level), ""),
            verdict=weakest.verdict,
            batch=split.is_batch or boundary.may_be_batch,
            merged_as_batch=split.is_batch,
            merged_by_markers=split.is_by_markers,
            strength=boundary.strength,
            apart=boundary.apart,
            d_prime=evidence.d_prime,
            reproducibility=weakest.reproducibility,
            depth=evidence.valley.depth,
            p_value=evidence.valley.p_value,
            batch_overlap=batches.overlap(*boundary.sides) if batches else np.nan,
            reason=unmarked(reason),
            name_positions=name_positions(reason),
        )
        yield row + boundary_causes(found.audits[k].between(label, other))
