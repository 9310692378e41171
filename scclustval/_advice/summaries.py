"""A whole assessment or audit in plain words, from what is stored of it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from .._core import counted, spelled
from .._evidence import MIN_CELLS, Measurements
from .._expression import MITOCHONDRIAL_SHARE
from .._stability import STABLE_JACCARD
from .phrases import cluster_names, gene_names
from .rules import RULES
from .sample_columns import SampleColumn

_MIN_ECC, _MAX_HPLUS, _LOW_AGREEMENT = 0.9, 0.4, 0.5
_MAX_LISTED, _MAX_PAIRS, _N_MARKERS = 30, 4, 4

CONFOUNDED = (
    "No sample holds both sides of any gap. If each sample holds a type of its own, as with cell lines or "
    "sorted cells, keep the clusters. If all should hold the same cells, these are batch effects: integrate "
    "the batches."
)


@dataclass(frozen=True)
class Summary:
    """A headline, the sentences that follow it, a line for each of some clusters, and the small print."""

    headline: str
    details: list[str]
    clusters: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        """All of it."""
        lines = [f"  {line}" for line in self.clusters[:_MAX_LISTED]]
        if len(self.clusters) > _MAX_LISTED:
            lines.append(f"  The table of clusters has {len(self.clusters) - _MAX_LISTED} more.")
        return "\n".join([" ".join([self.headline, *self.details]), *lines, *filter(None, self.notes)])


class Recommendation(NamedTuple):
    """What an assessment stored about its recommended level. Earlier releases stored less."""

    key: str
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
    details: list[str] = []
    if found.is_stable:
        headline = f"Use {k} clusters."
        details += _kinds(found.clusters) if "verdict" in found.clusters else []
    elif found.is_confounded:
        headline = f"The data cannot tell whether the {k} clusters are cell types or batches."
        details.append(CONFOUNDED)
    elif k > 1:
        headline = "No stable clustering was found: the cells form a continuum."
        details.append(
            f"No boundary has a gap. The {k} clusters are reproducible stretches of it, not types."
        )
    else:
        headline = "No stable clustering was found."
        if not found.n_batch_boundaries:
            details.append(
                "The cells look like one population: no gap or reproducible boundary divides them."
            )
    if found.n_batch_boundaries:
        n_splits = counted(found.n_batch_boundaries, "split")
        details.append(
            f"Merged here, and kept at the fine level: {n_splits} between batches ({found.batch_key}). "
            "Integrate the batches and assess again; if each should hold types of its own, use the fine "
            "level."
        )
    details += found.context
    others = [f'obs["{found.key}_{name}"] has {count}' for name, count in found.levels.items() if count != k]
    if others:
        details.append(f"For broader or finer clusters: {spelled(others)}.")
    if k > 1 and found.agreement is not None:
        details.append(_agreement(found.key, found.runs, found.agreement))
    return Summary(headline, details, list(_cluster_lines(found)), found.notes)


def _kinds(clusters: pd.DataFrame) -> Iterator[str]:
    if (clusters["verdict"] == "distinct").all():
        yield "All are well separated from each other."
        return
    phrases = {
        "distinct": "Well separated from all others",
        "continuous": "Without a clear gap to a neighbour, but found again in subsamples",
        "graded": "Different from a neighbour, but without a natural edge",
        "arbitrary": "Not shown to differ from a neighbour",
        "too small": "Too few cells to tell",
    }
    for verdict, phrase in phrases.items():
        if names := list(clusters.loc[clusters["verdict"] == verdict, "cluster"]):
            yield f"{phrase}: {cluster_names(names, _MAX_LISTED)}."


def _agreement(key: str, runs: pd.DataFrame, agreement: pd.Series) -> str:
    fewest, most = runs["k"].min(), runs["k"].max()
    found = counted(most, "cluster") if fewest == most else f"{fewest} to {most} clusters"
    resolution, n_low = runs["resolution"].iloc[0], (agreement < _LOW_AGREEMENT).sum()
    return (
        f"These clusters need not come from one resolution; at the closest ({resolution:.2g}), {len(runs)} "
        f"independent runs gave {found}. Their "
        f"agreement with these labels is {agreement.mean():.2f} on average, where 1 is perfect, and under "
        f'{_LOW_AGREEMENT} for {n_low:,} of {len(agreement):,} cells (obs["{key}_agreement"]).'
    )


def _cluster_lines(found: Recommendation) -> Iterator[str]:
    """Give each cluster's markers, and its reason unless it is fine as it is."""
    for row in found.clusters.itertuples():
        markers = found.markers.get(row.cluster, [])[:_N_MARKERS]
        sentences = [f"Marked by {gene_names(markers)}."] if markers else []
        sentences += [row.reason] if getattr(row, "action", "keep") != "keep" else []
        if sentences:
            yield f"{row.cluster} ({counted(row.n_cells, 'cell')}): {' '.join(sentences)}"


class Design(NamedTuple):
    """What a call was told of the samples, or found out."""

    n_samples: int
    condition_key: str | None
    measures: Collection[str]
    likely_batch_key: str


def describe_design(clusters: pd.DataFrame, design: Design) -> list[str]:
    """Sum up what samples, the condition and drivers have to do with the clusters and their nearest."""
    if "n_samples" not in clusters:  # from an earlier release
        return []
    n_samples, condition_key, measures, likely_batch_key = design
    sentences, few = [], max(int(RULES.few_samples * n_samples), 1)
    if likely_batch_key:
        sentences.append(
            f'Some clusters may only be different samples: first pass batch_key="{likely_batch_key}".'
        )
    if condition_key and (clusters["condition"] == "").all():
        sentences.append(f"No cluster differs from its nearest by the condition ({condition_key}).")
    if n_samples > 1 and len(rare := clusters["cluster"][clusters["n_samples"].between(1, few)]):
        how_many = "only one" if few == 1 else f"at most {few}"
        sentences.append(
            f"Found in {how_many} of the {n_samples} samples: {cluster_names(list(rare), _MAX_LISTED)}."
        )
    findings = {
        "No sample spans the boundary {}, so it may be a batch effect.": (clusters["n_shared_samples"] == 0)
        & (clusters["condition"] == ""),
        "The difference {} follows the condition.": clusters["condition"] == "follows",
        "The difference {} may be the condition or, as that has one sample, a batch effect.": clusters[
            "condition"
        ]
        == "cannot tell",
    }
    for driver in sorted(set(clusters["driver"]) - {""}):
        subject = driver if driver in ("total counts", *measures) else f"{driver} genes"
        findings[f"The difference {{}} shows notably in {subject}."] = clusters["driver"] == driver
    return sentences + [
        finding.replace("{}", _boundaries(clusters[rows]), 1)
        for finding, rows in findings.items()
        if rows.any()
    ]


def _boundaries(clusters: pd.DataFrame) -> str:
    by_sides = {
        frozenset(sides): sides for sides in zip(clusters["nearest"], clusters["cluster"], strict=True)
    }
    pairs = [f"between {cluster_names(sides)}" for sides in by_sides.values()]
    more = f" (and {counted(len(pairs) - _MAX_PAIRS, 'other pair')})" if len(pairs) > _MAX_PAIRS else ""
    return ", and ".join(pairs[:_MAX_PAIRS]) + more


def summarise_audit(groupby: str, clusters: pd.DataFrame, context: list[str], notes: list[str]) -> Summary:
    """Say what `tl.audit` found. `clusters` has the column `faults`."""
    faulty = clusters[clusters["faults"] != ""].sort_values("n_cells", ascending=False, kind="stable")
    count = f"{len(faulty) or 'None'} of the {len(clusters)} clusters in {groupby}"
    headline = f"{count} {'needs' if len(faulty) <= 1 else 'need'} attention."
    if "action" not in clusters:
        return Summary(headline, [], [f"{row.cluster}: {row.reason}" for row in faulty.itertuples()], notes)
    others = clusters[clusters["faults"] == ""]
    details = []
    for action, phrase in (("keep", "Keep as they are"), ("check", "Too few cells to tell")):
        if names := list(others.loc[others["action"] == action, "cluster"]):
            details.append(f"{phrase}: {cluster_names(names, _MAX_LISTED)}.")
    # The clusters of one merge share a line.
    lines = [
        f"{row.cluster} ({row.action}): {row.reason}"
        for row in faulty.drop_duplicates("merged_into").itertuples()
    ]
    return Summary(headline, details + context, lines, notes)


def suggest_samples(columns: Sequence[SampleColumn]) -> str:
    """Name the columns that look like samples, with the evidence."""
    if not columns:
        return ""
    best, others = columns[0], [f'obs["{column.name}"]' for column in columns[1:]]
    count = f"{best.n_separated} of the {counted(best.n_boundaries, 'boundary', 'boundaries')}"
    also = f" So do{'es' * (len(others) == 1)} {spelled(others, 3)}." if others else ""
    return (
        f'obs["{best.name}"] separates {count} between cell populations, and looks like a column of samples.'
        f'{also} If it is one, pass batch_key="{best.name}".'
    )


def skipped_checks(measurements: Measurements, sample_columns: Sequence[SampleColumn]) -> dict[str, str]:
    """Name the checks that the data does not allow, each with a sentence."""
    batches, _, profiles, quality = measurements
    skipped = {}
    if batches is None:
        skipped["batch"] = f"Batches were not checked. {suggest_samples(sample_columns)}".strip()
    elif len(batches.names) == 1:
        skipped["batch"] = "Batches were not checked, since there is only one."
    if profiles is None or profiles.counts is None:
        skipped["doublets"] = "Doublets were not checked, because no raw counts were found."
    if quality.columns.empty:
        skipped["low_quality"] = (
            "The quality of the cells was not checked. To name a measure of it, pass qc_keys=."
        )
    if profiles is not None and not profiles.genes.is_mitochondrial.any():
        skipped["mitochondrial"] = (
            'No mitochondrial genes were found, so their share was not checked. Mark them in var["mt"].'
        )
    elif profiles is not None and MITOCHONDRIAL_SHARE not in quality:
        skipped["mitochondrial"] = "The mitochondrial share was not checked, because the values are scaled."
    if profiles is None:
        skipped["markers"] = (
            "There are no genes, so there are no markers, and clusters were compared only by where their "
            "cells lie."
        )
    return skipped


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
