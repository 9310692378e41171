"""Measures on plain arrays."""

from ._element_centric import agreement, ecc, ecs, ecs_matrix
from ._hierarchy import Hierarchy
from ._merge import MergedPartitions, merge_partitions

__all__ = ["Hierarchy", "MergedPartitions", "agreement", "ecc", "ecs", "ecs_matrix", "merge_partitions"]
