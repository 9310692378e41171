"""The rules, and what they make of the evidence: the tree and its levels, verdicts, and their wording."""

from .assessment import Assessment, assess_cells
from .audit import MAX_CLUSTERS, audit_clusters, audit_resolutions
from .audit_tables import merged_labels, tabulate_audit
from .rules import RULES
from .tree_tables import assessment_tables

__all__ = [
    "MAX_CLUSTERS",
    "RULES",
    "Assessment",
    "assess_cells",
    "assessment_tables",
    "audit_clusters",
    "audit_resolutions",
    "merged_labels",
    "tabulate_audit",
]
