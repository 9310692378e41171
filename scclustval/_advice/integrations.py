"""Which embedding leaves the fewest cells split by sample, or fused with another type."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.preprocessing import normalize

from .._core.labels import one_hot
from .._evidence.gaps import Valley, find_valley
from .._evidence.gathering import Evidence
from .._evidence.geometry import Geometry, Group, Pair
from .._evidence.groups import GroupEvidence, evidence_of_clusters, measure_together
from .._runs.threads import one_blas_thread
from .audit import Audit, audit_between
from .boundaries import Boundaries, Boundary, is_gap
from .concerns import Concern, find_concerns
from .findings import Row
from .rules import Rules

_TESTED_CELLS = 300  # of each type
_SURE_ERRORS = 2


@dataclass
class AuditedEmbedding:
    """The clusters of one embedding that are fused or split, by their codes. None is both."""

    audit: Audit
    positions: np.ndarray  # where the integration has put the cells
    is_smeared: np.ndarray  # for each cell, whether its type has lost its gap to a larger one
    smeared_share: float  # of the cells that had such a gap to lose
    is_erased: np.ndarray  # for each cell, whether it has lost a state that follows the condition
    fused: dict[int, Concern | None] = field(default_factory=dict)  # None if it is smeared or erased
    split: dict[int, Concern | int] = field(default_factory=dict)  # or the cluster that it joins elsewhere

    def erases_state_in(self, code: int) -> bool:
        return self.is_erased[self.audit.evidence.cells(self.audit.groups[code])].mean() > 0.5


class _TwoTypes(NamedTuple):
    """Cells of two types in one sample, which have a gap in some embedding."""

    sides: Pair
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
        gaps = [(audit, list(_gaps_within_samples(audit))) for audit in audits]
        embeddings = [
            _find_losses(audit, evidence, gaps)
            for audit, (evidence, _) in zip(audits, clusterings, strict=True)
        ]
    for embedding in embeddings:
        _mark_faults(embedding)
    for embedding, other in permutations(embeddings, 2):
        _mark_strong_splits(embedding, other)
    return embeddings


def embedding_scores(embedding: AuditedEmbedding) -> Row:
    """Give the shares of all cells. Finding no fusion counts only if the genes could have shown one."""
    audit, evidence = embedding.audit, embedding.audit.evidence
    is_fused = embedding.is_smeared | embedding.is_erased
    for code in [*embedding.fused, *embedding.split]:
        is_fused[evidence.cells(audit.groups[code])] = code in embedding.fused
    is_checked = evidence.by_sample is not None and len(audit.groups) > 1
    return {
        "n_clusters": len(audit.groups),
        "split": sum(evidence.geometry.size(audit.groups[code]) for code in embedding.split) / len(is_fused),
        "fused": float(is_fused.mean()) if is_checked or is_fused.any() else np.nan,
        "smears": embedding.smeared_share > audit.rules.integrations.smeared,
        "sample_variance": _sample_variance(embedding.positions, evidence),
    }


def choose_embedding(
    embeddings: Mapping[str, AuditedEmbedding], scores: pd.DataFrame, rules: Rules
) -> tuple[str, bool]:
    """Name the best, and tell if samples and types are confounded. Of equals, the least corrected wins."""
    sample_variance = scores.set_index("use_rep")["sample_variance"]
    uncorrected = sample_variance.idxmax()
    if embeddings[uncorrected].audit.is_confounded:
        return uncorrected, True
    return sample_variance[equally_good(scores, rules)].idxmax(), False


def equally_good(scores: pd.DataFrame, rules: Rules) -> list[str]:
    """Name the embeddings that leave the fewest cells split or fused. Several are a tie."""
    eligible = scores if scores["smears"].all() else scores[~scores["smears"]]
    faulty_share = eligible[["split", "fused"]].sum(axis=1)
    return list(eligible["use_rep"][faulty_share <= faulty_share.min() + rules.integrations.tie])


def _integrated_positions(evidence: Evidence) -> np.ndarray:
    """Put each cell at the mean of its neighbours in a stored graph, which itself moves no cell."""
    if evidence.study.space.adjacency is None:
        return evidence.positions
    return (normalize(evidence.adjacency, "l1") @ evidence.positions).astype(evidence.positions.dtype)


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
            yield _TwoTypes(sides, (first, second), min(types, key=len))


def _find_losses(
    audit: Audit, evidence: Evidence, gaps_by_audit: Sequence[tuple[Audit, list[_TwoTypes]]]
) -> AuditedEmbedding:
    """Find the types and the states that some embedding shows, and that this one has lost."""
    positions, rules = _integrated_positions(evidence), audit.rules
    has_gap, is_smeared, is_erased = np.zeros((3, len(positions)), bool)
    for other, gaps in gaps_by_audit:
        geometry = Geometry(positions, evidence.adjacency, other.evidence.leaf_of_cell, evidence.originals)
        for gap in gaps:
            has_gap[gap.smaller] = True
            valley = find_valley(*(positions[cells] for cells in gap.tested))
            if _is_gone(valley, rules) or (not is_gap(valley, rules) and _mingle(geometry, gap.sides, rules)):
                is_smeared[gap.smaller] = True
        for state, boundary in _condition_states(other):
            has_lost_gap = boundary.has_gap and _is_gone(geometry.valley(*boundary.sides), rules)
            if has_lost_gap or _mingle(geometry, boundary.sides, rules):
                is_erased[other.evidence.cells(state)] = True
    return AuditedEmbedding(audit, positions, is_smeared, is_smeared.sum() / max(has_gap.sum(), 1), is_erased)


def _condition_states(audit: Audit) -> Iterator[tuple[Group, Boundary]]:
    """Yield each cluster that follows the condition, and its boundary to what takes its place."""
    for code in audit.verdicts.sound:
        if (partner := audit.condition_partner(code)) is not None:
            state, boundary = audit.groups[code], audit.between(code, partner).boundary
            if boundary.confined[state].is_replicated:
                yield state, boundary


def _is_gone(valley: Valley, rules: Rules) -> bool:
    """Tell whether a valley is surely too shallow for a gap."""
    return valley.shifted(_SURE_ERRORS).depth <= rules.gap.depth


def _mingle(geometry: Geometry, sides: Pair, rules: Rules) -> bool:
    return geometry.assortativity(*sides).value < rules.mingled.limit


def _mark_faults(embedding: AuditedEmbedding) -> None:
    """Count as split whatever an audit would put down to the samples, even as a doubt."""
    audit = embedding.audit
    is_lost = embedding.is_smeared | embedding.is_erased
    for code, group in enumerate(audit.groups):
        concerns = find_concerns(audit, code) if len(audit.groups) > 1 else []
        fusions = [concern for concern in concerns if concern.flag == "differs_by_sample"]
        splits = [
            concern for concern in concerns if concern.flag == "batch" or concern.kind == "other_samples"
        ]
        if fusions:
            embedding.fused[code] = fusions[0]
        elif splits:
            embedding.split[code] = splits[0]
        elif is_lost[audit.evidence.cells(group)].mean() > 0.5:
            embedding.fused[code] = None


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


def _sample_variance(positions: np.ndarray, evidence: GroupEvidence) -> float:
    """Give the variance between the samples in these positions, as a share of all in the coordinates."""
    sums = one_hot(evidence.sample_codes).T @ (positions - positions.mean(axis=0, dtype=np.float64))
    between_samples = np.square(sums).sum(axis=1) @ (1 / np.maximum(np.bincount(evidence.sample_codes), 1))
    total = len(positions) * evidence.positions.var(axis=0, dtype=np.float64).sum()
    return float(between_samples / max(total, 1e-30))
