"""Stored results as pandas objects, and as text."""

from ._methods import methods
from ._results import clustering, summary, table

__all__ = ["clustering", "methods", "summary", "table"]
