"""Sentences on a whole data set: its samples, its condition, and the checks that it does not allow."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from .._core import counted, spelled
from .._evidence import Measurements
from .._expression import MITOCHONDRIAL_SHARE
from .phrases import MAX_LISTED, cluster_names
from .rules import RULES
from .sample_columns import SampleColumn

CONFOUNDED = (
    "Wherever there is a gap, the cells on its two sides come from different samples. If each sample is a "
    "different cell type, as with cell lines or sorted cells, keep the clusters. If all samples should hold "
    "the same cell types, these are batch effects: integrate the batches."
)

_MAX_PAIRS = 2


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
    return [*_samples(clusters, design), *_condition(clusters, design), *_drivers(clusters, design)]


def _samples(clusters: pd.DataFrame, design: Design) -> Iterator[str]:
    if column := design.likely_batch_key:
        yield f'Some clusters may only be different samples: first pass batch_key="{column}".'
    few = RULES.few_of(design.n_samples)
    rare = list(clusters["cluster"][clusters["n_samples"].between(1, few)])
    if rare and design.n_samples > 1:
        how_many = "only one" if few == 1 else f"at most {few}"
        yield f"Found in {how_many} of the {design.n_samples} samples: {cluster_names(rare, MAX_LISTED)}."
    if len(unspanned := clusters.query("n_shared_samples == 0 and condition == ''")):
        yield f"The difference {_between(unspanned)} may be a batch effect, since no sample holds both."


def _condition(clusters: pd.DataFrame, design: Design) -> Iterator[str]:
    following, unclear = (clusters[clusters["condition"] == link] for link in ("follows", "cannot tell"))
    if len(following):
        yield f"The difference {_between(following)} follows the condition."
    if len(unclear):
        yield (
            f"With one sample for a condition, the data cannot tell whether the difference "
            f"{_between(unclear)} comes from the condition or from a batch effect."
        )
    if design.condition_key and following.empty and unclear.empty:
        yield f"No cluster differs from its nearest by the condition ({design.condition_key})."


def _drivers(clusters: pd.DataFrame, design: Design) -> Iterator[str]:
    for driver, rows in clusters[clusters["driver"] != ""].groupby("driver"):
        if driver in ("total counts", *design.measures):
            yield f"There is a sharp difference in {driver} {_between(rows)}."
        else:
            yield f"Several of the genes that differ most {_between(rows)} are {driver} genes."


def _between(clusters: pd.DataFrame) -> str:
    """Name the boundaries of some clusters with their nearest, each once."""
    pairs = {frozenset(sides): sides for sides in zip(clusters["nearest"], clusters["cluster"], strict=True)}
    named = [f"between {cluster_names(sides)}" for sides in pairs.values()]
    more = f" (and {counted(len(named) - _MAX_PAIRS, 'other pair')})" if len(named) > _MAX_PAIRS else ""
    return ", and ".join(named[:_MAX_PAIRS]) + more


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
    if profiles is None or profiles.totals is None:
        skipped["doublets"] = "Doublets were not checked, because no raw counts were found."
        if profiles is not None:
            skipped["doublets"] += " If a layer holds them, pass counts_layer= with its name."
    if quality.columns.empty:
        skipped["low_quality"] = (
            "The quality of the cells was not checked. Name a column of obs that measures it: for example, "
            'pass qc_keys="pct_counts_mt".'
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
