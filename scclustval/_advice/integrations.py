"""Which embedding leaves the fewest cells split by sample, or fused with another type."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.labels import one_hot
from .._core.messages import timed
from .._evidence.gaps import find_valley
from .._evidence.gathering import Evidence
from .._evidence.groups import GroupEvidence, measure_together, of_clusters
from .._runs.threads import one_blas_thread
from .._text.vocabulary import unmarked
from .audit import Audit, audit_between
from .boundaries import Boundaries, is_gap
from .concerns import find_concerns
from .rules import RULES, Rules
from .tables import columns_of, typed_table

_TESTED_CELLS = 300  # of each type
_SURE_ERRORS = 2


class _TwoTypes(NamedTuple):
    """Cells of two types in one sample, which have a gap in some embedding."""

    tested: tuple[np.ndarray, np.ndarray]
    smaller: np.ndarray  # the cells of the smaller type, in all samples


class Smear(NamedTuple):
    """The cells of the types that have lost their gap to a larger one."""

    cells: np.ndarray  # a mask
    share: float  # of the cells that had such a gap to lose


def find_smears(audits: Sequence[Audit]) -> list[Smear]:
    """Test each embedding on the gaps of all. No batch effect can make a gap within one sample."""
    pairs = [pair for audit in audits for pair in _two_types(audit)]
    could_be = np.zeros(len(audits[0].boundaries.evidence.positions), bool)
    for pair in pairs:
        could_be[pair.smaller] = True
    smears = []
    for audit in audits:
        positions, is_smeared = audit.boundaries.evidence.positions, np.zeros_like(could_be)
        for pair in pairs:
            valley = find_valley(*(positions[cells] for cells in pair.tested))
            if valley.shifted(_SURE_ERRORS).depth <= audit.rules.gap.depth:
                is_smeared[pair.smaller] = True
        smears.append(Smear(is_smeared, is_smeared.sum() / max(could_be.sum(), 1)))
    return smears


def _two_types(audit: Audit) -> Iterator[_TwoTypes]:
    evidence, rng = audit.boundaries.evidence, np.random.default_rng(0)
    assert evidence.batches is not None
    for sides in combinations((audit.groups[code] for code in sorted(audit.verdicts.sound)), 2):
        in_both = np.minimum(*map(evidence.batches.counts, sides)) * evidence.batches.is_named
        boundary = audit.boundaries.between(*sides)
        if in_both.max() < audit.rules.gap.cells or (boundary.markers and not boundary.are_two_types):
            continue
        cells = [evidence.cells(side) for side in sides]
        in_sample = (own[evidence.sample_codes[own] == in_both.argmax()] for own in cells)
        first, second = (rng.permutation(own)[:_TESTED_CELLS] for own in in_sample)
        if is_gap(find_valley(evidence.positions[first], evidence.positions[second]), audit.rules):
            yield _TwoTypes((first, second), min(cells, key=len))


class EmbeddingScore(NamedTuple):
    """One embedding. The shares are of all cells."""

    use_rep: str
    n_clusters: int
    split: float
    fused: float
    smears: bool  # it runs most cell types together, and so cannot be the best
    sample_variance: float  # the share of its variance that lies between samples


class EmbeddingCluster(NamedTuple):
    """One cluster of one embedding."""

    use_rep: str
    cluster: str
    n_cells: int
    split: bool
    fused: bool
    why: str


@dataclass(frozen=True)
class IntegrationFindings:
    """What `tl.score_integrations` found. If the samples are `confounded` with the types, it cannot tell."""

    best: str
    confounded: bool
    has_genes: bool
    scores: pd.DataFrame
    clusters: pd.DataFrame


@timed("integrations")
def judge_embeddings(
    clusterings: Mapping[str, tuple[Evidence, np.ndarray]], rules: Rules = RULES
) -> IntegrationFindings:
    """Audit the clustering of each embedding, and choose. In a tie, the least corrected is best."""
    with one_blas_thread():
        audits = dict(zip(clusterings, _audit_together(list(clusterings.values()), rules), strict=True))
        smears = dict(zip(audits, find_smears(list(audits.values())), strict=True))
    clusters = {name: _describe_clusters(name, audits[name], smears[name]) for name in audits}
    for name, other in permutations(audits, 2):
        _mark_strong_splits(audits[name], clusters[name], audits[other], clusters[other])
    scores = [_score(name, audits[name], clusters[name], smears[name]) for name in audits]

    least_corrected = max(scores, key=lambda own: own.sample_variance)
    eligible = [own for own in scores if not own.smears] or scores
    lowest = min(own.split + own.fused for own in eligible)
    tied = [own for own in eligible if own.split + own.fused <= lowest + rules.integrations.tie]
    is_confounded = audits[least_corrected.use_rep].is_confounded
    best = least_corrected if is_confounded else max(tied, key=lambda own: own.sample_variance)
    return IntegrationFindings(
        best=best.use_rep,
        confounded=is_confounded,
        has_genes=audits[best.use_rep].boundaries.evidence.by_sample is not None,
        scores=typed_table(scores, columns_of(EmbeddingScore)),
        clusters=typed_table((row for own in clusters.values() for row in own), columns_of(EmbeddingCluster)),
    )


def _audit_together(clusterings: list[tuple[Evidence, np.ndarray]], rules: Rules) -> list[Audit]:
    views, groups = zip(*(of_clusters(evidence, codes) for evidence, codes in clusterings), strict=True)
    measure_together(views, groups)
    return [
        audit_between(Boundaries(view, rules), own, [str(code) for code in range(len(own))])
        for view, own in zip(views, groups, strict=True)
    ]


def _describe_clusters(name: str, audit: Audit, smear: Smear) -> list[EmbeddingCluster]:
    rows = []
    for code, group in enumerate(audit.groups):
        cells = audit.boundaries.evidence.cells(group)
        concerns = find_concerns(audit, code) if audit.is_checked else []
        why = {concern.flag: unmarked(concern.why) for concern in reversed(concerns)}
        fusion = why.get("differs_by_sample", "")
        if not fusion and smear.cells[cells].mean() > 0.5:
            fusion = "It runs into a cell type that another embedding keeps apart."
        split = "" if fusion else why.get("batch", "")
        rows.append(EmbeddingCluster(name, str(code), len(cells), bool(split), bool(fusion), fusion or split))
    return rows


def _mark_strong_splits(
    audit: Audit, clusters: list[EmbeddingCluster], other: Audit, other_clusters: list[EmbeddingCluster]
) -> None:
    """Find a batch effect that passes for two types, where another embedding joins them soundly."""
    evidence, label_in_other = (
        audit.boundaries.evidence,
        np.empty(len(audit.boundaries.evidence.positions), int),
    )
    for code, group in enumerate(other.groups):
        label_in_other[other.boundaries.evidence.cells(group)] = code
    host = [np.bincount(label_in_other[evidence.cells(group)]).argmax() for group in audit.groups]
    for a, b in permutations(sorted(audit.verdicts.sound), 2):
        if host[a] != host[b] or other_clusters[host[a]].fused or clusters[a].fused or len(other.groups) < 2:
            continue
        boundary = audit.between(a, b).boundary
        if boundary.may_be_batch and boundary.are_two_types:
            clusters[a] = clusters[a]._replace(
                split=True, why=f"It and {b} are one type in another embedding."
            )


def _score(name: str, audit: Audit, clusters: list[EmbeddingCluster], smear: Smear) -> EmbeddingScore:
    evidence, is_fused = audit.boundaries.evidence, smear.cells.copy()
    for group, cluster in zip(audit.groups, clusters, strict=True):
        is_fused[evidence.cells(group)] |= cluster.fused
    return EmbeddingScore(
        use_rep=name,
        n_clusters=len(clusters),
        split=sum(own.n_cells for own in clusters if own.split) / len(is_fused),
        fused=float(is_fused.mean()),
        smears=bool(smear.share > audit.rules.integrations.smeared),
        sample_variance=_sample_variance(evidence),
    )


def _sample_variance(evidence: GroupEvidence) -> float:
    centred = evidence.positions - evidence.positions.mean(axis=0, dtype=np.float64)
    sums, sizes = one_hot(evidence.sample_codes).T @ centred, np.bincount(evidence.sample_codes)
    return float(
        np.square(sums).sum(axis=1) @ (1 / np.maximum(sizes, 1)) / max(np.square(centred).sum(), 1e-30)
    )
