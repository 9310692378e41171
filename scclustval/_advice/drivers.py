"""What stands out on a boundary: a set of genes, or a measure such as the total counts. It is only told."""

from typing import NamedTuple

import numpy as np

from .._evidence import GeneDifference, GeneEvidence, Group, GroupEvidence, Pair, auroc
from .._expression import GENES_DETECTED, MITOCHONDRIAL_SHARE, RIBOSOMAL, TOTAL_COUNTS
from .rules import Rules


class SetDriver(NamedTuple):
    """A set that has `n_genes` of the `n_strongest` genes."""

    name: str
    n_genes: int
    n_strongest: int


class MeasureDriver(NamedTuple):
    """A measure, and its median on each side."""

    name: str
    lower: float
    higher: float


def find_driver(
    evidence: GroupEvidence, sides: Pair, genes: GeneDifference | None, rules: Rules
) -> SetDriver | MeasureDriver | None:
    """Look at the strongest genes first, and then at the measures."""
    if genes and evidence.genes and (driver := _leading_set(evidence.genes, genes, rules)):
        return driver
    return _leading_measure(evidence, sides, genes, rules)


def _leading_set(evidence: GeneEvidence, genes: GeneDifference, rules: Rules) -> SetDriver | None:
    """Count each set among the genes of the side that stands out more, and then among the top few of both."""
    stronger = genes.leading[int(np.argmax(genes.own_effects))]
    top = sorted([*genes.leading[0], *genes.leading[1]], reverse=True)[: rules.drivers.top]
    for leading in (stronger, top):
        named = [gene for effect, gene in leading if effect >= rules.genes.named_effect]
        found = []
        for name, is_member in evidence.sets.items():
            n_genes = int(is_member[named].sum())
            n_needed = rules.drivers.many_genes if name == RIBOSOMAL else rules.drivers.genes
            is_enough = n_genes > rules.drivers.top / 2 if leading is top else n_genes >= n_needed
            if is_enough and n_genes >= rules.drivers.enrichment * is_member.mean() * len(named):
                found.append(SetDriver(name, n_genes, len(named)))
        if found:  # of sets with equally many, the narrowest says most
            return min(found, key=lambda own: (-own.n_genes, evidence.sets[own.name].sum(), own.name))
    return None


def marking_set(evidence: GroupEvidence, group: Group, rules: Rules) -> str:
    """Name the set of genes, such as the cell cycle, that has many of the genes that define a group."""
    if evidence.genes is None or evidence.markers is None:
        return ""
    defining, sets = evidence.markers.defining(group), evidence.genes.sets
    found = {name: int(is_member[defining].sum()) for name, is_member in sets.items() if name != RIBOSOMAL}
    name = min(found, key=lambda own: (-found[own], sets[own].sum()))
    needed = max(rules.drivers.many_genes, rules.drivers.enrichment * sets[name].mean() * len(defining))
    return name if found[name] >= needed else ""


def low_depth(evidence: GroupEvidence, group: Group, rules: Rules) -> MeasureDriver | None:
    """Tell whether a group's cells have far fewer counts than the others, or without counts fewer genes."""
    limits = {TOTAL_COUNTS: rules.quality.counts_ratio, GENES_DETECTED: rules.quality.genes_ratio}
    if (measure := next((name for name in limits if name in evidence.quality), None)) is None:
        return None
    others = tuple(sorted(set(range(len(evidence.geometry.sizes))).difference(group)))
    own, other = (
        np.median(evidence.quality[measure].to_numpy()[evidence.some_cells(side)]) for side in (group, others)
    )
    name = "total counts" if measure == TOTAL_COUNTS else measure
    return MeasureDriver(name, own, other) if own <= limits[measure] * other else None


def _leading_measure(
    evidence: GroupEvidence, sides: Pair, genes: GeneDifference | None, rules: Rules
) -> MeasureDriver | None:
    """Types differ in size, so total counts stand out only if the side with fewer has no genes of its own."""
    measures = [name for name in evidence.quality if name not in (GENES_DETECTED, MITOCHONDRIAL_SHARE)]
    cells = [evidence.some_cells(side) for side in sides] if measures else []
    best, found = rules.drivers.auroc, None
    for name in measures:
        first, second = (
            values[~np.isnan(values)] for values in map(evidence.quality[name].to_numpy().take, cells)
        )
        if not (len(first) and len(second)):
            continue
        higher_first, medians = auroc(first, second), sorted([np.median(first), np.median(second)])
        if name == TOTAL_COUNTS:
            has_own_genes = genes and genes.own_effects[int(higher_first > 0.5)] >= rules.genes.effect
            if has_own_genes or medians[0] > rules.drivers.counts_ratio * medians[1]:
                continue
        if (score := max(higher_first, 1 - higher_first)) >= best:
            best, found = (
                score,
                MeasureDriver("total counts" if name == TOTAL_COUNTS else str(name), *medians),
            )
    return found
