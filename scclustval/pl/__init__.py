"""Plots of stored results. Most have the name of the function that stored theirs."""

from ._algorithms import method_stability
from ._assess import assess
from ._audit import audit
from ._element_centric import ecc, ecs
from ._features import feature_stability
from ._figure import detached_figures as detached_figures
from ._gram import gram, gram_cluster
from ._graphs import graph_stability, knn_connectivity
from ._hplus import hplus
from ._jscore import jscore
from ._marker_overlap import marker_overlap
from ._markers import DOT_COLORMAP as DOT_COLORMAP
from ._markers import markers
from ._pac import pac
from ._pipeline import stability
from ._score_clusterings import score_clusterings
from ._score_integrations import score_integrations
from ._stability import resolution_stability, seed_stability, subsample_stability
from ._style import SCORE_COLORMAP as SCORE_COLORMAP
from ._style import cluster_colors as cluster_colors
from ._style import palette as palette
from ._tree import branch_colors as branch_colors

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
