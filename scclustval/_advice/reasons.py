"""The findings on one cluster or one boundary, in sentences for a biologist."""

from collections.abc import Iterator, Sequence

from .._core import counted, spelled
from .._evidence import Group, QualityDifference
from .._expression import GENES_DETECTED, MITOCHONDRIAL_SHARE, TOTAL_COUNTS
from .audit import Audit
from .boundaries import Boundary
from .merging import Split
from .phrases import (
    MAX_LISTED,
    cluster_names,
    describe_boundary,
    describe_context,
    describe_genes,
    describe_sameness,
    number,
)
from .tree import Tree
from .verdicts import BoundaryVerdict

_MEASURES = {TOTAL_COUNTS: "total counts", GENES_DETECTED: "the number of genes detected"}
_MAX_HOSTS = 5  # names in one sentence


def cluster_reason(found: Audit, code: int, names: Sequence[str]) -> str:
    """Give the finding behind a cluster's action, the action, and then whatever else is known."""
    if code in found.faults.clusters:
        return " ".join([_fault(found, code, names), *_samples(found, code)])
    if found.action(code) == "merge":
        populations = _populations(found, code, is_first=False)
        return " ".join([_merge(found, code, names), *populations, *_samples(found, code)])
    judged, batch = found.verdicts.clusters[code], list(_batch(found, code, names))
    sides = "it", cluster_names([names[judged.nearest]])
    sentences = [
        *batch,
        *_populations(found, code, is_first=not batch),
        _verdict(found, code, names, with_advice=not batch),
        *describe_context(judged.deciding.boundary, found.groups[code], sides),
        *_samples(found, code),
    ]
    return " ".join(sentences)


def boundary_reason(found: Audit, a: int, b: int, names: Sequence[str]) -> str:
    """Describe the boundary between two clusters."""
    faulty = [names[code] for code in (a, b) if code in found.faults.clusters]
    judged, sides = found.verdicts.boundaries[a, b], (cluster_names([names[a]]), cluster_names([names[b]]))
    sentences = [
        describe_boundary(judged, *sides, names, with_advice=not faulty),
        *_shared_samples(judged.boundary),
        *describe_context(judged.boundary, found.groups[a], sides),
    ]
    if faulty:
        sentences.append(
            f"No verdict rests on this boundary, because of a problem in {cluster_names(faulty)}."
        )
    return " ".join(sentences)


def split_reason(
    split: Split, found: BoundaryVerdict, group: Group, names: Sequence[str], own: int, other: int
) -> str:
    """Describe a fork of the tree from one side."""
    first, second = sides = cluster_names([names[own]]), cluster_names([names[other]])
    if split.is_batch:
        alike = f"This looks like a batch effect: {first} and {second} are alike, but from different batches."
        return f"{alike} {describe_genes(found, first)}"
    context = describe_context(found.boundary, group, sides)
    return " ".join(
        [describe_boundary(found, first, second, names), *_shared_samples(found.boundary), *context]
    )


def _shared_samples(boundary: Boundary) -> Iterator[str]:
    """Count the samples that hold both sides. That shows no more than that batches do not draw it."""
    if boundary.n_shared_samples and (batches := boundary.by_leaf.batches) and len(batches.names) > 1:
        within = (
            ", and the genes were compared within those"
            if boundary.genes and boundary.genes.is_within_samples
            else ""
        )
        yield f"They occur together in {boundary.n_shared_samples} of {len(batches.names)} samples{within}."


def instabilities(tree: Tree, cut: Audit) -> list[str]:
    """Give the reasons why a cut of the tree is not stable."""
    k, verdicts = len(cut.groups), {judged.verdict for judged in cut.verdicts.clusters}
    checks = {
        "no boundary has a gap between types": not tree.has_gap(min(k, tree.levels.fine)),
        "a boundary is a batch effect": any(split.is_batch for split in tree.splits[: k - 1]),
        "a boundary is graded": "graded" in verdicts,
        "a boundary is arbitrary": "arbitrary" in verdicts,
        "a boundary is too weak for the fine level": k > tree.levels.fine,
    }
    return [fault for fault, applies in checks.items() if applies]


def _verdict(found: Audit, code: int, names: Sequence[str], *, with_advice: bool) -> str:
    judged, n_cells = found.verdicts.clusters[code], found.boundaries.geometry.size(found.groups[code])
    nearest = cluster_names([names[judged.nearest]])
    if judged.verdict == "too small" and n_cells < found.boundaries.rules.cells_to_merge:
        advice = "check its markers" if found.boundaries.evidence.genes else "check what else is known of it"
        return f"With {counted(n_cells, 'cell')}, it is too small to tell from {nearest}: {advice}."
    if judged.verdict != "distinct":
        return describe_boundary(judged.deciding, "it", nearest, names, with_advice=with_advice)
    separated = "It is well separated from all other clusters"
    if untested := [names[other] for other in judged.untested]:
        separated += f", except that {cluster_names(untested)} had too few cells for the test"
    genes = describe_genes(judged.deciding, "compared with that, it")
    return f"{separated}. The nearest is {nearest}. {genes}"


def _merge(found: Audit, code: int, names: Sequence[str]) -> str:
    others = [names[other] for other in found.verdicts.merged[code] if other != code]
    sameness = describe_sameness(found.verdicts.clusters[code].deciding.boundary)
    return f"There is no gap between it and {cluster_names(others, MAX_LISTED)}; {sameness}: merge them."


def _fault(found: Audit, code: int, names: Sequence[str]) -> str:
    def named(codes: Sequence[int]) -> str:
        return cluster_names([names[other] for other in codes], _MAX_HOSTS)

    is_certain = found.action(code) == "remove"
    if hosts := found.faults.catch_alls.get(code):
        return (
            f"It is not one kind of cell. Its cells are scattered among those of {named(hosts)}: split it, "
            "by labelling its cells again."
        )
    if fit := found.faults.doublets.get(code):
        advice = "remove it as doublets" if is_certain else "check it for doublets, as with sc.pp.scrublet"
        return (
            f"Its counts look like those of {named([fit.first, fit.second])} added together, and each of its "
            f"cells has as many counts as {fit.worth:.1f} of their cells: {advice}."
        )
    deficit = found.faults.deficits[code]
    genes = (
        "it has no marker genes of its own" if deficit.has_genes_checked else "its genes could not be checked"
    )
    advice = "remove it as cells of low quality" if is_certain else "check whether these cells are damaged"
    resembles = f"It resembles {named(deficit.references)}, but {_quality(deficit.difference)}"
    return f"{resembles}, and {genes}: {advice}."


def _quality(difference: QualityDifference) -> str:
    def show(value: float) -> str:
        return f"{value:.1%}" if difference.measure == MITOCHONDRIAL_SHARE else number(value)

    measure = _MEASURES.get(difference.measure, difference.measure)
    return f"differs in {measure} (median {show(difference.own)} against {show(difference.other)})"


def _populations(found: Audit, code: int, *, is_first: bool) -> Iterator[str]:
    if sizes := found.populations.get(code):
        listed = spelled([f"{size:,}" for size in sizes])
        populations = f"{len(sizes)} well-separated populations ({listed} cells)"
        yield f"Inside it are {populations}: split it." if is_first else f"It also holds {populations}."


def _batch(found: Audit, code: int, names: Sequence[str]) -> Iterator[str]:
    if counterpart := found.counterparts.get(code):
        genes = ", and whether the genes make sense" if found.boundaries.evidence.genes else ""
        yield f"It resembles {cluster_names([names[counterpart.cluster]])}, but comes from other batches."
        yield (
            "The same difference between these batches appears in other clusters, so it is probably "
            "technical: integrate the batches."
            if counterpart.is_repeated
            else "These data cannot tell a batch effect from a type that only some samples hold: check "
            f"whether integration joins them{genes}."
        )
    elif found.cannot_tell(code):
        yield "The data cannot tell whether samples or biology set it apart: check against your design."


def _samples(found: Audit, code: int) -> Iterator[str]:
    """Say how many samples hold a cluster, and more if that is one."""
    batches, rules, group = found.boundaries.evidence.batches, found.boundaries.rules, found.groups[code]
    if batches is None or len(batches.names) < 2 or not batches.counts(group).any():
        return
    n_holding, n_samples, shares = batches.n_found(group), len(batches.names), batches.shares(group)
    only = "only " if n_holding <= rules.few_of(n_samples) else ""
    yield f"It is found in {only}{n_holding} of {n_samples} samples."
    is_notable = batches.counts(group).sum() >= rules.cells_to_merge and code not in found.counterparts
    if is_notable and shares.max() >= rules.one_batch_share > batches.overall.max():
        yield (
            f"{shares.max():.0%} of its cells come from batch {batches.names[shares.argmax()]}, so it may "
            "be peculiar to that sample."
        )
