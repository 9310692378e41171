"""Tools: each reads from `adata`, computes, and stores its result under one key."""

from ._element_centric import ecc, ecs
from ._gram_cluster import gram_cluster
from ._hplus import hplus
from ._jscore import jscore
from ._resolution_stability import resolution_stability
from ._score_clusterings import score_clusterings
from ._seed_stability import seed_stability

__all__ = [
    "ecc",
    "ecs",
    "gram_cluster",
    "hplus",
    "jscore",
    "resolution_stability",
    "score_clusterings",
    "seed_stability",
]
