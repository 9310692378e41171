"""What `assess` and `audit` both store and say."""

import sys
from typing import Any

import pandas as pd

from .._advice.findings import Findings
from .._anndata.findings import entries_of
from .._anndata.study import Reading
from .._anndata.write import Result
from .._core.labels import Labels
from .._core.messages import logger
from .._text.summaries import CONFOUNDED, Summary

N_MARKERS = 10


def findings_result(function: str, findings: Findings, reading: Reading, params: dict[str, Any]) -> Result:
    """Lay out the findings and what they rest on."""
    if findings.scope.confounded:
        logger.warning("The data cannot tell cell types from batches. %s", CONFOUNDED)
    values, tables = entries_of(findings)
    sentence = reading.sentence(has_used_genes="markers" not in findings.scope.skipped)
    return Result(
        function, params | reading.params, reading.source.summary | {"source": sentence} | values, tables
    )


def named_categorical(labels: Labels) -> pd.Categorical:
    """Make a column of labels that keep their names."""
    return pd.Categorical.from_codes(labels.codes, pd.Index(labels.names, dtype=object))


def announce(summary: Summary) -> None:
    """Log a verdict, and show it as scanpy's tools do from `sc.settings.verbosity = 2`."""
    logger.info("%s", summary.text)
    if scanpy := sys.modules.get("scanpy"):  # nobody has raised the verbosity of a library that is not loaded
        scanpy.logging.info(summary.text)
