"""The Gram matrix of Rahman, Johnson and Subba Rao, and clustering by its rows."""

from .clustering import Criterion, gmcluster
from .features import MAX_FULL_CELLS, modified_gram, principal_components
from .standardised import Standardised, Standardize

__all__ = [
    "MAX_FULL_CELLS",
    "Criterion",
    "Standardised",
    "Standardize",
    "gmcluster",
    "modified_gram",
    "principal_components",
]
