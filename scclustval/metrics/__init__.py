"""Measures on plain arrays."""

from ._compare import compare
from ._element_centric import agreement, ecc, ecs, ecs_matrix
from ._hierarchy import Hierarchy
from ._hplus import HPlus, hplus, hplus_sets
from ._jscore import jscore, match_clusters
from ._merge import MergedPartitions, merge_partitions

__all__ = [
    "HPlus",
    "Hierarchy",
    "MergedPartitions",
    "agreement",
    "compare",
    "ecc",
    "ecs",
    "ecs_matrix",
    "hplus",
    "hplus_sets",
    "jscore",
    "match_clusters",
    "merge_partitions",
]
