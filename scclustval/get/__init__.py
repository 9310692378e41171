"""Stored results as pandas objects, and as text."""

from ._results import clustering, methods, summary, table

__all__ = ["clustering", "methods", "summary", "table"]
