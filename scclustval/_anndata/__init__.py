"""The only code that reads from and writes to AnnData."""

from . import read
from .assessments import StoredAssessment
from .embeddings import each_embedding
from .genes import Genes, is_counts
from .markers import signed_markers
from .read import check_adata
from .rebuild import Blueprint, blueprint, warn_if_different
from .results import Stored, stored_functions
from .write import Result, as_categorical, cells_digest, check_target, consensus_columns, store

__all__ = [
    "Blueprint",
    "Genes",
    "Result",
    "Stored",
    "StoredAssessment",
    "as_categorical",
    "blueprint",
    "cells_digest",
    "check_adata",
    "check_target",
    "consensus_columns",
    "each_embedding",
    "is_counts",
    "read",
    "signed_markers",
    "store",
    "stored_functions",
    "warn_if_different",
]
