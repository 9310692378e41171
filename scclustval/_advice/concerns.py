"""What speaks against keeping a cluster as it is. Each rule looks for one thing; `_text` has the words."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

from .audit import Audit
from .boundaries import Boundary
from .faults import is_stripped
from .findings import UNKNOWN, Action, Flag

ConcernKind: TypeAlias = Literal[
    "fusion",
    "catch_all",
    "doublets",
    "low_quality",
    "no_difference",
    "batch_effect",
    "open_design",
    "several_populations",
    "stripped",
    "other_samples",
    "wrong_coordinates",
    "only_between_samples",
    "gradual",
    "too_small",
]


class Concern(NamedTuple):
    kind: ConcernKind
    action: Action
    flag: Flag | None = None
    neighbor: int = UNKNOWN  # if it is about one boundary


class Advice(NamedTuple):
    """What to do about one cluster."""

    concerns: list[Concern]  # the most urgent first
    action: Action
    nearest: int  # the neighbour behind the action, or else behind the verdict
    other_action: Action | None  # that another seed may well give, if this is a close call


def advise(audit: Audit, code: int) -> Advice:
    concerns = find_concerns(audit, code)
    action = _action(concerns)
    nearest = audit.verdicts.clusters[code].deciding
    if concerns and concerns[0].neighbor != UNKNOWN:
        nearest = concerns[0].neighbor
    other_actions = (_action(find_concerns(alternative, code)) for alternative in audit.alternatives)
    return Advice(
        concerns, action, nearest, next((other for other in other_actions if other != action), None)
    )


def find_concerns(audit: Audit, code: int) -> list[Concern]:
    """Apply the rules, the most urgent first. A cluster with a fault is not judged on its boundaries."""
    if code in audit.faults.clusters:
        return list(_faults(audit, code))
    rules: list[Callable[[Audit, int], Concern | None]] = [
        _no_difference,
        _batch_effect,
        _open_design,
        _several_populations,
        _stripped,
        _other_samples,
        _wrong_coordinates,
        _weak_boundary,
    ]
    return [concern for rule in rules if (concern := rule(audit, code))]


def _action(concerns: Sequence[Concern]) -> Action:
    return concerns[0].action if concerns else "keep"


def _faults(audit: Audit, code: int) -> Iterator[Concern]:
    faults = audit.faults
    if code in faults.fusions:
        if mixed := _several_populations(audit, code):  # its samples would cut through all of those
            yield mixed
        yield Concern("fusion", "split", "differs_by_sample")
    if code in faults.catch_alls:
        yield Concern("catch_all", "split", "mixed")
    if code in faults.doublets:
        is_certain = faults.doublets[code].worth >= audit.rules.doublets.certain_worth
        yield Concern("doublets", "remove" if is_certain else "check", "doublets")
    if code in faults.deficits:
        yield Concern("low_quality", "remove" if faults.deficits[code].is_certain else "check", "low_quality")


def _no_difference(audit: Audit, code: int) -> Concern | None:
    return Concern("no_difference", "merge") if len(audit.verdicts.merged[code]) > 1 else None


def _batch_effect(audit: Audit, code: int) -> Concern | None:
    if (counterpart := audit.counterparts.get(code)) is None:
        return None
    return Concern(
        "batch_effect", "integrate" if counterpart.is_repeated else "check", "batch", counterpart.cluster
    )


def _open_design(audit: Audit, code: int) -> Concern | None:
    """Look for a boundary on which the design cannot tell a batch effect from biology."""

    def is_open(boundary: Boundary) -> bool:
        if link := boundary.confined.get(audit.groups[code]):
            return not link.is_replicated
        return audit.is_confounded and boundary.may_be_batch

    other = audit.closest_across(code, is_open)
    return None if other is None else Concern("open_design", "check", "batch", other)


def _several_populations(audit: Audit, code: int) -> Concern | None:
    if code in audit.populations and len(audit.populations[code].sizes) > 1:
        return Concern("several_populations", "split", "mixed")
    return None


def _stripped(audit: Audit, code: int) -> Concern | None:
    other = audit.closest_across(code, lambda boundary: is_stripped(boundary, audit.groups[code]))
    return None if other is None else Concern("stripped", "check", "low_quality", other)


def _other_samples(audit: Audit, code: int) -> Concern | None:
    other = audit.closest_across(
        code, lambda boundary: not boundary.are_two_types and audit.may_be_batch(boundary)
    )
    if other is None or _batch_effect(audit, code) or _open_design(audit, code):
        return None
    return Concern("other_samples", "check", neighbor=other)


def _wrong_coordinates(audit: Audit, _: int) -> Concern | None:
    return Concern("wrong_coordinates", "check") if audit.boundaries.has_wrong_coordinates else None


def _weak_boundary(audit: Audit, code: int) -> Concern | None:
    cluster = audit.verdicts.clusters[code]
    if cluster.verdict in ("distinct", "continuous") or _no_difference(audit, code):
        return None
    for other, judged in cluster.neighbors.items():
        is_graded = other in audit.verdicts.sound and judged.verdict == "graded"
        if is_graded and judged.boundary.differs_only_between_samples:
            return Concern("only_between_samples", "check", neighbor=other)
    if cluster.verdict == "graded":
        return Concern("gradual", "choose", neighbor=cluster.deciding)
    return Concern("too_small", "check", neighbor=cluster.deciding)
