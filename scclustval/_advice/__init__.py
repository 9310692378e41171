"""The rules, and what they make of the evidence: the tree and its levels, verdicts, and their wording."""

from .assessment import Assessment, assess_cells
from .audit import MAX_CLUSTERS, audit_clusters
from .audit_tables import audit_tables, joined_labels
from .design_notes import CONFOUNDED, Design, describe_design, skipped_checks, suggest_samples
from .rules import RULES
from .sample_columns import SampleColumn, find_sample_columns
from .summaries import Recommendation, Summary, summarise_assessment, summarise_audit, weaknesses
from .tree_tables import assessment_tables

__all__ = [
    "CONFOUNDED",
    "MAX_CLUSTERS",
    "RULES",
    "Assessment",
    "Design",
    "Recommendation",
    "SampleColumn",
    "Summary",
    "assess_cells",
    "assessment_tables",
    "audit_clusters",
    "audit_tables",
    "describe_design",
    "find_sample_columns",
    "joined_labels",
    "skipped_checks",
    "suggest_samples",
    "summarise_assessment",
    "summarise_audit",
    "weaknesses",
]
