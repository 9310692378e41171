"""The full reason for a cluster's action, and for the verdict on a boundary or a fork."""

from collections.abc import Iterator, Sequence

from .._advice.audit import Audit
from .._advice.boundaries import Boundary, low_depth, marking_set
from .._advice.concerns import Concern
from .._advice.merging import Split
from .._advice.verdicts import BoundaryVerdict
from .._core.messages import counted, spelled
from .phrases import (
    boundary_advice,
    capitalised,
    describe_boundary,
    describe_condition,
    describe_driver,
    describe_genes,
    describe_likeness,
    gene_names,
    number,
    with_advice,
)
from .vocabulary import VERDICTS

_FEW_SAMPLES = 1 / 3  # of all, which is worth a remark
_MOST_CELLS = 0.9  # from one sample, which is too


def few_of(n_samples: int) -> int:
    """Give the highest number of samples that still counts as few."""
    return max(int(_FEW_SAMPLES * n_samples), 1)


def cluster_reason(audit: Audit, code: int, concerns: Sequence[Concern], nearest: int) -> str:
    """Give the finding behind a cluster's action, the action, and then whatever else is known."""
    sentences = [with_advice(own.finding, "" if place else own.advice) for place, own in enumerate(concerns)]
    if code not in audit.faults.clusters:
        if audit.verdicts.clusters[code].verdict in ("distinct", "continuous"):
            sentences.append(with_advice(_sound_boundaries(audit, code, nearest)))
        if (partner := audit.condition_partner(code)) is not None:
            link = audit.between(code, partner).boundary.confined[audit.groups[code]]
            sentences.append(describe_condition(link, "it", f"The difference from {audit.named([partner])}"))
        sentences += describe_driver(audit.between(code, nearest).boundary, "it", audit.named([nearest]))
        sentences += _markers(audit, code)
    depth = low_depth(audit.boundaries.evidence, audit.groups[code], audit.rules)
    if depth and code not in audit.faults.deficits:
        medians = f"median {number(depth.lower)} against {number(depth.higher)}"
        sentences.append(f"It has far fewer {depth.name} than the other cells ({medians}).")
    return " ".join([*sentences, *_samples(audit, code)])


def boundary_reason(audit: Audit, a: int, b: int) -> str:
    """Describe the boundary between two clusters. Only between neighbours do the samples matter."""
    faulty = [code for code in (a, b) if code in audit.faults.clusters]
    found, sides = audit.between(a, b), (audit.named([a]), audit.named([b]))
    sentences = [
        with_advice(describe_boundary(found, *sides, audit.names), "" if faulty else boundary_advice(found)),
        *(_context(audit, a, b) if audit.are_neighbors(a, b) else ()),
    ]
    if faulty:
        sentences.append(f"No verdict rests on this boundary, because of a problem in {audit.named(faulty)}.")
    return " ".join(sentences)


def fork_reason(cut: Audit, own: int, other: int, weakest: BoundaryVerdict, split: Split) -> str:
    """Describe the fork that a cut of the tree adds, from one side, given the weakest boundary across it."""
    whole, first, second = cut.between(own, other), cut.named([own]), cut.named([other])
    genes = f"{describe_genes(whole, first)}."
    if split.is_batch:
        alike = f"This looks like a batch effect: {first} and {second} are alike, but from different batches."
        return f"{alike} {genes}"
    if split.is_by_markers:
        alike = f"{capitalised(first)} and {second} have the same markers{_examples(split.boundary)}"
        verdict = f"The verdict is: {VERDICTS[weakest.verdict].label}."
        return f"{alike}, so they may be one cell type. {verdict} {genes}"
    if (weakest.boundary.sides, weakest.verdict) == (whole.boundary.sides, whole.verdict):
        return boundary_reason(cut, own, other)
    closest = f"Where {first} and {second} come closest, the verdict is: {VERDICTS[weakest.verdict].label}."
    return " ".join([closest, genes, *_context(cut, own, other)])


def _context(audit: Audit, a: int, b: int) -> Iterator[str]:
    """Say what else may draw a boundary: the samples, the condition, or a driver."""
    boundary = audit.between(a, b).boundary
    if boundary.is_separated and boundary.is_one_type:
        yield f"Yet they have the same markers{_examples(boundary)}, so they may be one cell type."
    yield from _shared_samples(boundary)
    if link := boundary.condition:
        yield describe_condition(link, audit.named([a if link.side == audit.groups[a] else b]))
    elif boundary.may_be_batch:
        yield "No sample holds both, beyond a small share of their cells, so this may be a batch effect."
    yield from describe_driver(boundary, audit.named([a]), audit.named([b]))


def _examples(boundary: Boundary) -> str:
    shared = boundary.markers.shared[:2] if boundary.markers else []
    return f" ({gene_names(shared)})" if shared else ""


def _markers(audit: Audit, code: int) -> Iterator[str]:
    """Say where a cluster's markers are the same across a gap, or are those of a set of genes."""
    if (twin := audit.closest_across(code, lambda own: own.is_separated and own.is_one_type)) is not None:
        examples = _examples(audit.between(code, twin).boundary)
        yield f"It has the same markers as {audit.named([twin])}{examples}, so they may be one cell type."
    if code in audit.populations and (alike := audit.populations[code].alike):
        boundary = alike[-1].boundary
        sizes = spelled([f"{size:,}" for size in sorted(boundary.sizes, reverse=True)])
        likeness = "; ".join(describe_likeness(boundary))
        yield f"A gap inside it lies between groups of {sizes} cells with the same markers: {likeness}."
    if name := marking_set(audit.boundaries.evidence, audit.groups[code], audit.rules):
        yield f"Many of its markers are {name} genes, so it may be a state of another cell type."


def _shared_samples(boundary: Boundary) -> Iterator[str]:
    """Count the samples that hold both sides. That shows no more than that batches do not draw it."""
    if boundary.n_shared_samples and (batches := boundary.by_leaf.batches) and len(batches.names) > 1:
        is_within = boundary.genes and boundary.genes.is_within_samples
        within = ", and the genes were compared within those" if is_within else ""
        yield f"Both are common in {boundary.n_shared_samples} of the {len(batches.names)} samples{within}."


def _sound_boundaries(audit: Audit, code: int, nearest: int) -> str:
    judged = audit.verdicts.clusters[code]
    if judged.verdict != "distinct":
        found = audit.between(code, judged.deciding)
        return describe_boundary(found, "it", audit.named([judged.deciding]), audit.names)
    unseparated = sorted(other for other, found in judged.neighbors.items() if found.verdict != "distinct")
    exceptions = []
    if small := [other for other in unseparated if other not in audit.faults.clusters]:
        exceptions.append(f"{audit.named(small)} had too few cells for the test")
    if faulty := [other for other in unseparated if other in audit.faults.clusters]:
        exceptions.append(f"it touches the flagged {audit.named(faulty)}")
    separated = "It is well separated from all other clusters"
    if exceptions:
        separated += f", except that {', and '.join(exceptions)}"
    genes = describe_genes(audit.between(code, nearest), f"compared with {audit.named([nearest])}, it")
    return f"{separated}. {genes}"


def _samples(audit: Audit, code: int) -> Iterator[str]:
    """Say how many samples hold a cluster, and more if that is one."""
    batches, group = audit.boundaries.evidence.batches, audit.groups[code]
    if batches is None or len(batches.names) < 2 or not batches.counts(group).any():
        return
    n_found, n_samples, shares = batches.n_found(group), len(batches.names), batches.shares(group)
    only = "only " if n_found <= few_of(n_samples) else ""
    n_more = int((shares > 0).sum()) - n_found
    traces = f", apart from traces in {counted(n_more, 'other')}" if n_more else ""
    yield f"It is found in {only}{n_found} of {n_samples} samples{traces}."
    is_notable = batches.counts(group).sum() >= audit.rules.least_cells and code not in audit.counterparts
    if is_notable and shares.max() >= _MOST_CELLS > batches.overall.max():
        yield (
            f"{shares.max():.0%} of its cells come from batch {batches.names[shares.argmax()]}, so it may "
            "be peculiar to that sample."
        )
