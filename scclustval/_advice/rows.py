"""Lay out the clusters, boundaries and markers of one clustering, whoever made it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._evidence import Marker
from .audit import Audit
from .concerns import action_of, find_concerns, nearest, other_action
from .conditions import ConditionLink
from .drivers import low_depth, marking_set
from .names import name_positions, unmarked
from .phrases import describe_boundary
from .reasons import boundary_reason, cluster_reason
from .tables import UNKNOWN, BoundaryCauses, BoundaryRow, ClusterAdvice
from .verdicts import BoundaryVerdict
from .vocabulary import FLAGS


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
