"""The words for each concern, and the full reason for a cluster's action, a boundary's verdict or a fork."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .._advice.assessment import Fork
from .._advice.audit import Audit
from .._advice.boundaries import Boundary, low_depth, marking_set
from .._advice.concerns import Advice, Concern, ConcernKind
from .._core.messages import counted, spelled
from .._expression.profiles import GENES_DETECTED, MITOCHONDRIAL_SHARE, TOTAL_COUNTS
from .phrases import (
    boundary_advice,
    capitalised,
    describe_boundary,
    describe_condition,
    describe_driver,
    describe_genes,
    describe_likeness,
    describe_sameness,
    gene_names,
    number,
    with_advice,
)
from .vocabulary import MAX_LISTED, VERDICTS, cluster_names, short_name, unmarked

_FEW_SAMPLES = 1 / 3  # of all, which is worth a remark
_MOST_CELLS = 0.9  # from one sample, which is too
_MAX_HOSTS = 5  # names in one sentence
_MEASURES = {TOTAL_COUNTS: "total counts", GENES_DETECTED: "genes detected"}


class Wording(NamedTuple):
    """One concern about one cluster, in words."""

    why: str  # for a line of the summary, which clusters with the same words share
    finding: str  # for the reason
    advice: str  # follows the finding of a cluster's first concern


def few_of(n_samples: int) -> int:
    """Give the highest number of samples that still counts as few."""
    return max(int(_FEW_SAMPLES * n_samples), 1)


def why_and_reason(audit: Audit, code: int, advice: Advice) -> tuple[str, str]:
    """Explain a cluster's action in a few words, and then in full, with whatever else is known of it."""
    wordings = [_WORDINGS[concern.kind](audit, code, concern) for concern in advice.concerns]
    sentences = [with_advice(first.finding, first.advice) for first in wordings[:1]]
    sentences += [f"{later.finding}." for later in wordings[1:]]
    if code not in audit.faults.clusters:
        sentences += _boundaries(audit, code, advice.nearest)
        sentences += _markers(audit, code)
    depth = low_depth(audit.evidence, audit.groups[code], audit.rules)
    if depth and code not in audit.faults.deficits:
        medians = f"median {number(depth.lower)} against {number(depth.higher)}"
        sentences.append(f"It has far fewer {depth.name} than the other cells ({medians}).")
    sentences += _samples(audit, code)
    if advice.other_action:
        sentences.append(
            f'This is a close call: with another seed, the action may be "{advice.other_action}".'
        )
    return wordings[0].why if wordings else "", " ".join(sentences)


def boundary_reason(audit: Audit, a: int, b: int) -> str:
    """Describe the boundary between two clusters. Only between neighbours do the samples matter."""
    judged = audit.between(a, b)
    faulty = [code for code in (a, b) if code in audit.faults.clusters]
    finding = describe_boundary(judged, _named(audit, a), _named(audit, b), audit.names)
    sentences = [with_advice(finding, "" if faulty else boundary_advice(judged))]
    if audit.are_neighbors(a, b):
        sentences += _other_causes(audit, a, b)
    if faulty:
        sentences.append(
            f"No verdict rests on this boundary, because of a problem in {_named(audit, *faulty)}."
        )
    return " ".join(sentences)


def fork_reason(fork: Fork, code: int, other: int) -> str:
    """Describe a fork of the tree from one of its sides."""
    whole = fork.cut.between(code, other)
    sides = f"{_named(fork.cut, code)} and {_named(fork.cut, other)}"
    genes = f"{describe_genes(whole, _named(fork.cut, code))}."
    verdict = VERDICTS[fork.weakest.verdict].label
    if fork.merge.is_batch:
        return f"This looks like a batch effect: {sides} are alike, but from different batches. {genes}"
    if fork.merge.is_by_markers:
        return (
            f"{capitalised(sides)} have {_same_markers(whole.boundary)}. The verdict is: {verdict}. {genes}"
        )
    if fork.weakest.boundary.sides == whole.boundary.sides and fork.weakest.verdict == whole.verdict:
        return boundary_reason(fork.cut, code, other)
    closest = f"Where {sides} come closest, the verdict is: {verdict}."
    return " ".join([closest, genes, *_other_causes(fork.cut, code, other)])


def embedding_fault(
    audit: Audit, code: int, fused: Mapping[int, Concern | None], split: Mapping[int, Concern | int]
) -> str:
    """Say why a cluster of an embedding counts as fused or as split, if it does."""
    if code not in fused and code not in split:
        return ""
    cause = fused[code] if code in fused else split[code]
    if cause is None:
        return "It runs into a cell type that another embedding keeps apart."
    if isinstance(cause, Concern):
        return unmarked(_WORDINGS[cause.kind](audit, code, cause).why)
    return f"It and {cause} are one type in another embedding."


def _fusion(audit: Audit, code: int, _: Concern) -> Wording:
    batches, parts = audit.evidence.batches, audit.faults.fusions[code]
    assert batches is not None
    counts = batches.counts(audit.groups[code])
    largest_first = [sample for sample in np.argsort(-counts, kind="stable") if counts[sample]]
    sentences = []
    for is_first, n_cells, markers in zip((True, False), parts.sizes, parts.markers, strict=True):
        samples = [batches.names[sample] for sample in largest_first if parts.is_first[sample] == is_first]
        genes = f"far more of {gene_names(markers[:3])}" if markers else "no markers of their own"
        sentences.append(f"Its {n_cells:,} cells from {spelled(samples, _MAX_HOSTS)} have {genes}.")
    sentences.append("So some samples hold another type or state of cell in it")
    cause = (
        ", which the integration may have fused with the rest" if audit.evidence.study.is_integrated else ""
    )
    plainest = [markers[0] for markers in parts.markers if markers]
    return Wording(
        why=f"Its cells differ by sample, in {gene_names(plainest)}.",
        finding=" ".join(sentences) + cause,
        advice="split it by these samples",
    )


def _catch_all(audit: Audit, code: int, _: Concern) -> Wording:
    hosts = _named(audit, *audit.faults.catch_alls[code], limit=_MAX_HOSTS)
    return Wording(
        why="Its cells are scattered among other clusters.",
        finding=f"It is not one kind of cell. Its cells are scattered among those of {hosts}",
        advice="split it by those clusters",
    )


def _doublets(audit: Audit, code: int, concern: Concern) -> Wording:
    fit = audit.faults.doublets[code]
    parents = fit.first, fit.second
    is_certain = concern.action == "remove"
    return Wording(
        why=f"{'Looks like' if is_certain else 'May be'} doublets of {_briefly(audit, *parents)}.",
        finding=f"Its counts look like those of {_named(audit, *parents)} added together, and "
        f"each of its cells has as many counts as {fit.worth:.1f} of their cells",
        advice="remove it as doublets" if is_certain else "check it for doublets, as with sc.pp.scrublet",
    )


def _low_quality(audit: Audit, code: int, _: Concern) -> Wording:
    references, quality, n_own_genes, is_certain = audit.faults.deficits[code]
    measure, median, reference_median = quality[:3]
    show: Callable[[float], str] = "{:.1%}".format if measure == MITOCHONDRIAL_SHARE else number
    name = _MEASURES.get(measure, measure)
    difference = f"{name} (median {show(median)} against {show(reference_median)})"
    if n_own_genes is None:
        genes = "its genes could not be checked"
    else:
        genes = f"it has {'next to no' if n_own_genes else 'no'} marker genes of its own"
    return Wording(
        why=f"{'Looks like' if is_certain else 'May be'} damaged cells, by {name}.",
        finding=f"It resembles {_named(audit, *references, limit=_MAX_HOSTS)}, but differs in {difference}, "
        f"and {genes}",
        advice="remove it as cells of low quality" if is_certain else "check whether these cells are damaged",
    )


def _no_difference(audit: Audit, code: int, _: Concern) -> Wording:
    merged = audit.verdicts.merged[code]
    others = _named(audit, *(other for other in merged if other != code), limit=MAX_LISTED)
    sameness = describe_sameness(audit.between(code, audit.verdicts.clusters[code].deciding).boundary)
    return Wording(
        why=f"Nothing sets {_briefly(audit, *merged)} apart.",
        finding=f"There is no gap between it and {others}; {sameness}",
        advice="merge them",
    )


def _batch_effect(audit: Audit, code: int, concern: Concern) -> Wording:
    both = _briefly(audit, code, concern.neighbor)
    resembles = f"It resembles {_named(audit, concern.neighbor)}, but comes from other batches"
    if concern.action == "integrate":
        return Wording(
            why=f"{both} are alike, from different samples.",
            finding=f"{resembles}. The same difference between these batches appears in other clusters, so "
            "it is probably technical",
            advice="integrate the batches",
        )
    genes = ", and whether the genes make sense" if audit.evidence.genes else ""
    return Wording(
        why=f"{both} look alike, from different samples.",
        finding=f"{resembles}. These data cannot tell a batch effect from a type that only some samples hold",
        advice=f"check whether integration joins them{genes}",
    )


def _open_design(audit: Audit, _: int, concern: Concern) -> Wording:
    other = _named(audit, concern.neighbor)
    return Wording(
        why="Batch effect or biology: the design cannot tell.",
        finding=f"The data cannot tell whether samples or biology set it apart from {other}",
        advice="check against your design",
    )


def _several_populations(audit: Audit, code: int, _: Concern) -> Wording:
    sizes = [f"{size:,}" for size in audit.populations[code].sizes]
    populations = f"{len(sizes)} well-separated populations"
    return Wording(
        f"Holds {populations}.", f"Inside it are {populations} ({spelled(sizes)} cells)", "split it"
    )


def _stripped(audit: Audit, _: int, concern: Concern) -> Wording:
    return Wording(
        why="May be damaged cells: few counts, few ribosomal genes.",
        finding=f"It resembles {_named(audit, concern.neighbor)}, but has fewer total counts and far less of "
        "the ribosomal genes, as cells do that have lost their cytoplasm",
        advice="check whether these cells are damaged",
    )


def _other_samples(audit: Audit, code: int, concern: Concern) -> Wording:
    return Wording(
        why=f"{_briefly(audit, code, concern.neighbor)} share no sample, and may be one type.",
        finding=f"It and {_named(audit, concern.neighbor)} come mostly from different samples",
        advice="check whether that is a batch effect",
    )


def _wrong_coordinates(*_: object) -> Wording:
    return Wording(
        why="No gene follows the coordinates.",
        finding="No gene follows the coordinates in which it was judged",
        advice="check that they belong to these cells, in this order",
    )


def _weak_boundary(audit: Audit, code: int, concern: Concern) -> Wording:
    judged, other = audit.between(code, concern.neighbor), _named(audit, concern.neighbor)
    finding = describe_boundary(judged, "it", other, audit.names)
    advice = boundary_advice(judged) or "check what else is known of it"
    if concern.kind == "only_between_samples":
        both = _briefly(audit, code, concern.neighbor)
        return Wording(f"{both} differ only between samples.", finding, advice)
    if concern.kind == "gradual":
        return Wording(_gradual_difference(audit, *sorted([code, concern.neighbor])), finding, advice)
    n_cells = audit.evidence.geometry.size(audit.groups[code])
    if n_cells < audit.rules.least_cells:
        finding = f"With {counted(n_cells, 'cell')}, it is too small to tell from {other}"
        advice = "check its markers" if audit.evidence.genes else "check what else is known of it"
    return Wording("Too few cells to tell.", finding, advice)


_WORDINGS: dict[ConcernKind, Callable[[Audit, int, Concern], Wording]] = {
    "fusion": _fusion,
    "catch_all": _catch_all,
    "doublets": _doublets,
    "low_quality": _low_quality,
    "no_difference": _no_difference,
    "batch_effect": _batch_effect,
    "open_design": _open_design,
    "several_populations": _several_populations,
    "stripped": _stripped,
    "other_samples": _other_samples,
    "wrong_coordinates": _wrong_coordinates,
    "only_between_samples": _weak_boundary,
    "gradual": _weak_boundary,
    "too_small": _weak_boundary,
}


def _gradual_difference(audit: Audit, a: int, b: int) -> str:
    """Give the strongest gene of each side."""
    plainest = [genes[0].gene for genes in audit.between(a, b).named_genes if genes]
    if plainest:
        return f"No gap, but {_briefly(audit, a, b)} differ in {gene_names(plainest)}."
    return f"No gap between {_briefly(audit, a, b)}."


def _boundaries(audit: Audit, code: int, nearest: int) -> Iterator[str]:
    """Say what no concern says of a cluster's boundaries: that they are sound, and what draws them."""
    cluster = audit.verdicts.clusters[code]
    if cluster.verdict == "distinct":
        genes = describe_genes(audit.between(code, nearest), f"compared with {_named(audit, nearest)}, it")
        yield f"It is well separated from all other clusters{_exceptions(audit, code)}. {genes}."
    elif cluster.verdict == "continuous":
        deciding = audit.between(code, cluster.deciding)
        yield f"{describe_boundary(deciding, 'it', _named(audit, cluster.deciding), audit.names)}."
    if (partner := audit.condition_partner(code)) is not None:
        link = audit.between(code, partner).boundary.confined[audit.groups[code]]
        yield describe_condition(link, "it", f"The difference from {_named(audit, partner)}")
    yield from describe_driver(audit.between(code, nearest).boundary, "it", _named(audit, nearest))


def _exceptions(audit: Audit, code: int) -> str:
    """Name the neighbours of a distinct cluster that no gap sets it off from."""
    neighbors = audit.verdicts.clusters[code].neighbors
    touching = {other for other, judged in neighbors.items() if judged.verdict != "distinct"}
    clauses = []
    if small := sorted(touching - audit.faults.clusters):
        clauses.append(f"{_named(audit, *small)} had too few cells for the test")
    if faulty := sorted(touching & audit.faults.clusters):
        clauses.append(f"it touches the flagged {_named(audit, *faulty)}")
    return f", except that {', and '.join(clauses)}" if clauses else ""


def _markers(audit: Audit, code: int) -> Iterator[str]:
    """Say where a cluster's markers are the same across a gap, or are those of a set of genes."""
    twin = audit.closest_across(code, lambda boundary: boundary.is_separated and boundary.is_one_type)
    if twin is not None:
        yield f"It has {_same_markers(audit.between(code, twin).boundary, f' as {_named(audit, twin)}')}."
    if code in audit.populations and audit.populations[code].alike:
        boundary = audit.populations[code].alike[-1].boundary
        sizes = spelled([f"{size:,}" for size in sorted(boundary.sizes, reverse=True)])
        likeness = "; ".join(describe_likeness(boundary))
        yield f"A gap inside it lies between groups of {sizes} cells with the same markers: {likeness}."
    if name := marking_set(audit.evidence, audit.groups[code], audit.rules):
        yield f"Many of its markers are {name} genes, so it may be a state of another cell type."


def _samples(audit: Audit, code: int) -> Iterator[str]:
    """Say how many samples hold a cluster, and more if that is one."""
    batches, group = audit.evidence.batches, audit.groups[code]
    if batches is None or len(batches.names) < 2 or not batches.counts(group).any():
        return
    n_holding = batches.n_found(group)
    shares = batches.shares(group)
    n_traces = int((shares > 0).sum()) - n_holding
    only = "only " if n_holding <= few_of(len(batches.names)) else ""
    traces = f", apart from traces in {counted(n_traces, 'other')}" if n_traces else ""
    yield f"It is found in {only}{n_holding} of {len(batches.names)} samples{traces}."
    is_notable = batches.counts(group).sum() >= audit.rules.least_cells and code not in audit.counterparts
    if is_notable and shares.max() >= _MOST_CELLS > batches.overall.max():
        yield (
            f"{shares.max():.0%} of its cells come from batch {batches.names[shares.argmax()]}, so it may "
            "be peculiar to that sample."
        )


def _other_causes(audit: Audit, a: int, b: int) -> Iterator[str]:
    """Say what else may draw a boundary: the samples, the condition, or a driver."""
    boundary, batches = audit.between(a, b).boundary, audit.evidence.batches
    if boundary.is_separated and boundary.is_one_type:
        yield f"Yet they have {_same_markers(boundary)}."
    if boundary.n_shared_samples and batches and len(batches.names) > 1:
        # That shows no more than that batches do not draw it.
        is_within = boundary.genes and boundary.genes.is_within_samples
        within = ", and the genes were compared within those" if is_within else ""
        yield f"Both are common in {boundary.n_shared_samples} of the {len(batches.names)} samples{within}."
    if link := boundary.condition:
        yield describe_condition(link, _named(audit, a if link.side == audit.groups[a] else b))
    elif audit.may_be_batch(boundary):
        yield "No sample holds both, beyond a small share of their cells, so this may be a batch effect."
    yield from describe_driver(boundary, _named(audit, a), _named(audit, b))


def _same_markers(boundary: Boundary, as_whom: str = "") -> str:
    shared = boundary.markers.shared[:2] if boundary.markers else []
    examples = f" ({gene_names(shared)})" if shared else ""
    return f"the same markers{as_whom}{examples}, so they may be one cell type"


def _named(audit: Audit, *codes: int, limit: int = 8) -> str:
    return cluster_names([audit.names[code] for code in codes], limit)


def _briefly(audit: Audit, *codes: int) -> str:
    """Name clusters in the same words from any of them, so that they share a line of the summary."""
    return spelled([short_name(audit.names[code]) for code in sorted(codes)])
