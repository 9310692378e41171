"""Algorithms that turn a graph or a matrix into labels."""

from . import fixed_k
from .algorithms import ALGORITHMS, Openings
from .community import Algorithm, AlgorithmName, Clusterer, Flavor, Method, Objective, Run
from .fixed_k import LINKAGES, MAX_HIERARCHICAL_CELLS, Linkage
from .head_start import head_start

__all__ = [
    "ALGORITHMS",
    "LINKAGES",
    "MAX_HIERARCHICAL_CELLS",
    "Algorithm",
    "AlgorithmName",
    "Clusterer",
    "Flavor",
    "Linkage",
    "Method",
    "Objective",
    "Openings",
    "Run",
    "fixed_k",
    "head_start",
]
