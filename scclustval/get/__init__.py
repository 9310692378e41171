"""Stored results as pandas objects, and as text."""

from ._methods import Methods as Methods
from ._methods import methods
from ._methods import methods_of as methods_of
from ._methods import methods_of_clusters as methods_of_clusters
from ._results import clustering, table
from ._summary import summary
from ._summary import summary_of as summary_of

__all__ = ["clustering", "methods", "summary", "table"]
