"""What kind of values these are; normalising, ranking genes, PCA and markers."""

from .markers import MARKER_METHODS, Ranking, is_current, rank_genes, signed_markers, testable_clusters
from .ranking import gene_rankings, highly_variable
from .scale import find_scale
from .values import Expression

__all__ = [
    "MARKER_METHODS",
    "Expression",
    "Ranking",
    "find_scale",
    "gene_rankings",
    "highly_variable",
    "is_current",
    "rank_genes",
    "signed_markers",
    "testable_clusters",
]
