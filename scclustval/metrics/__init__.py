"""Measures on plain arrays."""

# Names imported `as` themselves serve the other packages, and are not public.

from ._compare import compare
from ._element_centric import agreement, ecc, ecs, ecs_matrix
from ._hierarchy import Hierarchy
from ._hplus import HPlus, hplus, hplus_sets
from ._hplus import HPlusMethod as HPlusMethod
from ._hplus import Penalty as Penalty
from ._hplus import PercentileSearch as PercentileSearch
from ._hplus import Settings as Settings
from ._hplus import hplus_of as hplus_of
from ._hplus import is_scorable as is_scorable
from ._hplus import prepare as prepare
from ._hplus_cells import N_REFERENCE as N_REFERENCE
from ._hplus_cells import distance_histogram as distance_histogram
from ._hplus_cells import find_rival as find_rival
from ._hplus_cells import score_cells as score_cells
from ._hplus_cells import score_groups as score_groups
from ._jscore import jaccard_matches as jaccard_matches
from ._jscore import jscore, match_clusters
from ._jscore import jscore_parts as jscore_parts
from ._merge import Distinct as Distinct
from ._merge import MergedPartitions, merge_partitions
from ._merge import merge_similar as merge_similar
from ._pac import MAX_REPEATS as MAX_REPEATS
from ._pac import choose_pairs as choose_pairs
from ._pac import pac_by_repeat as pac_by_repeat
from ._pairwise import pairwise as pairwise
from ._scorecard import scorecard as scorecard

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
