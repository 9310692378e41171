"""The rules, and what they make of the evidence: the tree and its levels, verdicts, and their wording."""

from .assessment import Assessment, assess_cells
from .audit import MAX_CLUSTERS, audit_clusters
from .audit_tables import audit_tables, joined_labels
from .rules import RULES
from .summaries import (
    Recommendation,
    Summary,
    skipped_checks,
    summarise_assessment,
    summarise_audit,
    weaknesses,
)
from .tree_tables import assessment_tables

__all__ = [
    "MAX_CLUSTERS",
    "RULES",
    "Assessment",
    "Recommendation",
    "Summary",
    "assess_cells",
    "assessment_tables",
    "audit_clusters",
    "audit_tables",
    "joined_labels",
    "skipped_checks",
    "summarise_assessment",
    "summarise_audit",
    "weaknesses",
]
