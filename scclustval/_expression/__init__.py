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
from .profiles import GENES_DETECTED, MITOCHONDRIAL_SHARE, TOTAL_COUNTS, Profiles, Sums, cluster_profiles
from .ranking import gene_rankings, highly_variable
from .scale import find_scale
from .values import Expression

__all__ = [
    "GENES_DETECTED",
    "MARKER_METHODS",
    "MITOCHONDRIAL_SHARE",
    "TOTAL_COUNTS",
    "Expression",
    "MarkerMethod",
    "Profiles",
    "Ranking",
    "Sums",
    "cluster_profiles",
    "find_scale",
    "gene_rankings",
    "highly_variable",
    "is_current",
    "rank_genes",
    "signed_markers",
    "testable_clusters",
]
