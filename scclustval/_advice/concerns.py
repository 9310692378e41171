"""What speaks against keeping a cluster as it is. Each rule looks for one thing, and words what it finds."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._core.messages import counted, spelled
from .._evidence.quality import QualityDifference
from .._expression.profiles import GENES_DETECTED, MITOCHONDRIAL_SHARE, TOTAL_COUNTS
from .._text.phrases import boundary_advice, describe_boundary, describe_sameness, gene_names, number
from .._text.vocabulary import MAX_LISTED, Action, short_name
from .audit import Audit
from .boundaries import Boundary

_MEASURES = {TOTAL_COUNTS: "total counts", GENES_DETECTED: "the number of genes detected"}
_MAX_HOSTS = 5  # names in one sentence


class Concern(NamedTuple):
    """One thing that a rule has found."""

    action: Action
    why: str  # for a line of the summary, which clusters with the same words share
    finding: str  # for the reason
    advice: str  # follows the finding of a cluster's first concern
    flag: str = ""
    neighbor: int | None = None  # if it is about one boundary


def find_concerns(audit: Audit, code: int) -> list[Concern]:
    """Apply the rules. The first concern gives the action, and a cluster without any is to be kept."""
    rules = _OF_FAULTS if code in audit.faults.clusters else _OF_SOUND_CLUSTERS
    return [concern for rule in rules if (concern := rule(audit, code))]


def other_action(audit: Audit, code: int, own: Action) -> Action | None:
    """Give the action that another seed may well give a cluster, if its own is a close call."""
    others = (action_of(find_concerns(alternative, code)) for alternative in audit.alternatives)
    return next((action for action in others if action != own), None)


def action_of(concerns: Sequence[Concern]) -> Action:
    """Give the action that a cluster's concerns lead to."""
    return concerns[0].action if concerns else "keep"


def nearest(audit: Audit, code: int) -> int:
    """Give the neighbour behind a cluster's action, or else behind its verdict."""
    concerns = find_concerns(audit, code)
    if concerns and concerns[0].neighbor is not None:
        return concerns[0].neighbor
    return audit.verdicts.clusters[code].deciding


def _catch_all(audit: Audit, code: int) -> Concern | None:
    if (hosts := audit.faults.catch_alls.get(code)) is None:
        return None
    return Concern(
        "split",
        why="Its cells are scattered among other clusters.",
        finding="It is not one kind of cell. Its cells are scattered among those of "
        + audit.named(hosts, _MAX_HOSTS),
        advice="split it, by labelling its cells again",
        flag="mixed",
    )


def _doublets(audit: Audit, code: int) -> Concern | None:
    if (fit := audit.faults.doublets.get(code)) is None:
        return None
    parents, is_certain = [fit.first, fit.second], fit.worth >= audit.rules.doublets.certain_worth
    return Concern(
        "remove" if is_certain else "check",
        why=f"{'Looks like' if is_certain else 'May be'} doublets of {_briefly(audit, parents)}.",
        finding=f"Its counts look like those of {audit.named(parents)} added together, and each of its cells "
        f"has as many counts as {fit.worth:.1f} of their cells",
        advice="remove it as doublets" if is_certain else "check it for doublets, as with sc.pp.scrublet",
        flag="doublets",
    )


def _low_quality(audit: Audit, code: int) -> Concern | None:
    if (deficit := audit.faults.deficits.get(code)) is None:
        return None
    is_certain, difference = deficit.is_certain, _quality(deficit.difference)
    genes = f"it has {'next to ' * bool(deficit.n_own_genes)}no marker genes of its own"
    if deficit.n_own_genes is None:
        genes = "its genes could not be checked"
    return Concern(
        "remove" if is_certain else "check",
        why=f"{'Looks like' if is_certain else 'May be'} damaged cells: it differs in {difference}.",
        finding=f"It resembles {audit.named(deficit.references, _MAX_HOSTS)}, but differs in {difference}, "
        f"and {genes}",
        advice="remove it as cells of low quality" if is_certain else "check whether these cells are damaged",
        flag="low_quality",
    )


def _fusion(audit: Audit, code: int) -> Concern | None:
    batches = audit.boundaries.evidence.batches
    if (parts := audit.faults.fusions.get(code)) is None or batches is None:
        return None
    counts, sentences, briefs = batches.counts(audit.groups[code]), [], []
    largest_first = [at for at in np.argsort(-counts, kind="stable") if counts[at]]
    for is_first, n_cells, markers in zip((True, False), parts.sizes, parts.markers, strict=True):
        samples = [batches.names[at] for at in largest_first if parts.is_first[at] == is_first]
        genes = f"far more of {gene_names(markers[:3])}" if markers else "no markers of their own"
        sentences.append(f"Its {n_cells:,} cells from {spelled(samples, _MAX_HOSTS)} have {genes}.")
        if markers:
            briefs.append(f"those from {spelled(samples, 3)} have far more {markers[0]}")
    return Concern(
        "split",
        why=f"Its cells differ by sample: {'; '.join(briefs)}.",
        finding=f"{' '.join(sentences)} An integration may have fused two cell types, or some samples hold "
        "other cells, such as a tumour's",
        advice="split it by these samples",
        flag="differs_by_sample",
    )


def _quality(difference: QualityDifference) -> str:
    def show(value: float) -> str:
        return f"{value:.1%}" if difference.measure == MITOCHONDRIAL_SHARE else number(value)

    measure = _MEASURES.get(difference.measure, difference.measure)
    return f"{measure} (median {show(difference.own)} against {show(difference.other)})"


def _no_difference(audit: Audit, code: int) -> Concern | None:
    if len(merged := audit.verdicts.merged[code]) == 1:
        return None
    deciding, others = audit.verdicts.clusters[code].deciding, [other for other in merged if other != code]
    return Concern(
        "merge",
        why=f"Nothing sets {_briefly(audit, merged)} apart.",
        finding=f"There is no gap between it and {audit.named(others, MAX_LISTED)}; "
        + describe_sameness(audit.between(code, deciding).boundary),
        advice="merge them",
    )


def _batch_effect(audit: Audit, code: int) -> Concern | None:
    if (counterpart := audit.counterparts.get(code)) is None:
        return None
    resembles = f"It resembles {audit.named([counterpart.cluster])}, but comes from other batches"
    if counterpart.is_repeated:
        return Concern(
            "integrate",
            why=f"{_briefly(audit, [code, counterpart.cluster])} are alike, but from different samples.",
            finding=f"{resembles}. The same difference between these batches appears in other clusters, so "
            "it is probably technical",
            advice="integrate the batches",
            flag="batch",
            neighbor=counterpart.cluster,
        )
    genes = ", and whether the genes make sense" if audit.boundaries.evidence.genes else ""
    return Concern(
        "check",
        why=f"{_briefly(audit, [code, counterpart.cluster])} may be one type, from different samples.",
        finding=f"{resembles}. These data cannot tell a batch effect from a type that only some samples hold",
        advice=f"check whether integration joins them{genes}",
        flag="batch",
        neighbor=counterpart.cluster,
    )


def _open_design(audit: Audit, code: int) -> Concern | None:
    group = audit.groups[code]

    def is_open(boundary: Boundary) -> bool:
        if link := boundary.confined.get(group):
            return not link.is_replicated
        return audit.is_confounded and boundary.may_be_batch

    if (other := audit.closest_across(code, is_open)) is None:
        return None
    return Concern(
        "check",
        why="The design cannot tell a batch effect from biology here.",
        finding=f"The data cannot tell whether samples or biology set it apart from {audit.named([other])}",
        advice="check against your design",
        flag="batch",
        neighbor=other,
    )


def _several_populations(audit: Audit, code: int) -> Concern | None:
    if code not in audit.populations or len(sizes := audit.populations[code].sizes) < 2:
        return None
    populations = (
        f"{len(sizes)} well-separated populations ({spelled([f'{size:,}' for size in sizes])} cells)"
    )
    return Concern("split", f"Holds {populations}.", f"Inside it are {populations}", "split it", flag="mixed")


def _other_samples(audit: Audit, code: int) -> Concern | None:
    other = audit.closest_across(code, lambda boundary: boundary.may_be_batch and not boundary.are_two_types)
    if other is None or _batch_effect(audit, code) or _open_design(audit, code):
        return None
    return Concern(
        "check",
        why=f"{_briefly(audit, [code, other])} come from different samples: perhaps a batch effect.",
        finding=f"It and {audit.named([other])} come mostly from different samples",
        advice="check whether that is a batch effect",
        neighbor=other,
    )


def _weak_boundary(audit: Audit, code: int) -> Concern | None:
    judged, n_cells = audit.verdicts.clusters[code], audit.boundaries.geometry.size(audit.groups[code])
    if judged.verdict in ("distinct", "continuous") or len(audit.verdicts.merged[code]) > 1:
        return None
    between_samples = [
        other
        for other, verdict in judged.neighbors.items()
        if other in audit.verdicts.sound
        and verdict.verdict == "graded"
        and verdict.boundary.differs_only_between_samples
    ]
    other = between_samples[0] if between_samples else judged.deciding
    found, neighbor = audit.between(code, other), audit.named([other])
    finding = describe_boundary(found, "it", neighbor, audit.names)
    advice = boundary_advice(found) or "check what else is known of it"
    if between_samples:
        why = f"{_briefly(audit, [code, other])} differ between samples, but not clearly within them."
        return Concern("check", why, finding, advice, neighbor=other)
    if judged.verdict == "graded":
        return Concern("choose", _gradual_difference(audit, code, other), finding, advice, neighbor=other)
    if n_cells < audit.rules.least_cells:
        finding = f"With {counted(n_cells, 'cell')}, it is too small to tell from {neighbor}"
        advice = "check its markers" if audit.boundaries.evidence.genes else "check what else is known of it"
    return Concern("check", "Too few cells to tell.", finding, advice, neighbor=other)


def _gradual_difference(audit: Audit, *codes: int) -> str:
    """Give the strongest gene of each side, in the same words from either."""
    a, b = sorted(codes)
    found = audit.between(a, b)
    first, second = (short_name(audit.names[code]) for code in (a, b))
    of_first, of_second = (gene_names([genes[0].gene]) if genes else "" for genes in found.named_genes)
    if of_first and of_second:
        return f"No gap. {first} is higher in {of_first}, and {second} in {of_second}."
    if of_first:
        return f"No gap. {first} is higher in {of_first} than {second}."
    if of_second:
        return f"No gap. {second} is higher in {of_second} than {first}."
    return f"No gap between {first} and {second}."


def _briefly(audit: Audit, codes: Sequence[int]) -> str:
    return spelled([short_name(audit.names[code]) for code in sorted(codes)])


_Rule = Callable[[Audit, int], Concern | None]

_OF_FAULTS: tuple[_Rule, ...] = (_fusion, _catch_all, _doublets, _low_quality)
_OF_SOUND_CLUSTERS: tuple[_Rule, ...] = (
    _no_difference,
    _batch_effect,
    _open_design,
    _several_populations,
    _other_samples,
    _weak_boundary,
)
