"""The checks that the data does not allow, and what would allow them."""

from collections.abc import Sequence

from .._core import counted, logger, spelled
from .._evidence import GroupEvidence
from .._expression import MITOCHONDRIAL_SHARE
from .findings import Scope
from .rules import Rules
from .sample_columns import SampleColumn


def find_scope(
    evidence: GroupEvidence, sample_columns: Sequence[SampleColumn], rules: Rules, *, is_confounded: bool
) -> Scope:
    """Record what could not be checked, and log any hint about the samples."""
    if sample_columns:
        logger.warning("Batches were not checked. %s", _suggest_samples(sample_columns))
    skipped = _skipped_checks(evidence, sample_columns)
    return Scope(
        skipped=list(skipped),
        note=" ".join(filter(None, skipped.values())),
        n_samples=len(evidence.batches.names) if evidence.batches else 0,
        likely_batch_key=sample_columns[0].name if sample_columns else "",
        confounded=is_confounded,
        n_copies=evidence.n_copies,
        n_unmeasured_genes=int(evidence.genes.is_unmeasured.sum()) if evidence.genes else 0,
        rules_revision=rules.revision,
    )


def _suggest_samples(columns: Sequence[SampleColumn]) -> str:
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


def _skipped_checks(evidence: GroupEvidence, sample_columns: Sequence[SampleColumn]) -> dict[str, str]:
    """Name the checks that the data does not allow, each with a sentence."""
    batches, genes, quality = evidence.batches, evidence.genes, evidence.quality
    skipped = {}
    if batches is None:
        skipped["batch"] = f"Batches were not checked. {_suggest_samples(sample_columns)}".strip()
    elif len(batches.names) == 1:
        skipped["batch"] = "Batches were not checked, since there is only one."
    if evidence.by_sample is None:
        needs = (
            ""
            if "batch" in skipped
            else "Fused cell types can only be found in counts or logs of many genes."
        )
        skipped["differs_by_sample"] = needs
    if evidence.study.is_of_spots:
        skipped["doublets"] = "Doublets were not checked, because each spot holds several cells."
    elif genes is None or not genes.has_counts:
        skipped["doublets"] = "Doublets were not checked, because no raw counts were found."
        if genes is not None:
            skipped["doublets"] += " If a layer holds them, pass counts_layer= with its name."
    if quality.columns.empty:
        skipped["low_quality"] = (
            "The quality of the cells was not checked. Name a column of obs that measures it: for example, "
            'pass qc_keys="pct_counts_mt".'
        )
    if genes is not None and not genes.catalog.is_mitochondrial.any():
        skipped["mitochondrial"] = (
            'No mitochondrial genes were found, so their share was not checked. Mark them in var["mt"].'
        )
    elif genes is not None and MITOCHONDRIAL_SHARE not in quality:
        skipped["mitochondrial"] = "The mitochondrial share was not checked, because the values are scaled."
    if genes is None:
        skipped["markers"] = (
            "There are no genes, so there are no markers, and clusters were compared only by where their "
            "cells lie."
        )
    return skipped
