"""The only code that reads from and writes to AnnData."""

from . import read
from .assessments import StoredAssessment
from .audits import FLAGS, StoredAudit, with_faults
from .coordinates import N_PCS, pca_coordinates, stored_coordinates
from .covariates import Annotations, Covariates, possible_samples, read_covariates
from .embeddings import find_embeddings
from .gene_names import read_catalog
from .genes import Genes, best_genes
from .hints import recorded_resolution
from .markers import marker_rankings
from .pictures import has_picture, new_picture
from .read import check_adata
from .results import Stored, stored_functions
from .source import Request, Source, find_distances, find_source, new_graph_source
from .write import Result, as_categorical, cells_digest, check_target, consensus_columns, store

__all__ = [
    "FLAGS",
    "N_PCS",
    "Annotations",
    "Covariates",
    "Genes",
    "Request",
    "Result",
    "Source",
    "Stored",
    "StoredAssessment",
    "StoredAudit",
    "as_categorical",
    "best_genes",
    "cells_digest",
    "check_adata",
    "check_target",
    "consensus_columns",
    "find_distances",
    "find_embeddings",
    "find_source",
    "has_picture",
    "marker_rankings",
    "new_graph_source",
    "new_picture",
    "pca_coordinates",
    "possible_samples",
    "read",
    "read_catalog",
    "read_covariates",
    "recorded_resolution",
    "store",
    "stored_coordinates",
    "stored_functions",
    "with_faults",
]
