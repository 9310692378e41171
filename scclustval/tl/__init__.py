"""Tools: each reads from `adata`, computes, and stores its result under one key."""

from ._assess import assess
from ._assess_result import Assessed as Assessed
from ._assess_result import assessment_result as assessment_result
from ._audit import audit
from ._audit import audit_result as audit_result
from ._audit import read_clusters as read_clusters
from ._element_centric import ecc, ecs
from ._feature_stability import feature_stability
from ._gram_cluster import gram_cluster
from ._graph_stability import graph_stability
from ._hplus import hplus
from ._hplus import hplus_result as hplus_result
from ._jscore import jscore
from ._knn_connectivity import knn_connectivity
from ._marker_overlap import marker_overlap
from ._method_stability import method_stability
from ._pac import pac
from ._resolution_stability import resolution_stability
from ._score_clusterings import score_clusterings
from ._score_integrations import integrations_result as integrations_result
from ._score_integrations import score_integrations
from ._seed_stability import seed_stability
from ._stability import stability
from ._stability_result import Alternatives as Alternatives
from ._stability_result import stability_result as stability_result
from ._subsample_stability import subsample_result as subsample_result
from ._subsample_stability import subsample_stability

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
