"""Measures on plain arrays."""

from ._affinity import Hierarchy
from ._compare import compare
from ._element_centric import MergedPartitions, agreement, ecc, ecs, ecs_matrix, merge_partitions
from ._hplus import HPlus, hplus, hplus_sets
from ._jscore import jscore, match_clusters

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


def __dir__() -> list[str]:
    return __all__
