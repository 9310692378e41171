"""Boundaries between clusters, and the tree and levels that their evidence gives."""

from .assessment import EXACT_NEIGHBORS, TREE_RESOLUTIONS, Assessment, Plan, assess
from .audit_tables import merged_labels, tabulate_audit
from .auditing import MAX_CLUSTERS, Measurements, audit_clusters, audit_resolutions
from .leaves import MIN_CELLS
from .tables import assessment_tables

__all__ = [
    "EXACT_NEIGHBORS",
    "MAX_CLUSTERS",
    "MIN_CELLS",
    "TREE_RESOLUTIONS",
    "Assessment",
    "Measurements",
    "Plan",
    "assess",
    "assessment_tables",
    "audit_clusters",
    "audit_resolutions",
    "merged_labels",
    "tabulate_audit",
]
