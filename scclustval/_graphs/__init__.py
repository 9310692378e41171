"""Neighbour search, and the graphs built from it."""

from .build import Recipe
from .components import components_by_k, count_components
from .layouts import layout, umaps
from .search import METRICS, Neighbors, Search, euclidean_form, find_neighbors
from .subsample import draw_cells, restrict, search_depth

__all__ = [
    "METRICS",
    "Neighbors",
    "Recipe",
    "Search",
    "components_by_k",
    "count_components",
    "draw_cells",
    "euclidean_form",
    "find_neighbors",
    "layout",
    "restrict",
    "search_depth",
    "umaps",
]
