"""A whole assessment or audit in plain words, from what is stored of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from .._core import counted, spelled
from .._evidence import MIN_CELLS
from .._stability import STABLE_JACCARD
from .design_notes import CONFOUNDED
from .phrases import MAX_LISTED, cluster_names, gene_names

_MIN_ECC, _MAX_HPLUS, _LOW_AGREEMENT = 0.9, 0.4, 0.5
_N_MARKERS = 4


@dataclass(frozen=True)
class Summary:
    """A verdict in words. Only `pointers` and `notes` name keys and scores."""

    headline: str
    kinds: list[str] = field(default_factory=list)  # which clusters have which verdict
    details: list[str] = field(default_factory=list)
    pointers: list[str] = field(default_factory=list)
    clusters: list[str] = field(default_factory=list)  # a line for each of some
    notes: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        """All of it."""
        lines = [f"  {line}" for line in self.clusters[:MAX_LISTED]]
        if len(self.clusters) > MAX_LISTED:
            lines.append(f"  The table of clusters has {len(self.clusters) - MAX_LISTED} more.")
        opening = " ".join([self.headline, *self.kinds])
        return "\n".join([opening, *lines, *self.details, *self.pointers, *filter(None, self.notes)])


class Recommendation(NamedTuple):
    """What an assessment stored about its recommended level. Earlier releases stored less."""

    key: str
    restricted_to: list[str]
    is_stable: bool
    levels: Mapping[str, int]
    clusters: pd.DataFrame
    markers: Mapping[str, list[str]]
    batch_key: str | None
    n_batch_boundaries: int  # that are merged
    is_confounded: bool
    context: list[str]
    runs: pd.DataFrame  # at the resolution that comes closest
    agreement: pd.Series | None
    notes: list[str]


def summarise_assessment(found: Recommendation) -> Summary:
    """Say what `tl.assess` found."""
    k = found.levels["recommended"]
    within = f" within {cluster_names(found.restricted_to)}" if found.restricted_to else ""
    kinds: list[str] = []
    details: list[str] = []
    if found.is_stable:
        headline = f"Use {k} clusters{within}."
        kinds += _kinds(found.clusters) if "verdict" in found.clusters else []
    elif found.is_confounded:
        headline = f"The data cannot tell whether the {k} clusters{within} are cell types or batches."
        details.append(CONFOUNDED)
    elif k > 1:
        headline = f"No stable clustering was found{within}: the cells form a continuum."
        details.append(
            f"There is no gap anywhere between them. Clustering finds these {k} clusters again and again, "
            "but they are sections of that continuum, and not separate cell types. They may be states or "
            "subtypes: go by their genes."
        )
    else:
        headline = f"No stable clustering was found{within}."
        if not found.n_batch_boundaries:
            details.append(
                "The cells look like one population: there is no gap between them, and clustering finds "
                "no lasting boundary."
            )
    if found.n_batch_boundaries:
        details.append(
            f"In {counted(found.n_batch_boundaries, 'case')}, two groups of cells look alike but come from "
            f"different batches ({found.batch_key}), so they were merged. Integrate the batches and assess "
            "again. If you expect different cell types in different batches, use the fine level, which "
            "keeps these groups apart."
        )
    details += found.context
    others = [f'obs["{found.key}_{name}"] has {count}' for name, count in found.levels.items() if count != k]
    pointers = [f'The labels are in obs["{found.key}_labels"].']
    pointers += [f"For broader or finer clusters: {spelled(others)}."] if others else []
    if k > 1 and found.agreement is not None:
        pointers.append(_agreement(found.key, found.runs, found.agreement.dropna()))
    return Summary(headline, kinds, details, pointers, list(_cluster_lines(found)), found.notes)


def _kinds(clusters: pd.DataFrame) -> Iterator[str]:
    if (clusters["verdict"] == "distinct").all():
        yield "All are well separated from each other."
        return
    testable = " that are large enough to test" if (clusters["verdict"] == "too small").any() else ""
    phrases = {
        "distinct": f"Well separated from all others{testable}",
        "continuous": "No clear gap to a neighbour, but clustering finds the boundary again",
        "graded": "Different from a neighbour, but only gradually",
        "arbitrary": "No sign of a difference from a neighbour",
        "too small": "Too few cells to tell",
    }
    for verdict, phrase in phrases.items():
        if names := list(clusters.loc[clusters["verdict"] == verdict, "cluster"]):
            yield f"{phrase}: {cluster_names(names, MAX_LISTED)}."


def _agreement(key: str, runs: pd.DataFrame, agreement: pd.Series) -> str:
    fewest, most = runs["k"].min(), runs["k"].max()
    found = counted(most, "cluster") if fewest == most else f"{fewest} to {most} clusters"
    resolution, n_low = runs["resolution"].iloc[0], (agreement < _LOW_AGREEMENT).sum()
    return (
        f"The resolution that comes closest to these labels is {resolution:.2g}, where {len(runs)} runs with "
        f"different seeds gave {found}. Their agreement with the labels is {agreement.mean():.2f} on "
        f"average, where 1 is perfect. It is under {_LOW_AGREEMENT} for {n_low:,} of {len(agreement):,} "
        f'cells (obs["{key}_agreement"]).'
    )


def _cluster_lines(found: Recommendation) -> Iterator[str]:
    """Give each cluster's markers, and its reason unless it is fine as it is."""
    for row in found.clusters.itertuples():
        markers = found.markers.get(row.cluster, [])[:_N_MARKERS]
        sentences = [f"Marked by {gene_names(markers)}."] if markers else []
        sentences += [row.reason] if getattr(row, "action", "keep") != "keep" else []
        if sentences:
            yield f"{row.cluster} ({counted(row.n_cells, 'cell')}): {' '.join(sentences)}"


def summarise_audit(
    groupby: str, clusters: pd.DataFrame, context: list[str], pointers: list[str], notes: list[str]
) -> Summary:
    """Say what `tl.audit` found. `clusters` has the column `faults`."""
    faulty = clusters[clusters["faults"] != ""].sort_values("n_cells", ascending=False, kind="stable")
    count = f"{len(faulty) or 'None'} of the {len(clusters)} clusters in {groupby}"
    headline = f"{count} {'needs' if len(faulty) <= 1 else 'need'} attention."
    if "action" not in clusters:
        return Summary(
            headline, clusters=[f"{row.cluster}: {row.reason}" for row in faulty.itertuples()], notes=notes
        )
    others = clusters[clusters["faults"] == ""]
    is_kept, is_small = others["action"] == "keep", others["verdict"] == "too small"
    kinds = {
        "Keep as they are": others["cluster"][is_kept],
        "Too few cells to judge": others["cluster"][is_small],
        "No problem found, but a batch effect cannot be ruled out": others["cluster"][~is_kept & ~is_small],
    }
    listed = [
        f"{kind}: {cluster_names(list(names), MAX_LISTED)}." for kind, names in kinds.items() if len(names)
    ]
    # The clusters of one merge share a line.
    lines = [
        f"{row.cluster} ({row.action}): {row.reason}"
        for row in faulty.drop_duplicates("merged_into").itertuples()
    ]
    return Summary(headline, listed, context, pointers, lines, notes)


def weaknesses(clusters: pd.DataFrame) -> pd.Series:
    """Name what is weak about each cluster of the table `clusters`, if anything."""
    flags = pd.DataFrame(
        {
            "changes with the seed": clusters["ecc"] < _MIN_ECC,
            "changes in subsamples": clusters["jaccard"] < STABLE_JACCARD,
            "only a few cells": clusters["n_cells"] < MIN_CELLS,
            "poorly separated": clusters["hplus"] > _MAX_HPLUS,
        }
    )
    return pd.Series(
        ["; ".join(flags.columns[row]) for row in flags.to_numpy()], clusters.index, dtype=object
    )
