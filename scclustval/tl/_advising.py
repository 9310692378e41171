"""What `assess` and `audit` both read besides the coordinates, and both store and say."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from .._advice import RULES, Summary, skipped_checks
from .._anndata import Genes, Source
from .._core import Labels, logger, warn
from .._evidence import MIN_CELLS, Measurements
from .._expression import GENES_DETECTED, cluster_profiles

N_MARKERS = 10


def measure(
    genes: Genes | None, codes: np.ndarray, batches: Labels | None, own: pd.DataFrame
) -> Measurements:
    """Sum the genes over each cluster, and add the usual measures of quality to the user's own."""
    batch_codes = batches.codes if batches else None
    if genes is None:
        return Measurements(batch_codes, None, own)
    profiles, quality = cluster_profiles(genes.expression, genes.var, codes)
    if not profiles.logs.squares.any():  # a placeholder for X, which would make all clusters look alike
        return Measurements(batch_codes, None, own)
    n_empty = int((quality[GENES_DETECTED][codes >= 0] == 0).sum()) if GENES_DETECTED in quality else 0
    if n_empty >= MIN_CELLS:
        warn(
            f"{n_empty:,} of {len(codes):,} cells have no counts at all in {genes.expression.rows.name}, "
            "and can pass for a cell type. Remove them with sc.pp.filter_cells(adata, min_genes=1)."
        )
    return Measurements(batch_codes, profiles, quality.drop(columns=own, errors="ignore").join(own))


def advice_summary(
    source: Source, genes: Genes | None, measurements: Measurements, likely_batches: list[str]
) -> dict[str, Any]:
    """Record what the advice rests on, and what could not be checked."""
    skipped = skipped_checks(measurements, likely_batches)
    origin = f" Genes from {genes.expression.description}." if genes and measurements.profiles else ""
    return source.summary | {
        "source": source.sentence + origin,
        "skipped": list(skipped),
        "note": " ".join(skipped.values()),
        "rules_revision": RULES.revision,
    }


def announce(summary: Summary) -> None:
    """Log a verdict, and show it as scanpy's tools do from `sc.settings.verbosity = 2`."""
    logger.info("%s", summary.text)
    if scanpy := sys.modules.get("scanpy"):  # nobody has raised the verbosity of a library that is not loaded
        scanpy.logging.info(summary.text)
