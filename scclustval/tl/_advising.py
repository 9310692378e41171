"""What `assess` and `audit` both read besides the coordinates, and both store and say."""

import sys
from typing import Any, NamedTuple

import numpy as np
from anndata import AnnData

from .._advice import CONFOUNDED, RULES, SampleColumn, Summary, skipped_checks, suggest_samples
from .._anndata import Annotations, Covariates, Genes, Source, read_catalog
from .._core import logger, warn
from .._evidence import MIN_CELLS, Evidence, Measurements
from .._expression import GENES_DETECTED, GeneCatalog, cluster_profiles

N_MARKERS = 10


class KnownGenes(NamedTuple):
    """The values of the genes, and what is known of each."""

    values: Genes
    catalog: GeneCatalog


class Gathered(NamedTuple):
    """What needs no labels, so that an audit can take it over from an assessment of the same cells."""

    evidence: Evidence
    sample_columns: list[SampleColumn]
    genes: KnownGenes | None


def describe_genes(adata: AnnData, genes: Genes | None, named: Annotations) -> KnownGenes | None:
    """Add the symbols and the sets, if there are genes."""
    return None if genes is None else KnownGenes(genes, read_catalog(adata, genes.var, named))


def measure(genes: KnownGenes | None, codes: np.ndarray, covariates: Covariates) -> Measurements:
    """Sum the genes over each cluster, and add the usual measures of quality to the user's own."""
    batches, conditions, own = covariates
    if genes is None:
        return Measurements(batches, conditions, None, own)
    expression, samples = (
        genes.values.expression,
        batches.codes if batches and len(batches.names) > 1 else None,
    )
    profiles, quality = cluster_profiles(expression, genes.catalog, codes, samples)
    if not profiles.logs.squares.any():  # a placeholder for X, which would make all clusters look alike
        return Measurements(batches, conditions, None, own)
    n_empty = int((quality[GENES_DETECTED][codes >= 0] == 0).sum()) if GENES_DETECTED in quality else 0
    if n_empty >= MIN_CELLS:
        warn(
            f"{n_empty:,} of {len(codes):,} cells have no counts at all in {expression.rows.name}, and can "
            "pass for a cell type. Remove them with sc.pp.filter_cells(adata, min_genes=1)."
        )
    return Measurements(batches, conditions, profiles, quality.drop(columns=own, errors="ignore").join(own))


def advice_summary(
    source: Source,
    genes: KnownGenes | None,
    measurements: Measurements,
    sample_columns: list[SampleColumn],
    *,
    is_confounded: bool,
) -> dict[str, Any]:
    """Record what the advice rests on and what could not be checked, and log any doubt about the samples."""
    if sample_columns:
        logger.warning("Batches were not checked. %s", suggest_samples(sample_columns))
    if is_confounded:
        logger.warning("The data cannot tell cell types from batches. %s", CONFOUNDED)
    skipped = skipped_checks(measurements, sample_columns)
    origin = f" Genes from {genes.values.expression.description}." if genes and measurements.profiles else ""
    return source.summary | {
        "source": source.sentence + origin,
        "skipped": list(skipped),
        "note": " ".join(skipped.values()),
        "n_samples": len(measurements.batches.names) if measurements.batches else 0,
        "likely_batch_key": sample_columns[0].name if sample_columns else "",
        "confounded": is_confounded,
        "rules_revision": RULES.revision,
    }


def announce(summary: Summary) -> None:
    """Log a verdict, and show it as scanpy's tools do from `sc.settings.verbosity = 2`."""
    logger.info("%s", summary.text)
    if scanpy := sys.modules.get("scanpy"):  # nobody has raised the verbosity of a library that is not loaded
        scanpy.logging.info(summary.text)
