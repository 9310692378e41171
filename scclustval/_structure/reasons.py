"""An audit's findings about one cluster, in sentences that say what to do."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._core import counted, spelled
from .auditing import MIN_AUDITED_CELLS, Audit

_ONE_SAMPLE = 0.9  # the share of a cluster's cells from one batch that is worth a remark


def reason(found: Audit, code: int, names: Sequence[str], batch_names: Sequence[str]) -> str:
    """Give the faults of a cluster first, and then its verdict."""
    faults = [*_doublets(found, code, names), *_quality(found, code, names), *_mixture(found, code)]
    return " ".join([*faults, _verdict(found, code, names), *_batch(found, code, names, batch_names)])


def _verdict(found: Audit, code: int, names: Sequence[str]) -> str:
    standing, other = found.standings[code], f"cluster {names[found.nearest[code]]}"
    if standing.verdict == "distinct":
        return f"A gap sets it off from every neighbour; the nearest is {other}."
    if standing.verdict == "continuous":
        return (
            f"It shades into {other}, but subsamples draw that boundary again: read it as a state or a "
            "subtype, with an uncertain edge."
        )
    if standing.verdict == "arbitrary":
        return f"No gap to {other}, and {standing.boundary.flaw}: merge them."
    n_cells = found.judge.geometry.size(found.groups[code])
    if n_cells < MIN_AUDITED_CELLS or n_cells == min(standing.boundary.sizes):
        return f"With {counted(n_cells, 'cell')}, it is too small to tell from {other}: check its markers."
    return f"It and {other} have too few cells to tell whether there is a gap: check its markers."


def _doublets(found: Audit, code: int, names: Sequence[str]) -> Iterator[str]:
    if parents := found.doublets.get(code):
        yield (
            f"Its counts look like the sum of clusters {names[parents.first]} and {names[parents.second]} "
            f"({parents.worth:.1f} cells' worth): remove it as doublets."
        )


def _quality(found: Audit, code: int, names: Sequence[str]) -> Iterator[str]:
    if deficit := found.deficits.get(code):
        own, other = (
            f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}" for value in (deficit.own, deficit.other)
        )
        genes = "and no genes of its own" if deficit.has_genes_checked else "(its genes could not be checked)"
        yield (
            f"It differs from cluster {names[deficit.reference]} by {deficit.measure} (median {own} against "
            f"{other}) {genes}: filter these cells, or count them with that cluster."
        )


def _mixture(found: Audit, code: int) -> Iterator[str]:
    if mixture := found.mixtures.get(code):
        sizes = spelled([f"{size:,}" for size in mixture.sizes])
        yield f"It holds {len(mixture.sizes)} populations with gaps between them ({sizes} cells): split it."


def _batch(found: Audit, code: int, names: Sequence[str], batch_names: Sequence[str]) -> Iterator[str]:
    if found.batches is None:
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
    counts = found.batches.counts(group)
    if counts.sum() < MIN_AUDITED_CELLS or found.batches.overall.max() >= _ONE_SAMPLE:
        return
    if (share := counts.max() / counts.sum()) >= _ONE_SAMPLE:
        yield f"{share:.0%} of its cells come from batch {batch_names[int(np.argmax(counts))]}."
        if found.batches.are_disjoint(group, found.groups[found.nearest[code]]):
            yield "No cluster of another batch looks like it, but one sample cannot show that it is real."
        else:
            yield (
                "Its neighbour has cells of that batch too, so a batch shift does not explain it; one sample "
                "cannot show that it is general."
            )
