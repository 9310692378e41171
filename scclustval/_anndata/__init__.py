"""The only code that reads from and writes to AnnData."""

from . import read
from .checksums import is_result
from .coordinates import N_PCS, Coordinates, pca_coordinates, stored_coordinates
from .covariates import Annotations
from .digests import cells_digest, hashes
from .dot_plots import DotPlot, read_dot_plot, read_expression
from .embeddings import find_embeddings, rival_embeddings
from .genes import Genes
from .hints import recorded_algorithm, recorded_resolution
from .markers import marker_rankings
from .pictures import picture_maker
from .read import check_adata
from .restrictions import Restriction, nested_prefix, read_restriction
from .results import Stored, stored_functions
from .source import Measured, Request, Source, find_distances, find_source, new_graph_source
from .starting_point import GeneRequest, RankedGenes, StartingPoint
from .stored_findings import (
    LEVEL_SUFFIXES,
    StoredAssessment,
    StoredAudit,
    StoredIntegrations,
    StoredStability,
    entries_of,
    integration_passed_over,
    load_advice,
)
from .stored_graph import DEFAULT_NEIGHBORS
from .stored_steps import StoredStep, stored_steps
from .study import Reading, read_study
from .write import Result, as_categorical, check_target, consensus_columns, store

__all__ = [
    "DEFAULT_NEIGHBORS",
    "LEVEL_SUFFIXES",
    "N_PCS",
    "Annotations",
    "Coordinates",
    "DotPlot",
    "GeneRequest",
    "Genes",
    "Measured",
    "RankedGenes",
    "Reading",
    "Request",
    "Restriction",
    "Result",
    "Source",
    "StartingPoint",
    "Stored",
    "StoredAssessment",
    "StoredAudit",
    "StoredIntegrations",
    "StoredStability",
    "StoredStep",
    "as_categorical",
    "cells_digest",
    "check_adata",
    "check_target",
    "consensus_columns",
    "entries_of",
    "find_distances",
    "find_embeddings",
    "find_source",
    "hashes",
    "integration_passed_over",
    "is_result",
    "load_advice",
    "marker_rankings",
    "nested_prefix",
    "new_graph_source",
    "pca_coordinates",
    "picture_maker",
    "read",
    "read_dot_plot",
    "read_expression",
    "read_restriction",
    "read_study",
    "recorded_algorithm",
    "recorded_resolution",
    "rival_embeddings",
    "store",
    "stored_coordinates",
    "stored_functions",
    "stored_steps",
]
