"""Plots of stored results. Most have the name of the function that stored theirs."""

from ._assess import assess
from ._audit import audit, markers, score_integrations
from ._gram import gram, gram_cluster
from ._scores import ecc, ecs, hplus, jscore, marker_overlap, pac, score_clusterings, subsample_stability
from ._stability import stability
from ._steps import (
    feature_stability,
    graph_stability,
    knn_connectivity,
    method_stability,
    resolution_stability,
    seed_stability,
)

__all__ = [
    "assess",
    "audit",
    "ecc",
    "ecs",
    "feature_stability",
    "gram",
    "gram_cluster",
    "graph_stability",
    "hplus",
    "jscore",
    "knn_connectivity",
    "marker_overlap",
    "markers",
    "method_stability",
    "pac",
    "resolution_stability",
    "score_clusterings",
    "score_integrations",
    "seed_stability",
    "stability",
    "subsample_stability",
]


def __dir__() -> list[str]:
    return __all__
