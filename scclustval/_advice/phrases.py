"""Names, genes and boundaries in words for a biologist."""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise

import numpy as np

from .._core import counted, spelled
from .._evidence import Group, HigherGene
from .boundaries import Boundary
from .conditions import ConditionLink
from .drivers import SetDriver
from .rules import Rules
from .verdicts import BoundaryVerdict

MAX_LISTED = 30  # clusters in one sentence or list

_NUMBERED = r"[Cc]luster \d+|[Cc]lusters \d+(?:, \d+)*(?: and \d+\b(?! more))?"
_N_NAMED = 3
_CLEAR_SHARES = 0.2  # shares of cells that differ by less say little


def cluster_names(names: Sequence[str], limit: int = 8) -> str:
    """Name clusters in a sentence: numbers as in "clusters 1 and 2", and words in quotes."""
    if all(name.isdecimal() for name in names):
        return f"cluster{'s' * (len(names) > 1)} {spelled(names, limit)}"
    return spelled([f'"{name}"' for name in names], limit)


def split_at_names(text: str, names: Collection[str]) -> list[str]:
    """Cut a text where `cluster_names` has put one of these names, so that every second piece is a name."""
    quoted = sorted((re.escape(name) for name in names if f'"{name}"' in text), key=len, reverse=True)
    mention = rf'"({"|".join(quoted) or "(?!)"})"|{_NUMBERED}'
    spans = []
    for found in re.finditer(mention, text):
        if found[1] is not None:
            spans.append(found.span(1))
        else:
            numbers = re.compile(r"\d+").finditer(text, *found.span())
            spans += [number.span() for number in numbers if number[0] in names]
    edges = [0, *(edge for span in spans for edge in span), len(text)]
    return [text[start:end] for start, end in pairwise(edges)]


def gene_names(genes: Sequence[str]) -> str:
    """Name genes in a sentence, also if they are only numbered."""
    kind = f"gene{'s' * (len(genes) > 1)} " if all(gene.isdecimal() for gene in genes) else ""
    return kind + spelled(genes)


def notable(genes: Sequence[HigherGene], rules: Rules) -> list[HigherGene]:
    """Keep the genes that are worth naming."""
    return [gene for gene in genes if gene.effect >= rules.named_gene_effect]


def describe_genes(found: BoundaryVerdict, subject: str) -> str:
    """Say in which genes the first side is higher and lower, and how many cells have the plainest of them."""
    if found.genes is None:
        return "There are no genes to compare."
    higher, lower = (notable(side, found.boundary.rules)[:_N_NAMED] for side in found.genes.higher)
    if not higher and not lower:
        return "No single gene clearly differs."
    sides = {"higher": higher, "lower": lower}
    clauses = [f"{way} in {gene_names([gene.gene for gene in side])}" for way, side in sides.items() if side]
    sentence = _capitalised(f"{subject} is {', and '.join(clauses)}")
    plainest = max(higher + lower, key=lambda gene: gene.share_in - gene.share_out)
    if not plainest.share_in - plainest.share_out >= _CLEAR_SHARES:
        return f"{sentence}."
    shares = [plainest.share_in, plainest.share_out]
    own, other = shares if plainest in higher else shares[::-1]
    return (
        f"{sentence} ({gene_names([plainest.gene])} is found in {own:.0%} of its cells against {other:.0%})."
    )


def describe_sameness(boundary: Boundary) -> str:
    """Give the evidence for a merge, as a clause. Without genes, it is only about where the cells lie."""
    mingled = "their cells are mixed together as if labelled at random"
    if boundary.genes is None:
        return f"{mingled} (there are no genes to compare)"
    if not boundary.is_mingled:
        return "their genes differ no more than noise would"
    is_few = boundary.n_cells < boundary.rules.cells_for_genes
    caution = (
        f" (though {counted(boundary.n_cells, 'cell')} could hide a slight difference)" if is_few else ""
    )
    return f"{mingled}, and no gene clearly differs{caution}"


def describe_boundary(
    found: BoundaryVerdict, own: str, other: str, names: Sequence[str], *, with_advice: bool = True
) -> str:
    """Say what lies between two sides, how they differ, and what follows."""
    sides, genes = f"{own} and {other}", describe_genes(found, own)
    if found.verdict == "distinct":
        return f"{_capitalised(sides)} are well separated. {genes}"
    if found.verdict == "continuous":
        return f"There is no clear gap between {sides}, but clustering finds {_found_again(found)}. {genes}"
    if found.verdict == "arbitrary":
        return f"Nothing sets {sides} apart: {describe_sameness(found.boundary)}."
    if found.verdict == "too small":
        deciding = found.part_of or found.boundary
        question = f"there is a gap between {sides}" if deciding.is_natural else f"{sides} differ"
        check = "check them for markers that you know" if found.genes else "check what else is known of them"
        advice = f": {check}" if with_advice else ""
        too_few = f"With only {counted(deciding.n_cells, 'cell')} on one side"
        return f"{too_few}, we cannot tell whether {question}{advice}. {genes}"
    edge = f"There is no clear gap between {sides}, and clustering {_not_found_again(found.boundary)}."
    difference, choice = _graded_difference(found, own, names)
    return f"{edge} {difference.removesuffix('.')}: {choice}." if with_advice else f"{edge} {difference}"


def describe_context(boundary: Boundary, own: Group, sides: tuple[str, str]) -> Iterator[str]:
    """Say what else may draw a boundary: the samples, the condition, or a driver. `own` is the first side."""
    if link := boundary.condition:
        yield _condition(link, sides[link.side != own])
    elif boundary.n_shared_samples == 0:
        yield "No sample holds both, beyond a few stray cells, so this boundary may be a batch effect."
    if isinstance(driver := boundary.driver, SetDriver):
        yield f"Of the {driver.n_strongest} genes that differ most, {driver.n_genes} are {driver.name} genes."
        yield "We list only a few of those, to leave room for other markers."
    elif driver:
        medians = f"medians {number(driver.lower)} and {number(driver.higher)}"
        yield f"The two differ sharply in {driver.name} ({medians})."


def _condition(link: ConditionLink, side: str) -> str:
    conditions = spelled([f'"{name}"' for name in link.conditions])
    if link.is_replicated:
        samples = f"{link.n_holding} of the {link.n_samples} samples of {conditions}"
        return f"The difference follows the condition: {side} is found in {samples}, and hardly in others."
    return (
        f"{_capitalised(side)} is found only under {conditions}. With one sample for a condition, the data "
        "cannot tell why: it may be an effect of the condition, or a batch effect of that sample."
    )


def number(value: float) -> str:
    """Write a measured value with about three digits."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _graded_difference(found: BoundaryVerdict, own: str, names: Sequence[str]) -> tuple[str, str]:
    """Say how the sides of a graded boundary differ, and what the choice depends on."""
    opening = "But they differ."
    if found.differing:
        own, other = (cluster_names([names[code]]) for code in found.differing)
        opening = f"The two are alike, but merging them would also join {own} with {other}."
    if found.genes and any(notable(side, found.boundary.rules) for side in found.genes.higher):
        return f"{opening} {describe_genes(found, own)}", "keep them apart if these genes matter to you"
    opening = opening if found.differing else "But their cells are not mixed at random, so they may differ."
    return f"{opening} {describe_genes(found, own)}", "keep them apart if you know what sets them apart"


def _found_again(found: BoundaryVerdict) -> str:
    if found.part_of:
        return "a lasting boundary between the two larger groups that they belong to"
    matches = found.boundary.evidence.best_matches
    n_found = np.count_nonzero(matches >= found.boundary.rules.reproducibility)
    return f"the same boundary in {n_found} of {counted(len(matches), 'subsample')}"


def _not_found_again(boundary: Boundary) -> str:
    if boundary.evidence.reproducibility < boundary.rules.reproducibility:
        return "does not find the same boundary again"
    return "finds that boundary only at high resolutions"


def _capitalised(text: str) -> str:
    return text[0].upper() + text[1:]
