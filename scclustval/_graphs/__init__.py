"""Neighbour search, and the graphs built from it."""

from .build import KINDS, GraphKind, Recipe
from .components import components_by_k, count_components
from .fit import Fit, has_extra_edges, has_umap_weights, measure_fit, share_short
from .mixing import segregation
from .reduction import dense_coordinates
from .search import SEARCH_METRICS, Neighbors, Search, SearchMetric, find_neighbors
from .space import PointsAndGraph, Rebuilt, Resampler
from .subsample import draw_cells

__all__ = [
    "KINDS",
    "SEARCH_METRICS",
    "Fit",
    "GraphKind",
    "Neighbors",
    "PointsAndGraph",
    "Rebuilt",
    "Recipe",
    "Resampler",
    "Search",
    "SearchMetric",
    "components_by_k",
    "count_components",
    "dense_coordinates",
    "draw_cells",
    "find_neighbors",
    "has_extra_edges",
    "has_umap_weights",
    "measure_fit",
    "segregation",
    "share_short",
]
