"""The full reason for a cluster's action, and for the verdict on a boundary or a fork."""

from collections.abc import Iterator, Sequence

from .._evidence import Group
from .audit import Audit
from .boundaries import Boundary
from .concerns import Concern
from .phrases import boundary_advice, describe_boundary, describe_context, describe_genes, with_advice
from .verdicts import BoundaryVerdict

_FEW_SAMPLES = 1 / 3  # of all, which is worth a remark
_MOST_CELLS = 0.9  # from one sample, which is too


def few_of(n_samples: int) -> int:
    """Give the highest number of samples that still counts as few."""
    return max(int(_FEW_SAMPLES * n_samples), 1)


def cluster_reason(audit: Audit, code: int, concerns: Sequence[Concern]) -> str:
    """Give the finding behind a cluster's action, the action, and then whatever else is known."""
    sentences = [with_advice(own.finding, "" if place else own.advice) for place, own in enumerate(concerns)]
    if code not in audit.faults.clusters:
        judged = audit.verdicts.clusters[code]
        if judged.verdict in ("distinct", "continuous"):
            sentences.append(with_advice(_sound_boundaries(audit, code)))
        sides = "it", audit.named([judged.nearest])
        sentences += describe_context(judged.deciding.boundary, audit.groups[code], sides)
    return " ".join([*sentences, *_samples(audit, code)])


def boundary_reason(audit: Audit, a: int, b: int) -> str:
    """Describe the boundary between two clusters."""
    faulty = [code for code in (a, b) if code in audit.faults.clusters]
    found, sides = audit.verdicts.boundaries[a, b], (audit.named([a]), audit.named([b]))
    sentences = [
        with_advice(describe_boundary(found, *sides, audit.names), "" if faulty else boundary_advice(found)),
        *_shared_samples(found.boundary),
        *describe_context(found.boundary, audit.groups[a], sides),
    ]
    if faulty:
        sentences.append(f"No verdict rests on this boundary, because of a problem in {audit.named(faulty)}.")
    return " ".join(sentences)


def fork_reason(audit: Audit, found: BoundaryVerdict, own: int, other: int, *, is_batch: bool) -> str:
    """Describe a fork of the tree from one side. `audit` is of the cut that it makes."""
    first, second = sides = audit.named([own]), audit.named([other])
    if is_batch:
        alike = f"This looks like a batch effect: {first} and {second} are alike, but from different batches."
        return f"{alike} {describe_genes(found, first)}."
    group: Group = audit.groups[own]
    return " ".join(
        [
            with_advice(describe_boundary(found, first, second, audit.names), boundary_advice(found)),
            *_shared_samples(found.boundary),
            *describe_context(found.boundary, group, sides),
        ]
    )


def _shared_samples(boundary: Boundary) -> Iterator[str]:
    """Count the samples that hold both sides. That shows no more than that batches do not draw it."""
    if boundary.n_shared_samples and (batches := boundary.by_leaf.batches) and len(batches.names) > 1:
        is_within = boundary.genes and boundary.genes.is_within_samples
        within = ", and the genes were compared within those" if is_within else ""
        yield f"Both are common in {boundary.n_shared_samples} of the {len(batches.names)} samples{within}."


def _sound_boundaries(audit: Audit, code: int) -> str:
    judged = audit.verdicts.clusters[code]
    nearest = audit.named([judged.nearest])
    if judged.verdict != "distinct":
        return describe_boundary(judged.deciding, "it", nearest, audit.names)
    separated = "It is well separated from all other clusters"
    if judged.untested:
        separated += f", except that {audit.named(judged.untested)} had too few cells for the test"
    return (
        f"{separated}. The nearest is {nearest}. {describe_genes(judged.deciding, 'compared with that, it')}"
    )


def _samples(audit: Audit, code: int) -> Iterator[str]:
    """Say how many samples hold a cluster, and more if that is one."""
    batches, group = audit.boundaries.evidence.batches, audit.groups[code]
    if batches is None or len(batches.names) < 2 or not batches.counts(group).any():
        return
    n_found, n_samples, shares = batches.n_found(group), len(batches.names), batches.shares(group)
    only = "only " if n_found <= few_of(n_samples) else ""
    yield f"It is found in {only}{n_found} of {n_samples} samples."
    is_notable = batches.counts(group).sum() >= audit.rules.least_cells and code not in audit.counterparts
    if is_notable and shares.max() >= _MOST_CELLS > batches.overall.max():
        yield (
            f"{shares.max():.0%} of its cells come from batch {batches.names[shares.argmax()]}, so it may "
            "be peculiar to that sample."
        )
