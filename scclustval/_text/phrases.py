"""Genes and boundaries in words for a biologist. A finding has no full stop, since advice may follow it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._advice.boundaries import Boundary, ConditionLink, SetDriver
from .._advice.verdicts import BoundaryVerdict
from .._core.messages import counted, spelled
from .._evidence.geometry import pair
from .vocabulary import cluster_names

_N_NAMED = 3
_CLEAR_SHARES = 0.2  # shares of cells that differ by less say little


def gene_names(genes: Sequence[str]) -> str:
    """Name genes in a sentence, also if they are only numbered."""
    if all(gene.isdecimal() for gene in genes):
        return f"{'genes' if len(genes) > 1 else 'gene'} {spelled(genes)}"
    return spelled(genes)


def describe_genes(judged: BoundaryVerdict, subject: str) -> str:
    """Say in which genes the first side is higher and lower, and how many cells have the plainest of them."""
    if judged.genes is None:
        return "There are no genes to compare"
    higher, lower = (side[:_N_NAMED] for side in judged.named_genes)
    if not higher and not lower:
        return "No single gene clearly differs"
    sides = {"higher": higher, "lower": lower}
    clauses = [f"{way} in {gene_names([gene.gene for gene in side])}" for way, side in sides.items() if side]
    sentence = capitalised(f"{subject} is {', and '.join(clauses)}")
    plainest = max(higher + lower, key=lambda gene: gene.share_in - gene.share_out)
    if not plainest.share_in - plainest.share_out >= _CLEAR_SHARES:
        return sentence
    shares = [plainest.share_in, plainest.share_out]
    here, there = shares if plainest in higher else shares[::-1]
    return (
        f"{sentence} ({gene_names([plainest.gene])} is found in {here:.0%} of its cells against {there:.0%})"
    )


def describe_likeness(boundary: Boundary) -> Iterator[str]:
    """Give a clause for the markers that two sides share, and one for what differs."""
    if boundary.markers and (shared := boundary.markers.shared):
        yield f"they share {gene_names(shared[:2])}"
    if boundary.genes:
        least = boundary.rules.genes.named_effect
        differing = [side[0].gene for side in boundary.genes.higher if side and side[0].effect >= least]
        kind = " genes" if isinstance(boundary.driver, SetDriver) else ""
        driver = f", and in {boundary.driver.name}{kind}" if boundary.driver else ""
        yield f"they differ in {gene_names(differing)}{driver}" if differing else "no gene clearly differs"


def describe_sameness(boundary: Boundary) -> str:
    """Give the evidence for a merge, as a clause. Without genes, it is only about where the cells lie."""
    mingled = "their cells are mixed together as if labelled at random"
    if boundary.genes is None:
        return f"{mingled} (there are no genes to compare)"
    if not boundary.is_mingled:
        return "their genes differ no more than noise would"
    sameness = f"{mingled}, and no gene clearly differs"
    if boundary.n_cells < boundary.rules.genes.cells:
        return f"{sameness} (though {counted(boundary.n_cells, 'cell')} could hide a slight difference)"
    return sameness


def describe_boundary(judged: BoundaryVerdict, subject: str, other: str, names: Sequence[str]) -> str:
    """Say what lies between two sides, and how they differ."""
    sides = f"{subject} and {other}"
    genes = describe_genes(judged, subject)
    if judged.verdict == "distinct":
        return f"{capitalised(sides)} are well separated. {genes}"
    if judged.verdict == "continuous":
        return f"There is no clear gap between {sides}, but clustering finds {_found_again(judged)}. {genes}"
    if judged.verdict == "arbitrary":
        return f"Nothing sets {sides} apart: {describe_sameness(judged.boundary)}"
    if judged.verdict == "too small":
        deciding = judged.part_of or judged.boundary
        question = f"there is a gap between {sides}" if deciding.is_natural else f"{sides} differ"
        too_few = f"With only {counted(deciding.n_cells, 'cell')} on one side"
        return f"{too_few}, we cannot tell whether {question}. {genes}"
    edge = f"There is no clear gap between {sides}, and clustering {_not_found_again(judged.boundary)}"
    if judged.boundary.differs_only_between_samples:
        return f"{edge}. {_difference_between_samples(judged, subject)}"
    return f"{edge}. {_graded_difference(judged, names)}. {genes}"


def boundary_advice(judged: BoundaryVerdict) -> str:
    """Say what follows from a verdict that leaves the decision to the reader."""
    if judged.verdict == "too small":
        return "check them for markers that you know" if judged.genes else "check what else is known of them"
    if judged.verdict != "graded":
        return ""
    if judged.boundary.differs_only_between_samples:
        return "check whether that is biology or a batch effect"
    condition = "these genes matter to you" if any(judged.named_genes) else "you know what sets them apart"
    return f"keep them apart if {condition}"


def with_advice(finding: str, advice: str = "") -> str:
    return f"{finding}: {advice}." if advice else f"{finding}."


def describe_driver(boundary: Boundary, subject: str, other: str) -> Iterator[str]:
    """Say what stands out on a boundary, if anything does."""
    if isinstance(driver := boundary.driver, SetDriver):
        strongest = f"the {driver.n_strongest} genes that differ most between {subject} and {other}"
        yield f"Of {strongest}, {driver.n_genes} are {driver.name} genes."
    elif driver:
        medians = f"medians {number(driver.lower)} and {number(driver.higher)}"
        yield capitalised(f"{subject} and {other} differ sharply in {driver.name} ({medians}).")


def describe_condition(link: ConditionLink, side: str, difference: str = "The difference") -> str:
    """Say under which conditions one side is found."""
    conditions = spelled([f'"{name}"' for name in link.conditions])
    if link.is_replicated:
        samples = f"{link.n_holding} of the {link.n_samples} samples of {conditions}"
        return f"{difference} follows the condition: {side} is common in {samples}, and rare in the others."
    return (
        f"{capitalised(side)} is common only under {conditions}. With one sample for a condition, the data "
        "cannot tell why: it may be an effect of the condition, or a batch effect of that sample."
    )


def number(value: float) -> str:
    """Write a measured value with about three digits."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def capitalised(text: str) -> str:
    return text[0].upper() + text[1:]


def _difference_between_samples(verdict: BoundaryVerdict, subject: str) -> str:
    """Give the genes that differ over all cells, and say why the samples make those doubtful."""
    boundary = verdict.boundary
    pooled = boundary.by_leaf.without_design
    assert pooled is not None
    over_all_cells = verdict._replace(boundary=replace(boundary, by_leaf=pooled))
    genes = describe_genes(over_all_cells, f"over all cells, {subject}")
    if not any(over_all_cells.named_genes):
        genes = "Over all cells, many genes differ a little"
    doubt = "But whole samples lack these genes"
    if boundary.genes and boundary.genes.is_within_samples:
        samples = counted(boundary.n_shared_samples or 0, "sample")
        doubt = f"But there is no clear difference within the {samples} with both"
    return f"They differ only between samples. {genes}. {doubt}"


def _graded_difference(judged: BoundaryVerdict, names: Sequence[str]) -> str:
    if judged.differing and pair(*judged.compared) == judged.boundary.sides:
        return "The two are alike, but they would not be merged if the samples were ignored"
    if judged.differing:
        first, second = (cluster_names([names[code]]) for code in judged.differing)
        return f"The two are alike, but merging them would also join {first} with {second}"
    if any(judged.named_genes):
        return "But they differ"
    return "But their cells are not mixed at random, so they may differ"


def _found_again(judged: BoundaryVerdict) -> str:
    if judged.part_of:
        return "a lasting boundary between the two larger groups that they belong to"
    matches = judged.boundary.evidence.best_matches
    n_found = np.count_nonzero(matches >= judged.boundary.rules.reproducibility)
    return f"the same boundary in {n_found} of {counted(len(matches), 'subsample')}"


def _not_found_again(boundary: Boundary) -> str:
    if boundary.evidence.reproducibility < boundary.rules.reproducibility:
        return "does not find the same boundary again"
    return "finds that boundary only at high resolutions"
