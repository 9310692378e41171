"""Stored results as pandas objects."""

from ._results import clustering, table

__all__ = ["clustering", "table"]
