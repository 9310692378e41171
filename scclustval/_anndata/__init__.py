"""The only code that reads from and writes to AnnData."""

from . import read
from .assessments import LEVEL_SUFFIXES, StoredAssessment
from .audits import FLAGS, StoredAudit, with_faults
from .coordinates import N_PCS, pca_coordinates, stored_coordinates
from .counts import best_genes
from .covariates import Annotations, Covariates, possible_samples, read_covariates
from .digests import cells_digest
from .dot_plots import DotPlot, read_dot_plot, read_expression
from .embeddings import find_embeddings
from .gene_names import read_catalog
from .genes import Genes
from .hints import recorded_resolution, result_with_column
from .markers import marker_rankings
from .pictures import has_picture, picture_maker
from .read import check_adata
from .restrictions import Restriction, nested_prefix, read_restriction
from .results import Stored, StoredAdvice, default_advice, stored_functions
from .source import Request, Source, find_distances, find_source, new_graph_source
from .subsets import take_subset
from .trees import Branch
from .write import Result, as_categorical, check_target, consensus_columns, is_result, store

__all__ = [
    "FLAGS",
    "LEVEL_SUFFIXES",
    "N_PCS",
    "Annotations",
    "Branch",
    "Covariates",
    "DotPlot",
    "Genes",
    "Request",
    "Restriction",
    "Result",
    "Source",
    "Stored",
    "StoredAdvice",
    "StoredAssessment",
    "StoredAudit",
    "as_categorical",
    "best_genes",
    "cells_digest",
    "check_adata",
    "check_target",
    "consensus_columns",
    "default_advice",
    "find_distances",
    "find_embeddings",
    "find_source",
    "has_picture",
    "is_result",
    "marker_rankings",
    "nested_prefix",
    "new_graph_source",
    "pca_coordinates",
    "picture_maker",
    "possible_samples",
    "read",
    "read_catalog",
    "read_covariates",
    "read_dot_plot",
    "read_expression",
    "read_restriction",
    "recorded_resolution",
    "result_with_column",
    "store",
    "stored_coordinates",
    "stored_functions",
    "take_subset",
    "with_faults",
]
