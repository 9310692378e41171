"""An assessment as findings."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._advice.assessment import Assessment
from .._advice.audit import Audit, Doubts, audit_groups, divide_at_gaps, find_doubts
from .._advice.boundaries import Boundaries, ConditionLink, low_depth, marking_set
from .._advice.concerns import action_of, find_concerns, nearest, other_action
from .._advice.findings import MIN_CUTS_SHOWN, AuditFindings, Scope, TreeFindings
from .._advice.rules import RULES, Rules
from .._advice.tables import (
    AUDIT_TABLES,
    TREE_TABLES,
    UNKNOWN,
    BoundaryCauses,
    BoundaryRow,
    BranchRow,
    Candidate,
    ClusterAdvice,
    ClusterDetails,
    ClusterScores,
    batch_counts,
    dot_genes,
    dots,
    histogram,
    pruning_joins,
    quality_medians,
    recommended_joins,
    typed_table,
)
from .._advice.tree import SampleColumn, Tree, plausible_counts
from .._advice.verdicts import BoundaryVerdict, ordered
from .._core.labels import Labels
from .._core.messages import counted, logger, spelled, timed
from .._evidence.gathering import Evidence
from .._evidence.groups import GroupEvidence, of_clusters
from .._evidence.markers import Marker
from .._expression.profiles import MITOCHONDRIAL_SHARE
from .._runs.threads import one_blas_thread
from .phrases import describe_boundary
from .reasons import boundary_reason, cluster_reason, fork_reason
from .vocabulary import FLAGS, name_positions, unmarked


def find_scope(
    evidence: GroupEvidence, sample_columns: Sequence[SampleColumn], rules: Rules, *, is_confounded: bool
) -> Scope:
    """Record what could not be checked, and log any hint about the samples."""
    if sample_columns:
        logger.warning("Batches were not checked. %s", _suggest_samples(sample_columns))
    skipped = _skipped_checks(evidence, sample_columns)
    return Scope(
        skipped=list(skipped),
        note=" ".join(filter(None, skipped.values())),
        n_samples=len(evidence.batches.names) if evidence.batches else 0,
        likely_batch_key=sample_columns[0].name if sample_columns else "",
        confounded=is_confounded,
        n_copies=evidence.n_copies,
        n_unmeasured_genes=int(evidence.genes.is_unmeasured.sum()) if evidence.genes else 0,
        rules_revision=rules.revision,
    )


def _suggest_samples(columns: Sequence[SampleColumn]) -> str:
    """Name the columns that look like samples, with the evidence."""
    if not columns:
        return ""
    best, others = columns[0], [f'obs["{column.name}"]' for column in columns[1:]]
    count = f"{best.n_separated} of the {counted(best.n_boundaries, 'boundary', 'boundaries')}"
    also = f" So do{'es' * (len(others) == 1)} {spelled(others, 3)}." if others else ""
    return (
        f'obs["{best.name}"] separates {count} between cell populations, and looks like a column of samples.'
        f'{also} If it is one, pass batch_key="{best.name}".'
    )


def _skipped_checks(evidence: GroupEvidence, sample_columns: Sequence[SampleColumn]) -> dict[str, str]:
    """Name the checks that the data does not allow, each with a sentence."""
    batches, genes, quality = evidence.batches, evidence.genes, evidence.quality
    skipped = {}
    if batches is None:
        skipped["batch"] = f"Batches were not checked. {_suggest_samples(sample_columns)}".strip()
    elif len(batches.names) == 1:
        skipped["batch"] = "Batches were not checked, since there is only one."
    if evidence.by_sample is None:
        needs = (
            ""
            if "batch" in skipped
            else "Fused cell types can only be found in counts or logs of many genes."
        )
        skipped["differs_by_sample"] = needs
    if evidence.study.is_of_spots:
        skipped["doublets"] = "Doublets were not checked, because each spot holds several cells."
    elif genes is None or not genes.has_counts:
        skipped["doublets"] = "Doublets were not checked, because no raw counts were found."
        if genes is not None:
            skipped["doublets"] += " If a layer holds them, pass counts_layer= with its name."
    if quality.columns.empty:
        skipped["low_quality"] = (
            "The quality of the cells was not checked. Name a column of obs that measures it: for example, "
            'pass qc_keys="pct_counts_mt".'
        )
    if genes is not None and not genes.catalog.is_mitochondrial.any():
        skipped["mitochondrial"] = (
            'No mitochondrial genes were found, so their share was not checked. Mark them in var["mt"].'
        )
    elif genes is not None and MITOCHONDRIAL_SHARE not in quality:
        skipped["mitochondrial"] = "The mitochondrial share was not checked, because the values are scaled."
    if genes is None:
        skipped["markers"] = (
            "There are no genes, so there are no markers, and clusters were compared only by where their "
            "cells lie."
        )
    return skipped


def cluster_row(audit: Audit, code: int) -> tuple[Any, ...]:
    """Give the fields of `ClusterAdvice`, and then the flags."""
    concerns, neighbor = find_concerns(audit, code), nearest(audit, code)
    action, reason = action_of(concerns), cluster_reason(audit, code, concerns, neighbor)
    if other := other_action(audit, code, action):
        reason += f' This is a close call: with another seed, the action may be "{other}".'
    why = concerns[0].why if concerns else ""
    advice = _verdict_alone(audit, code, neighbor, reason)._replace(
        action=action,
        close_call=other is not None,
        why=unmarked(why),
        why_positions=name_positions(why),
        marked_by=marking_set(audit.boundaries.evidence, audit.groups[code], audit.rules),
        shallow=low_depth(audit.boundaries.evidence, audit.groups[code], audit.rules) is not None,
    )
    raised = {concern.flag for concern in concerns}
    return *advice, *(flag in raised for flag in FLAGS)


def unchecked_row(audit: Audit, code: int) -> tuple[Any, ...]:
    """Give the same for a cut of the tree that is no level, and so has no action and no flag."""
    neighbor = audit.verdicts.clusters[code].deciding
    finding = describe_boundary(audit.between(code, neighbor), "it", audit.named([neighbor]), audit.names)
    return *_verdict_alone(audit, code, neighbor, f"{finding}."), *(False for _ in FLAGS)


def _verdict_alone(audit: Audit, code: int, neighbor: int, reason: str) -> ClusterAdvice:
    group, batches = audit.groups[code], audit.boundaries.evidence.batches
    found, partner = audit.between(code, neighbor), audit.condition_partner(code)
    link = None if partner is None else audit.between(code, partner).boundary.confined[group]
    boundary = found.boundary
    return ClusterAdvice(
        cluster=audit.names[code],
        n_cells=audit.boundaries.geometry.size(group),
        n_samples=batches.n_found(group) if batches else UNKNOWN,
        verdict=audit.verdicts.clusters[code].verdict,
        action="",
        close_call=False,
        nearest=audit.names[neighbor],
        why="",
        why_positions="",
        reason=unmarked(reason),
        name_positions=name_positions(reason),
        marked_by="",
        shallow=False,
        gene_effect=found.genes.effect if found.genes else np.nan,
        driver=boundary.driver.name if boundary.driver else "",
        n_shared_samples=UNKNOWN if boundary.n_shared_samples is None else boundary.n_shared_samples,
        condition=_condition(link),
        condition_partner="" if partner is None else audit.names[partner],
    )


def boundary_row(audit: Audit, a: int, b: int) -> tuple[Any, ...]:
    """Give the fields of `BoundaryRow` and `BoundaryCauses`."""
    found, reason = audit.between(a, b), boundary_reason(audit, a, b)
    evidence = found.boundary.evidence
    row = BoundaryRow(
        a=audit.names[a],
        b=audit.names[b],
        verdict=found.verdict,
        merged=b in audit.verdicts.merged[a],
        merged_coarse=b in audit.coarse[a],
        batch=found.boundary.may_be_batch and audit.are_neighbors(a, b),
        reason=unmarked(reason),
        name_positions=name_positions(reason),
        depth=evidence.valley.depth,
        p_value=corrected(audit, evidence.valley.p_value),
        p_uncorrected=evidence.valley.p_value,
        reproducibility=found.reproducibility,
        d_prime=evidence.d_prime,
        apart=found.boundary.apart,
        batch_overlap=batch_overlap(audit, a, b),
    )
    return row + boundary_causes(found)


def corrected(audit: Audit, p_value: float) -> float:
    """Multiply a p-value by the number of boundaries."""
    return min(p_value * len(audit.verdicts.boundaries), 1.0)


def batch_overlap(audit: Audit, a: int, b: int) -> float:
    """Give how far two clusters share their samples, if those are known."""
    batches = audit.boundaries.evidence.batches
    return batches.overlap(audit.groups[a], audit.groups[b]) if batches else np.nan


def boundary_causes(found: BoundaryVerdict) -> BoundaryCauses:
    """Lay out what draws one boundary."""
    boundary = found.boundary
    a, b = (", ".join(gene.gene for gene in side) for side in found.named_genes)
    return BoundaryCauses(
        gene_effect=found.genes.effect if found.genes else np.nan,
        marker_fold=boundary.marker_fold,
        close_call=boundary.is_close_call,
        genes_a=a,
        genes_b=b,
        driver=boundary.driver.name if boundary.driver else "",
        n_shared_samples=UNKNOWN if boundary.n_shared_samples is None else boundary.n_shared_samples,
        condition=_condition(boundary.condition),
    )


def _condition(link: ConditionLink | None) -> str:
    return "" if link is None else "follows" if link.is_replicated else "cannot tell"


def marker_rows(name: str, against: str, markers: Sequence[Marker]) -> Iterator[tuple[Any, ...]]:
    """Give the fields of `MarkerPlace` and `Marker`."""
    return ((name, against, rank, *marker) for rank, marker in enumerate(markers, 1))


def cluster_markers(audit: Audit, code: int, n_genes: int) -> Iterator[tuple[Any, ...]]:
    """List a cluster's markers against its nearest neighbour, and against the rest."""
    if (markers := audit.boundaries.evidence.markers) is not None:
        group, neighbor = audit.groups[code], audit.groups[nearest(audit, code)]
        yield from marker_rows(audit.names[code], "nearest", markers.ranked(group, neighbor, n_genes))
        yield from marker_rows(audit.names[code], "rest", markers.ranked(group, None, n_genes))


class AuditedCells(NamedTuple):
    """What an audit says of each cell."""

    labels: Labels
    coarse: Labels
    doubt: np.ndarray
    suggested: Labels
    split: Labels | None


@timed("boundaries")
def judge_labels(
    evidence: Evidence,
    labels: Labels,
    sample_columns: Sequence[SampleColumn],
    n_genes: int,
    rules: Rules = RULES,
) -> tuple[AuditFindings, AuditedCells]:
    """Audit the user's clusters. Code -1 is in none."""
    with one_blas_thread():
        by_leaf, groups = of_clusters(evidence, labels.codes)
        boundaries = Boundaries(by_leaf, rules)
        by_leaf.measure([part for group in groups for part in divide_at_gaps(boundaries, group)])
        audit = audit_groups(boundaries, groups, list(labels.names))
    doubts = find_doubts(evidence.adjacency, labels, audit.faults.catch_alls, rules)
    scope = find_scope(by_leaf, sample_columns, rules, is_confounded=audit.is_confounded)
    cells = AuditedCells(
        _joined_labels(labels, audit.verdicts.merged),
        _joined_labels(labels, audit.coarse),
        doubts.scores,
        Labels(doubts.suggested, labels.names),
        audit.split_by_sample(),
    )
    return AuditFindings(scope, **_tables(audit, doubts, n_genes)), cells


def _joined_labels(labels: Labels, joined: Sequence[list[int]]) -> Labels:
    """Give each cluster the label of all that it joins, such as "0+4". One that joins none keeps its own."""
    code_of, names = np.full(len(labels.names) + 1, -1), []
    for position, codes in enumerate(sorted({tuple(codes) for codes in joined})):
        code_of[list(codes)], name = position, "+".join(labels.names[list(codes)])
        while len(codes) > 1 and (name in labels.names or name in names):
            name += "+"
        names.append(name)
    return Labels(code_of[labels.codes], np.array(names, dtype=object))


def _tables(audit: Audit, doubts: Doubts, n_genes: int) -> dict[str, pd.DataFrame]:
    names, codes = audit.names, range(len(audit.names))
    evidence, groups = audit.boundaries.evidence, dict(zip(names, audit.groups, strict=True))
    markers = typed_table(
        (row for code in codes for row in cluster_markers(audit, code, n_genes)), AUDIT_TABLES["markers"]
    )
    chosen = [dot_genes(own) for _, own in markers.groupby("cluster", sort=False)]
    merged, coarse = (_joined_names(names, own) for own in (audit.verdicts.merged, audit.coarse))
    rows: dict[str, Iterable[Sequence[Any]]] = {
        "clusters": (cluster_row(audit, at) + _details(audit, at, merged[at], coarse[at]) for at in codes),
        "boundaries": (boundary_row(audit, a, b) for a, b in audit.verdicts.boundaries),
        "joins": pruning_joins(audit, list(coarse)),
        "confusions": doubts.confusions,
        "histograms": (
            row
            for a, b in audit.verdicts.boundaries
            for row in histogram(evidence, (audit.groups[a], audit.groups[b]), names[a], names[b])
        ),
        "batches": (row for name, group in groups.items() for row in batch_counts(evidence, group, name)),
        "quality": (row for name, group in groups.items() for row in quality_medians(evidence, group, name)),
        "expression": dots(evidence, groups, chosen),
    }
    return {"markers": markers} | {name: typed_table(own, AUDIT_TABLES[name]) for name, own in rows.items()}


def _joined_names(names: Sequence[str], joined: Sequence[list[int]]) -> np.ndarray:
    each = _joined_labels(Labels(np.arange(len(names)), np.array(names, dtype=object)), joined)
    return each.names[each.codes]


def _details(audit: Audit, code: int, merged_into: str, coarse: str) -> ClusterDetails:
    neighbor, counterpart, names = nearest(audit, code), audit.counterparts.get(code), audit.names
    fit, deficit = audit.faults.doublets.get(code), audit.faults.deficits.get(code)
    populations = (
        audit.populations[code].sizes if code in audit.populations else audit.faults.catch_alls.get(code)
    )
    found = audit.between(code, neighbor)
    evidence = found.boundary.evidence
    return ClusterDetails(
        merged_into=merged_into,
        coarse=coarse,
        depth=evidence.valley.depth,
        p_value=corrected(audit, evidence.valley.p_value),
        reproducibility=found.reproducibility,
        d_prime=evidence.d_prime,
        n_populations=len(populations) if populations else 1,
        batch_counterpart=names[counterpart.cluster] if counterpart else "",
        batch_overlap=batch_overlap(audit, code, counterpart.cluster if counterpart else neighbor),
        parent_a=names[fit.first] if fit else "",
        parent_b=names[fit.second] if fit else "",
        cells_worth=fit.worth if fit else np.nan,
        quality_measure=deficit.difference.measure if deficit else "",
        quality_auroc=deficit.difference.auroc if deficit else np.nan,
    )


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
        **_details_tree_tables(found, markers),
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


def _details_tree_tables(found: Assessment, markers: pd.DataFrame) -> dict[str, _Rows]:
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
