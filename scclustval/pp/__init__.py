"""Preprocessing: features and graphs for clustering."""

from ._gram import gram
from ._graph import graph

__all__ = ["gram", "graph"]
