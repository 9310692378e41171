"""The findings about one cluster or boundary, in sentences that say what to do."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._core import counted, spelled
from .audit import Audit
from .batches import are_disjoint
from .boundaries import Boundary
from .merging import Split


def reason(found: Audit, code: int, names: Sequence[str], batch_names: Sequence[str]) -> str:
    """Give the faults of a cluster first, and then its verdict."""
    faults = [*_doublets(found, code, names), *_quality(found, code, names), *_mixture(found, code)]
    return " ".join([*faults, _verdict(found, code, names), *_batch(found, code, names, batch_names)])


def _verdict(found: Audit, code: int, names: Sequence[str]) -> str:
    standing, other = found.verdicts[code], f"cluster {names[found.nearest[code]]}"
    if standing.verdict == "distinct":
        return f"A gap sets it off from every neighbour; the nearest is {other}."
    if standing.verdict == "continuous":
        return (
            f"It shades into {other}, but subsamples draw that boundary again: read it as a state or a "
            "subtype, with an uncertain edge."
        )
    if standing.verdict == "arbitrary":
        return f"No gap to {other}, and {_flaw(standing.boundary)}: merge them."
    n_cells = found.weighed.geometry.size(found.groups[code])
    if n_cells < found.weighed.rules.cells_to_judge or n_cells == min(standing.boundary.evidence.sizes):
        return f"With {counted(n_cells, 'cell')}, it is too small to tell from {other}: check its markers."
    return f"It and {other} have too few cells to tell whether there is a gap: check its markers."


def describe_boundary(boundary: Boundary) -> str:
    """Put the evidence on a boundary in a sentence."""
    valley, again = boundary.evidence.valley, f"reproducibility {boundary.evidence.reproducibility:.2f}"
    return {
        "distinct": f"A gap: the density between the two sides falls by {valley.depth:.0%} ({again}).",
        "continuous": f"No gap, but subsamples draw the same boundary again ({again}).",
        "arbitrary": f"No gap, and {_flaw(boundary)} ({again}).",
        "too small": f"{min(boundary.evidence.sizes)} cells are too few to test for a gap ({again}).",
    }[boundary.verdict]


def describe_split(split: Split) -> str:
    if split.is_batch:
        return "Only batches draw this boundary: the two sides are counterparts from different batches."
    return describe_boundary(split.boundary)


def _flaw(boundary: Boundary) -> str:
    if boundary.evidence.reproducibility < boundary.rules.reproducibility:
        return "the boundary moves between subsamples"
    return "the boundary holds at only a few resolutions"


def _doublets(found: Audit, code: int, names: Sequence[str]) -> Iterator[str]:
    if parents := found.doublets.get(code):
        yield (
            f"Its counts look like the sum of clusters {names[parents.first]} and {names[parents.second]} "
            f"({parents.worth:.1f} cells' worth): remove it as doublets."
        )


def _quality(found: Audit, code: int, names: Sequence[str]) -> Iterator[str]:
    if deficit := found.deficits.get(code):
        own, other = (
            f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
            for value in (deficit.difference.own, deficit.difference.other)
        )
        genes = "and no genes of its own" if deficit.has_genes_checked else "(its genes could not be checked)"
        yield (
            f"It differs from cluster {names[deficit.reference]} by {deficit.difference.measure} "
            f"(median {own} against {other}) {genes}: filter these cells, or count them with that cluster."
        )


def _mixture(found: Audit, code: int) -> Iterator[str]:
    if mixture := found.mixtures.get(code):
        sizes = spelled([f"{size:,}" for size in mixture.sizes])
        yield f"It holds {len(mixture.sizes)} populations with gaps between them ({sizes} cells): split it."


def _batch(found: Audit, code: int, names: Sequence[str], batch_names: Sequence[str]) -> Iterator[str]:
    if (batches := found.weighed.evidence.batches) is None:
        return
    group = found.groups[code]
    if counterpart := found.counterparts.get(code):
        yield f"It and cluster {names[counterpart.cluster]} come from different batches."
        yield (
            "A like shift sets other clusters apart too, so it is probably technical: integrate the batches."
            if counterpart.is_repeated
            else "These data cannot tell a batch effect from a type that only some samples hold: see whether "
            "integration joins them, and whether the markers make sense."
        )
        return
    counts = batches.counts(group)
    if (
        counts.sum() < found.weighed.rules.cells_to_judge
        or batches.overall.max() >= found.weighed.rules.one_batch_share
    ):
        return
    if (share := counts.max() / counts.sum()) >= found.weighed.rules.one_batch_share:
        yield f"{share:.0%} of its cells come from batch {batch_names[int(np.argmax(counts))]}."
        if are_disjoint(batches, group, found.groups[found.nearest[code]], found.weighed.rules):
            yield "No cluster of another batch looks like it, but one sample cannot show that it is real."
        else:
            yield (
                "Its neighbour has cells of that batch too, so a batch shift does not explain it; one sample "
                "cannot show that it is general."
            )
