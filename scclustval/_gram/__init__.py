"""The Gram matrix of Rahman, Johnson and Subba Rao, and clustering by its rows."""

from .clustering import Criterion, gmcluster
from .features import MAX_FULL_CELLS, modified_gram, principal_components
from .pca import scaled_pca
from .standardised import Standardised, mean_and_deviation

__all__ = [
    "MAX_FULL_CELLS",
    "Criterion",
    "Standardised",
    "gmcluster",
    "mean_and_deviation",
    "modified_gram",
    "principal_components",
    "scaled_pca",
]
