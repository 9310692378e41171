"""Stored results as pandas objects, and as text."""

from ._methods import methods
from ._results import clustering, table
from ._summary import summary
from ._summary import summary_of as summary_of

__all__ = ["clustering", "methods", "summary", "table"]
