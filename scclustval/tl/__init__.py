"""Tools: each reads from `adata`, computes, and stores its result under one key."""

from ._advice import assess, audit
from ._gram_cluster import gram_cluster
from ._integrations import score_integrations
from ._scores import ecc, ecs, hplus, jscore, marker_overlap, score_clusterings
from ._stability import stability
from ._steps import (
    feature_stability,
    graph_stability,
    knn_connectivity,
    method_stability,
    resolution_stability,
    seed_stability,
)
from ._subsamples import pac, subsample_stability

__all__ = [
    "assess",
    "audit",
    "ecc",
    "ecs",
    "feature_stability",
    "gram_cluster",
    "graph_stability",
    "hplus",
    "jscore",
    "knn_connectivity",
    "marker_overlap",
    "method_stability",
    "pac",
    "resolution_stability",
    "score_clusterings",
    "score_integrations",
    "seed_stability",
    "stability",
    "subsample_stability",
]
