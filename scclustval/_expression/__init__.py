"""What kind of values these are; normalising, ranking genes, PCA and markers."""

from .markers import (
    MARKER_METHODS,
    MarkerMethod,
    Ranking,
    is_current,
    rank_genes,
    signed_markers,
    testable_clusters,
)
from .profiles import Marker, Profiles, cluster_profiles, effect_markers
from .ranking import gene_rankings, highly_variable
from .scale import find_scale
from .values import Expression

__all__ = [
    "MARKER_METHODS",
    "Expression",
    "Marker",
    "MarkerMethod",
    "Profiles",
    "Ranking",
    "cluster_profiles",
    "effect_markers",
    "find_scale",
    "gene_rankings",
    "highly_variable",
    "is_current",
    "rank_genes",
    "signed_markers",
    "testable_clusters",
]
