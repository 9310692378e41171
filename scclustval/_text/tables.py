"""An audit or an assessment as the findings to store: the rows of `_advice.tables`, with their sentences."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._advice.assessment import Assessment
from .._advice.audit import Audit, audit_labels, find_doubts
from .._advice.boundaries import Boundaries
from .._advice.concerns import Advice, advise
from .._advice.findings import (
    AUDIT_TABLES,
    TREE_TABLES,
    UNKNOWN,
    AuditFindings,
    Columns,
    Row,
    Scope,
    TreeFindings,
    typed_table,
)
from .._advice.merging import Merge, main_gap
from .._advice.problems import CellFacts, find_cell_facts
from .._advice.rules import RULES, Rules
from .._advice.splits import split_labels
from .._advice.tables import (
    at_cut,
    audit_details,
    audited_figures,
    boundary_row,
    branch_rows,
    cluster_row,
    cut_scores,
    fork_row,
    marker_rows,
    tree_details,
)
from .._advice.tree import SampleColumn, plausible_counts
from .._advice.verdicts import ordered
from .._core.labels import Labels
from .._core.messages import counted, logger, spelled, timed
from .._evidence.gathering import Evidence
from .._evidence.groups import GroupEvidence
from .._expression.gene_sets import RIBOSOMAL
from .._expression.profiles import MITOCHONDRIAL_SHARE
from .._runs.threads import one_blas_thread
from .phrases import describe_likeness
from .reasons import boundary_reason, fork_reason, why_and_reason
from .vocabulary import MAX_LISTED, cluster_names, marked, name_positions, unmarked

_KNOWN_BY_SYMBOL = ("cell cycle", "dissociation stress", RIBOSOMAL)


class AuditedCells(NamedTuple):
    """What an audit says of each cell."""

    labels: Labels
    coarse: Labels
    doubt: np.ndarray
    suggested: Labels
    split: Labels | None


@timed("boundaries")
def judge_labels(
    evidence: Evidence, labels: Labels, facts: CellFacts | None, n_genes: int, rules: Rules = RULES
) -> tuple[AuditFindings, AuditedCells, CellFacts]:
    """Audit the user's clusters. Code -1 is in none. The facts are found here unless they are known."""
    with one_blas_thread():
        audit = audit_labels(evidence, labels, rules)
    facts = facts or find_cell_facts(Boundaries(audit.evidence.without_labels, rules))
    facts.impose_on(audit)
    doubts = find_doubts(evidence.adjacency, labels, audit.faults.catch_alls, rules)
    scope = _scope(audit.boundaries, facts, is_confounded=audit.is_confounded)
    merged, coarse = audit.joined_labels(audit.verdicts.merged), audit.joined_labels(audit.coarse)

    rows: dict[str, list[Row]] = defaultdict(list)
    for code in range(len(audit.groups)):
        advice = advise(audit, code)
        row = _cluster(audit, code, advice, facts) | audited_figures(audit, code, advice.nearest)
        row |= {"merged_into": merged.names[merged.codes[code]], "coarse": coarse.names[coarse.codes[code]]}
        rows["clusters"].append(row)
        rows["markers"] += marker_rows(audit, code, advice.nearest, n_genes)
    rows["boundaries"] = [_boundary(audit, a, b) for a, b in audit.verdicts.boundaries]
    rows["joins"] += _pruning_joins(audit, coarse)
    rows["confusions"] = doubts.confusions
    tables = _typed(rows, AUDIT_TABLES)
    tables |= _typed(audit_details(audit, tables["markers"]), AUDIT_TABLES)

    def of_cells(by_cluster: Labels) -> Labels:
        return Labels(np.append(by_cluster.codes, -1)[labels.codes], by_cluster.names)

    suggested = Labels(doubts.suggested, labels.names)
    cells = AuditedCells(of_cells(merged), of_cells(coarse), doubts.scores, suggested, split_labels(audit))
    return AuditFindings(scope, **tables), cells, facts


def tree_findings(assessment: Assessment, facts: CellFacts, n_genes: int) -> TreeFindings:
    """Lay out the tree, and the evidence on the clusters of its levels."""
    levels = assessment.tree.levels
    rows: dict[str, list[Row]] = {"clusters": [], "markers": [], "boundaries": []}
    for k, audit in assessment.audits.items():
        facts.impose_on(audit)
        for code, scores in enumerate(cut_scores(assessment, k)):
            advice = advise(audit, code)
            rows["clusters"].append({"k": k} | _cluster(audit, code, advice, facts) | scores)
            rows["markers"] += at_cut(k, marker_rows(audit, code, advice.nearest, n_genes))
        fork_of = {ordered(*codes): fork for fork, codes in assessment.crossings[k].items()}
        for codes in sorted({*audit.verdicts.boundaries, *fork_of}):
            rows["boundaries"].append(
                {"k": k, "fork": fork_of.get(codes, UNKNOWN)} | _boundary(audit, *codes)
            )
    rows["candidates"] = _candidates(assessment)
    rows["splits"] = [row for k in assessment.cuts for row in at_cut(k, _splits(assessment, k))]
    rows["joins"] = at_cut(levels.recommended, _recommended_joins(assessment))
    tables = _typed(rows, TREE_TABLES)
    tables |= _typed(tree_details(assessment, tables["markers"]), TREE_TABLES)

    best = assessment.cuts.get(levels.recommended)
    recommended = assessment.groups(levels.recommended)
    n_fewest, n_most = plausible_counts(assessment.boundaries, assessment.tree, recommended)
    return TreeFindings(
        _scope(assessment.boundaries, facts, is_confounded=assessment.is_confounded),
        runs=assessment.evidence.whole_runs.runs,
        stable=assessment.is_stable(levels.recommended),
        n_clusters=levels.recommended,
        n_coarse=levels.coarse,
        n_fine=levels.fine,
        n_fewest=n_fewest,
        n_most=n_most,
        resolution=best.resolution if best else np.nan,
        agreement=float(np.mean(best.agreement)) if best and best.agreement is not None else np.nan,
        **tables,
    )


def _typed(rows: Mapping[str, Iterable[Row]], tables: Mapping[str, Columns]) -> dict[str, pd.DataFrame]:
    return {name: typed_table(rows[name], tables[name]) for name in rows}


def _reason(text: str) -> Row:
    """Store a sentence beside the places where it names clusters, so that it can follow their new names."""
    return {"reason": unmarked(text), "name_positions": name_positions(text)}


def _cluster(audit: Audit, code: int, advice: Advice, facts: CellFacts) -> Row:
    why, reason = why_and_reason(audit, code, advice)
    words = {"why": unmarked(why), "why_positions": name_positions(why), **_reason(reason)}
    return cluster_row(audit, code, advice, facts) | words


def _boundary(audit: Audit, a: int, b: int) -> Row:
    return boundary_row(audit, a, b) | _reason(boundary_reason(audit, a, b))


def _splits(assessment: Assessment, k: int) -> list[Row]:
    """List the clusters of a cut. The two that it sets apart carry the evidence for its fork."""
    rows = [row | {"reason": "Not split at this step."} for row in branch_rows(assessment, k)]
    fork = assessment.forks[k]
    for code, other in (fork.codes, fork.codes[::-1]):
        rows[code] |= fork_row(fork, code, other) | _reason(fork_reason(fork, code, other))
    return rows


def _candidates(assessment: Assessment) -> list[Row]:
    """List the recommended cut, then the other levels, then the stable cuts, each from fine to coarse."""
    rows: list[Row] = []
    for k, cut in assessment.cuts.items():
        faults = _instabilities(assessment, k)
        levels = [name for name, count in assessment.tree.levels._asdict().items() if count == k]
        rows.append(
            {
                "k": k,
                "stable": not faults,
                "recommended": "recommended" in levels,
                "level": ", ".join(levels),
                "resolution": cut.resolution,
                "ecc": cut.ecc.mean(dtype=np.float64),
                "jaccard": cut.jaccard.min(),
                "hplus": cut.hplus,
                "valley": assessment.deepest_valley(k),
                "frequency": cut.frequency,
                "n_runs": cut.n_runs,
                "n_subsamples": len(assessment.evidence.sweeps),
                "reason": "; ".join(faults) or "every boundary has a gap or is reproducible",
            }
        )
    rows.sort(key=lambda row: (not row["recommended"], not row["level"], not row["stable"], -row["k"]))
    return [row | {"rank": rank} for rank, row in enumerate(rows, 1)]


def _instabilities(assessment: Assessment, k: int) -> list[str]:
    n_fine, verdicts = assessment.tree.levels.fine, assessment.verdicts(k)
    checks = {
        "no boundary has a gap between types": not assessment.is_stable(min(k, n_fine)),
        "a boundary is a batch effect": any(fork.merge.is_batch for fork in assessment.forks_above(k)),
        "a boundary is graded": "graded" in verdicts,
        "a boundary is arbitrary": "arbitrary" in verdicts,
        "a boundary is too weak for the fine level": k > n_fine,
    }
    return [fault for fault, applies in checks.items() if applies]


def _pruning_joins(audit: Audit, coarse: Labels) -> Iterator[Row]:
    """Describe the pruned clusters that span a gap, by the user's clusters."""
    for group in sorted(audit.pruned.groups):
        if gap := main_gap(audit.pruned.merges, group):
            codes = audit.codes_within(group)
            parts = spelled([marked(audit.names[code]) for code in codes], MAX_LISTED)
            yield _join(coarse.names[coarse.codes[codes[0]]], parts, gap)


def _recommended_joins(assessment: Assessment) -> Iterator[Row]:
    """Describe the recommended clusters that span a gap, by the clusters of the fine level."""
    levels, names = assessment.tree.levels, assessment.names
    merges = assessment.tree.merges[levels.recommended - 1 : levels.fine - 1]
    for name, group in zip(names, assessment.groups(levels.recommended), strict=False):
        if gap := main_gap(merges, group):
            codes = assessment.audits[levels.fine].codes_within(group)
            parts = cluster_names([names[code] for code in codes], MAX_LISTED)
            yield _join(name, f"{marked(name)} (fine {parts})", gap)


def _join(cluster: str, parts: str, gap: Merge) -> Row:
    clauses = ["from different samples"] if gap.is_batch else []
    clauses += describe_likeness(gap.boundary)
    return {"cluster": cluster, "marker_fold": gap.boundary.marker_fold} | _reason(
        f"{parts}: {'; '.join(clauses)}."
    )


def _scope(boundaries: Boundaries, facts: CellFacts, *, is_confounded: bool) -> Scope:
    """Record what could not be checked, and log any hint about the samples."""
    evidence, sample_columns = boundaries.evidence, facts.sample_columns
    skipped = _skipped_checks(evidence, sample_columns)
    if sample_columns:
        logger.warning("Batches were not checked. %s", _suggest_samples(sample_columns))
    return Scope(
        skipped=list(skipped),
        note=" ".join(filter(None, skipped.values())),
        n_samples=len(evidence.batches.names) if evidence.batches else 0,
        likely_batch_key=sample_columns[0].name if sample_columns else "",
        confounded=is_confounded and not facts.is_split.any(),
        n_cells=evidence.study.n_cells,
        n_copies=facts.n_copies,
        n_unmeasured_genes=facts.n_unmeasured_genes,
        n_to_integrate=int(facts.is_split.sum()),
        wrong_coordinates=facts.has_wrong_coordinates,
        rules_revision=boundaries.rules.revision,
    )


def _suggest_samples(columns: Sequence[SampleColumn]) -> str:
    """Name the columns that look like samples, with the evidence."""
    if not columns:
        return ""
    best = columns[0]
    count = f"{best.n_separated} of the {counted(best.n_boundaries, 'boundary', 'boundaries')}"
    others = [f'obs["{column.name}"]' for column in columns[1:]]
    verb = "does" if len(others) == 1 else "do"
    also = f" So {verb} {spelled(others, 3)}." if others else ""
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
        needs = "Fused cell types can only be found in counts or logs of many genes."
        skipped["differs_by_sample"] = "" if "batch" in skipped else needs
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
    if genes is not None and not any(genes.sets[name].any() for name in _KNOWN_BY_SYMBOL):
        skipped["gene_sets"] = (
            "No genes of the cell cycle, of stress or of the ribosome were found, so those were not checked. "
            "If a column of var holds human or mouse symbols, pass gene_symbols= with its name."
        )
    if genes is None:
        skipped["markers"] = (
            "There are no genes, so there are no markers, and clusters were compared only by where their "
            "cells lie."
        )
    return skipped
