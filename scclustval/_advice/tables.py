"""The rows of the stored tables, without their sentences. `findings.py` declares the columns."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._evidence.gaps import held_out_positions
from .._evidence.geometry import Group
from .._evidence.groups import GroupEvidence
from .assessment import Assessment, Fork
from .audit import Audit
from .boundaries import ConditionLink, low_depth, marking_set
from .concerns import Advice
from .findings import MAX_DOT_GENES, MIN_CUTS_SHOWN, UNKNOWN, Row, dot_genes
from .problems import CellFacts
from .verdicts import BoundaryVerdict, ordered

_N_BINS = 36
_TAIL = 0.005  # of the cells, at each end of a histogram
_MAX_DOTS = 50_000


def cluster_row(audit: Audit, code: int, advice: Advice, facts: CellFacts) -> Row:
    evidence, group = audit.evidence, audit.groups[code]
    to_nearest = audit.between(code, advice.nearest)
    partner = audit.condition_partner(code)
    row: Row = {
        "cluster": audit.names[code],
        "n_cells": evidence.geometry.size(group),
        "n_samples": evidence.batches.n_found(group) if evidence.batches else UNKNOWN,
        "verdict": audit.verdicts.clusters[code].verdict,
        "action": advice.action,
        "close_call": advice.other_action is not None,
        "nearest": audit.names[advice.nearest],
        "marked_by": marking_set(evidence, group, audit.rules),
        "shallow": low_depth(evidence, group, audit.rules) is not None,
        "needs_integration": facts.is_split[evidence.some_cells(group)].mean() > 0.5,
        **_difference(to_nearest),
        **{str(concern.flag): True for concern in advice.concerns if concern.flag},
    }
    if partner is not None:
        row["condition"] = _condition(audit.between(code, partner).boundary.confined[group])
        row["condition_partner"] = audit.names[partner]
    return row


def audited_figures(audit: Audit, code: int, nearest: int) -> Row:
    """Give the figures behind a cluster's verdict and flags, which only an audit stores."""
    faults, names = audit.faults, audit.names
    populations = audit.populations[code].sizes if code in audit.populations else faults.catch_alls.get(code)
    row = _scores_among_neighbors(audit, code, nearest)
    row["n_populations"] = len(populations) if populations else 1
    if counterpart := audit.counterparts.get(code):
        row["batch_counterpart"] = names[counterpart.cluster]
        row["batch_overlap"] = audit.between(code, counterpart.cluster).boundary.batch_overlap
    if fit := faults.doublets.get(code):
        row |= {"parent_a": names[fit.first], "parent_b": names[fit.second], "cells_worth": fit.worth}
    if deficit := faults.deficits.get(code):
        row |= {"quality_measure": deficit.difference.measure, "quality_auroc": deficit.difference.auroc}
    return row


def cut_scores(assessment: Assessment, k: int) -> Iterator[Row]:
    """Say how runs and distances bear out each cluster of a level."""
    cut = assessment.cuts[k]
    sizes = np.bincount(cut.labels)
    ecc = np.bincount(cut.labels, cut.ecc) / sizes
    hplus = np.bincount(cut.labels, cut.cell_hplus) / sizes
    for code in range(k):
        rival = assessment.names[int(cut.rivals[code])]
        yield {"ecc": ecc[code], "jaccard": cut.jaccard[code], "hplus": hplus[code], "confused_with": rival}


def boundary_row(audit: Audit, a: int, b: int) -> Row:
    judged = audit.between(a, b)
    return {
        "a": audit.names[a],
        "b": audit.names[b],
        "verdict": judged.verdict,
        "merged": b in audit.verdicts.merged[a],
        "merged_coarse": b in audit.coarse[a],
        "batch": audit.are_neighbors(a, b) and audit.may_be_batch(judged.boundary),
        "apart": judged.boundary.apart,
        **_scores_among_neighbors(audit, a, b),
        **_causes(judged),
    }


def fork_row(fork: Fork, code: int, other: int) -> Row:
    """Describe a fork from one side. Its verdict and its gap are those of the weakest boundary across it."""
    merge, boundary = fork.merge, fork.merge.boundary
    return {
        "is_split": True,
        "level": fork.level,
        "verdict": fork.weakest.verdict,
        "batch": merge.is_batch or boundary.may_be_batch,
        "merged_as_batch": merge.is_batch,
        "merged_by_markers": merge.is_by_markers,
        "strength": boundary.strength,
        "apart": boundary.apart,
        "batch_overlap": boundary.batch_overlap,
        **_scores(fork.weakest),
        **_causes(fork.cut.between(code, other)),
    }


def branch_rows(assessment: Assessment, k: int) -> Iterator[Row]:
    """Lead each cluster of a cut back to its parent."""
    names, sizes = assessment.names, np.bincount(assessment.cuts[k].labels)
    parent_of_leaf = {
        leaf: names[code] for code, group in enumerate(assessment.groups(k - 1)) for leaf in group
    }
    for group, name, n_cells in zip(assessment.groups(k), names, sizes, strict=False):
        yield {"parent_k": k - 1, "parent": parent_of_leaf[group[0]], "cluster": name, "n_cells": n_cells}


def marker_rows(audit: Audit, code: int, nearest: int, n_genes: int) -> Iterator[Row]:
    """List a cluster's markers against its nearest neighbour, and against the rest."""
    if audit.evidence.markers is None:
        return
    for against, others in (("nearest", audit.groups[nearest]), ("rest", None)):
        for rank, marker in enumerate(audit.evidence.markers.ranked(audit.groups[code], others, n_genes), 1):
            yield {"cluster": audit.names[code], "against": against, "rank": rank, **marker._asdict()}


def audit_details(audit: Audit, markers: pd.DataFrame) -> dict[str, Iterable[Row]]:
    """Give the tables that only the plots and the page show."""
    groups = dict(zip(audit.names, audit.groups, strict=True))
    return {
        "histograms": _histograms(audit, audit.verdicts.boundaries),
        "batches": _batch_counts(audit.evidence, groups),
        "quality": _quality_medians(audit.evidence, groups),
        "expression": _dots(audit.evidence, groups, markers.groupby("cluster", sort=False)),
    }


def tree_details(assessment: Assessment, markers: pd.DataFrame) -> dict[str, Iterable[Row]]:
    """Give the tables that only the plots and the page show, for the cuts that they show.

    Those describe every cluster of a level, and the two clusters that each other cut adds.
    """
    evidence, levels, names = assessment.boundaries.evidence, assessment.tree.levels, assessment.names
    last_k = min(max(levels.fine, MIN_CUTS_SHOWN), len(names))

    batches, quality = [], []
    for k in range(1, last_k + 1):
        codes = range(k) if k in levels or k == 1 else assessment.forks[k].codes
        groups = {names[code]: assessment.groups(k)[code] for code in codes}
        batches += at_cut(k, _batch_counts(evidence, groups))
        quality += at_cut(k, _quality_medians(evidence, groups))

    histograms = []
    for k, crossings in assessment.crossings.items():
        pairs = [ordered(*codes) for codes in crossings.values()]
        histograms += at_cut(k, _histograms(assessment.audits[k], pairs))
    for k in range(levels.fine + 1, last_k + 1):
        fork = assessment.forks[k]
        histograms += at_cut(k, _histograms(fork.cut, [fork.codes]))

    finest = dict(zip(names, assessment.groups(last_k), strict=False))
    expression = at_cut(last_k, _dots(evidence, finest, markers.groupby(["k", "cluster"])))
    return {"histograms": histograms, "batches": batches, "quality": quality, "expression": expression}


def at_cut(k: int, rows: Iterable[Row]) -> list[Row]:
    return [{"k": k, **row} for row in rows]


def _scores(judged: BoundaryVerdict) -> Row:
    evidence = judged.boundary.evidence
    return {
        "depth": evidence.valley.depth,
        "p_value": evidence.valley.p_value,
        "reproducibility": judged.reproducibility,
        "d_prime": evidence.d_prime,
    }


def _scores_among_neighbors(audit: Audit, a: int, b: int) -> Row:
    """Score a boundary, and multiply its p-value by the number of boundaries that were tested."""
    judged = audit.between(a, b)
    scores = _scores(judged)
    return scores | {
        "p_value": min(scores["p_value"] * len(audit.verdicts.boundaries), 1.0),
        "p_uncorrected": scores["p_value"],
        "batch_overlap": judged.boundary.batch_overlap,
    }


def _difference(judged: BoundaryVerdict) -> Row:
    """Say how much the sides of a boundary differ, in what, and within how many samples."""
    boundary = judged.boundary
    return {
        "gene_effect": judged.genes.effect if judged.genes else np.nan,
        "driver": boundary.driver.name if boundary.driver else "",
        "n_shared_samples": UNKNOWN if boundary.n_shared_samples is None else boundary.n_shared_samples,
    }


def _causes(judged: BoundaryVerdict) -> Row:
    """Say what draws a boundary: the genes that are higher on each side, the samples and the condition."""
    genes_a, genes_b = (", ".join(gene.gene for gene in side) for side in judged.named_genes)
    return _difference(judged) | {
        "marker_fold": judged.boundary.marker_fold,
        "close_call": judged.boundary.is_close_call,
        "genes_a": genes_a,
        "genes_b": genes_b,
        "condition": _condition(judged.boundary.condition),
    }


def _condition(link: ConditionLink | None) -> str:
    if link is None:
        return ""
    return "follows" if link.is_replicated else "cannot tell"


def _histograms(audit: Audit, pairs: Iterable[Sequence[int]]) -> Iterator[Row]:
    """Count the tested cells along the axis of each boundary. The outermost bins take the tails.

    The range grows with the spread. Or else two mingled sides would pile up at its ends, and look like a gap.
    """
    for a, b in pairs:
        samples = audit.evidence.geometry.samples(audit.groups[a], audit.groups[b])
        positions = [side[~np.isnan(side)] for side in held_out_positions(*samples)]
        low, high = np.quantile(np.concatenate([*positions, [0, 1]]), [_TAIL, 1 - _TAIL])
        edges = np.linspace(min(low, -1), max(high, 2), _N_BINS + 1)
        counts = [np.histogram(side.clip(edges[0], edges[-1]), edges)[0] for side in positions]
        for left, right, n_a, n_b in zip(edges, edges[1:], *counts, strict=False):
            yield {
                "a": audit.names[a],
                "b": audit.names[b],
                "left": left,
                "right": right,
                "n_a": n_a,
                "n_b": n_b,
            }


def _batch_counts(evidence: GroupEvidence, groups: Mapping[str, Group]) -> Iterator[Row]:
    if (batches := evidence.batches) is None:
        return
    for name, group in groups.items():
        counts = batches.counts(group)
        for batch in np.flatnonzero(counts).tolist():
            yield {"cluster": name, "batch": batches.names[batch], "n_cells": counts[batch]}


def _quality_medians(evidence: GroupEvidence, groups: Mapping[str, Group]) -> Iterator[Row]:
    for name, group in groups.items():
        cells = evidence.cells(group)
        for measure, column in evidence.quality.items():
            values = column.to_numpy()[cells]
            known = values[~np.isnan(values)]
            yield {
                "cluster": name,
                "measure": str(measure),
                "median": np.median(known) if len(known) else np.nan,
            }


def _dots(
    evidence: GroupEvidence, groups: Mapping[str, Group], markers: Iterable[tuple[Any, pd.DataFrame]]
) -> Iterator[Row]:
    """Measure the first markers of each cluster in every group. Very many groups get fewer of each."""
    if evidence.genes is None:
        return
    chosen = [dot_genes(of_cluster) for _, of_cluster in markers]
    for n_each in range(MAX_DOT_GENES, -1, -1):
        genes = list(dict.fromkeys(gene for of_cluster in chosen for gene in of_cluster[:n_each]))
        if len(genes) * len(groups) <= _MAX_DOTS:
            break
    for name, group in groups.items():
        for gene, mean, share in zip(genes, *evidence.genes.levels(group, genes), strict=True):
            yield {"cluster": name, "var_index": gene, "mean": mean, "share": share}
