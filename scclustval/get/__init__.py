"""Stored results as pandas objects."""

from ._results import clustering, summary, table

__all__ = ["clustering", "summary", "table"]
