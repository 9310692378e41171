"""Which embedding leaves the fewest cells split by sample, or fused with another type."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from .._core.labels import one_hot
from .._evidence.gaps import find_valley
from .._evidence.gathering import Evidence
from .._evidence.groups import GroupEvidence, evidence_of_clusters, measure_together
from .._runs.threads import one_blas_thread
from .audit import Audit, audit_between
from .boundaries import Boundaries, is_gap
from .concerns import Concern, find_concerns
from .findings import Row
from .rules import Rules

_TESTED_CELLS = 300  # of each type
_SURE_ERRORS = 2


@dataclass
class AuditedEmbedding:
    """The clusters of one embedding that are fused or split, by their codes. None is both."""

    audit: Audit
    is_smeared: np.ndarray  # for each cell, whether its type has lost its gap to a larger one
    smeared_share: float  # of the cells that had such a gap to lose
    fused: dict[int, Concern | None] = field(default_factory=dict)  # None if it is smeared
    split: dict[int, Concern | int] = field(default_factory=dict)  # or the cluster that it joins elsewhere


class _TwoTypes(NamedTuple):
    """Cells of two types in one sample, which have a gap in some embedding."""

    tested: tuple[np.ndarray, np.ndarray]
    smaller: np.ndarray  # the cells of the smaller type, in all samples


def audit_embeddings(
    clusterings: Sequence[tuple[Evidence, np.ndarray]], rules: Rules
) -> list[AuditedEmbedding]:
    """Judge each embedding by its own clusters, and by what the other embeddings show."""
    with one_blas_thread():
        views, groups = zip(
            *(evidence_of_clusters(evidence, codes) for evidence, codes in clusterings), strict=True
        )
        measure_together(views, groups)
        audits = [
            audit_between(Boundaries(view, rules), clusters, [str(code) for code in range(len(clusters))])
            for view, clusters in zip(views, groups, strict=True)
        ]
        gaps = [gap for audit in audits for gap in _gaps_within_samples(audit)]
        embeddings = [_test_on_gaps(audit, gaps) for audit in audits]
    for embedding in embeddings:
        _mark_faults(embedding)
    for embedding, other in permutations(embeddings, 2):
        _mark_strong_splits(embedding, other)
    return embeddings


def embedding_scores(embedding: AuditedEmbedding) -> Row:
    audit, evidence = embedding.audit, embedding.audit.evidence
    is_fused = embedding.is_smeared.copy()
    for code in embedding.fused:
        is_fused[evidence.cells(audit.groups[code])] = True
    return {
        "n_clusters": len(audit.groups),
        "split": sum(evidence.geometry.size(audit.groups[code]) for code in embedding.split) / len(is_fused),
        "fused": float(is_fused.mean()),
        "smears": embedding.smeared_share > audit.rules.integrations.smeared,
        "sample_variance": _sample_variance(evidence),
    }


def choose_embedding(
    embeddings: Mapping[str, AuditedEmbedding], scores: Mapping[str, Row], rules: Rules
) -> tuple[str, bool]:
    """Name the best, and tell if samples and types are confounded. Of equals, the least corrected wins."""

    def least_corrected(names: Sequence[str]) -> str:
        return max(names, key=lambda name: scores[name]["sample_variance"])

    uncorrected = least_corrected(list(scores))
    if embeddings[uncorrected].audit.is_confounded:
        return uncorrected, True
    eligible = [name for name in scores if not scores[name]["smears"]] or list(scores)
    faulty_share = {name: scores[name]["split"] + scores[name]["fused"] for name in eligible}
    limit = min(faulty_share.values()) + rules.integrations.tie
    return least_corrected([name for name in eligible if faulty_share[name] <= limit]), False


def _gaps_within_samples(audit: Audit) -> Iterator[_TwoTypes]:
    """Find the types that have a gap within one sample, which no batch effect can make."""
    evidence = audit.evidence
    assert evidence.batches is not None
    rng = np.random.default_rng(0)
    for sides in combinations((audit.groups[code] for code in sorted(audit.verdicts.sound)), 2):
        in_both = np.minimum(*map(evidence.batches.counts, sides)) * evidence.batches.is_named
        boundary = audit.boundaries.between(*sides)
        if in_both.max() < audit.rules.gap.cells or (boundary.markers and not boundary.are_two_types):
            continue
        types = [evidence.cells(side) for side in sides]
        in_sample = (cells[evidence.sample_codes[cells] == in_both.argmax()] for cells in types)
        first, second = (rng.permutation(cells)[:_TESTED_CELLS] for cells in in_sample)
        if is_gap(find_valley(evidence.positions[first], evidence.positions[second]), audit.rules):
            yield _TwoTypes((first, second), min(types, key=len))


def _test_on_gaps(audit: Audit, gaps: Sequence[_TwoTypes]) -> AuditedEmbedding:
    """Find the cells whose gap, in any embedding, is clearly gone in this one."""
    positions = audit.evidence.positions
    has_gap = np.zeros(len(positions), bool)
    is_smeared = np.zeros(len(positions), bool)
    for gap in gaps:
        has_gap[gap.smaller] = True
        valley = find_valley(*(positions[cells] for cells in gap.tested))
        if valley.shifted(_SURE_ERRORS).depth <= audit.rules.gap.depth:
            is_smeared[gap.smaller] = True
    return AuditedEmbedding(audit, is_smeared, is_smeared.sum() / max(has_gap.sum(), 1))


def _mark_faults(embedding: AuditedEmbedding) -> None:
    audit = embedding.audit
    for code, group in enumerate(audit.groups):
        concerns = find_concerns(audit, code) if len(audit.groups) > 1 else []
        by_flag = {concern.flag: concern for concern in reversed(concerns)}  # the most urgent of each
        if "differs_by_sample" in by_flag or embedding.is_smeared[audit.evidence.cells(group)].mean() > 0.5:
            embedding.fused[code] = by_flag.get("differs_by_sample")
        elif "batch" in by_flag:
            embedding.split[code] = by_flag["batch"]


def _mark_strong_splits(embedding: AuditedEmbedding, other: AuditedEmbedding) -> None:
    """Find a batch effect that passes for two types, where another embedding joins them soundly."""
    audit = embedding.audit
    if len(other.audit.groups) < 2:
        return
    code_in_other = np.empty(len(audit.evidence.positions), int)
    for code, group in enumerate(other.audit.groups):
        code_in_other[other.audit.evidence.cells(group)] = code
    host = [np.bincount(code_in_other[audit.evidence.cells(group)]).argmax() for group in audit.groups]
    for a, b in permutations(sorted(audit.verdicts.sound), 2):
        if host[a] != host[b] or host[a] in other.fused or a in embedding.fused:
            continue
        boundary = audit.between(a, b).boundary
        if boundary.may_be_batch and boundary.are_two_types:
            embedding.split[a] = b


def _sample_variance(evidence: GroupEvidence) -> float:
    centred = evidence.positions - evidence.positions.mean(axis=0, dtype=np.float64)
    sums = one_hot(evidence.sample_codes).T @ centred
    between_samples = np.square(sums).sum(axis=1) @ (1 / np.maximum(np.bincount(evidence.sample_codes), 1))
    return float(between_samples / max(np.square(centred).sum(), 1e-30))
