"""Plots: each draws the stored result of the function of the same name."""

from ._element_centric import ecc, ecs
from ._gram import gram, gram_cluster
from ._hplus import hplus
from ._jscore import jscore
from ._score_clusterings import score_clusterings
from ._stability import resolution_stability, seed_stability

__all__ = [
    "ecc",
    "ecs",
    "gram",
    "gram_cluster",
    "hplus",
    "jscore",
    "resolution_stability",
    "score_clusterings",
    "seed_stability",
]
