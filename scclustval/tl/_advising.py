"""What the tools that judge clusters have in common."""

import sys

from .._core.messages import logger
from .._text.summaries import Summary


def announce(summary: Summary) -> None:
    """Log a verdict, and show it as scanpy's tools do from `sc.settings.verbosity = 2`."""
    logger.info("%s", summary.text)
    if scanpy := sys.modules.get("scanpy"):  # nobody has raised the verbosity of a library that is not loaded
        scanpy.logging.info(summary.text)
