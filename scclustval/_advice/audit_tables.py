"""An audit as findings."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core import Labels, one_blas_thread, timed
from .._evidence import Evidence, of_clusters
from .audit import Audit, audit_groups
from .boundaries import Boundaries
from .concerns import nearest
from .details import batch_counts, dot_genes, dots, histogram, quality_medians
from .doubts import Doubts, find_doubts
from .findings import AuditFindings
from .joins import pruning_joins
from .populations import divide_at_gaps
from .rows import batch_overlap, boundary_row, cluster_markers, cluster_row, corrected
from .rules import RULES, Rules
from .sample_columns import SampleColumn
from .skipped import find_scope
from .tables import AUDIT_TABLES, ClusterDetails, typed_table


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
