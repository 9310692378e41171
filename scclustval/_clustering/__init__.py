"""Algorithms that turn a graph or a matrix into labels."""

from . import fixed_k
from .algorithms import ALGORITHMS
from .community import Algorithm, Clusterer, Method, Run
from .fixed_k import LINKAGES, MAX_HIERARCHICAL_CELLS

__all__ = [
    "ALGORITHMS",
    "LINKAGES",
    "MAX_HIERARCHICAL_CELLS",
    "Algorithm",
    "Clusterer",
    "Method",
    "Run",
    "fixed_k",
]
