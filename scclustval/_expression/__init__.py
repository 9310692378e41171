"""What kind of values these are; normalising, ranking genes, PCA and markers."""

from .gene_sets import MITOCHONDRIAL, PROGRAMMES, RIBOSOMAL, SEX, GeneCatalog, catalog_genes
from .markers import (
    MARKER_METHODS,
    MarkerMethod,
    Ranking,
    is_current,
    rank_genes,
    signed_markers,
    testable_clusters,
)
from .pca import are_principal, n_signal_components
from .profiles import (
    GENES_DETECTED,
    MITOCHONDRIAL_SHARE,
    TOTAL_COUNTS,
    Profiles,
    SampleSums,
    Sums,
    cluster_profiles,
)
from .ranking import ABUNDANT, BUILT_IN_SETS, N_GENES, VARIABLE, gene_rankings, highly_variable
from .scale import find_scale
from .values import Expression

__all__ = [
    "ABUNDANT",
    "BUILT_IN_SETS",
    "GENES_DETECTED",
    "MARKER_METHODS",
    "MITOCHONDRIAL",
    "MITOCHONDRIAL_SHARE",
    "N_GENES",
    "PROGRAMMES",
    "RIBOSOMAL",
    "SEX",
    "TOTAL_COUNTS",
    "VARIABLE",
    "Expression",
    "GeneCatalog",
    "MarkerMethod",
    "Profiles",
    "Ranking",
    "SampleSums",
    "Sums",
    "are_principal",
    "catalog_genes",
    "cluster_profiles",
    "find_scale",
    "gene_rankings",
    "highly_variable",
    "is_current",
    "n_signal_components",
    "rank_genes",
    "signed_markers",
    "testable_clusters",
]
