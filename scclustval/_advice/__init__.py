"""The rules, and what they make of the evidence: the tree and its levels, verdicts, and their wording."""

from .assessment import Assessment, assess_cells
from .audit import MAX_CLUSTERS, audit_clusters
from .audit_tables import audit_tables, joined_labels
from .design_notes import CONFOUNDED, Design, describe_design, skipped_checks, suggest_samples
from .details import MAX_DOT_GENES, dot_genes
from .doubts import describe_confusions, find_doubts
from .phrases import cluster_names, split_at_names
from .rules import RULES
from .sample_columns import SampleColumn, find_sample_columns
from .summaries import Recommendation, Summary, summarise_assessment, summarise_audit, weaknesses
from .tree_tables import MIN_CUTS_SHOWN, assessment_tables

__all__ = [
    "CONFOUNDED",
    "MAX_CLUSTERS",
    "MAX_DOT_GENES",
    "MIN_CUTS_SHOWN",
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
    "cluster_names",
    "describe_confusions",
    "describe_design",
    "dot_genes",
    "find_doubts",
    "find_sample_columns",
    "joined_labels",
    "skipped_checks",
    "split_at_names",
    "suggest_samples",
    "summarise_assessment",
    "summarise_audit",
    "weaknesses",
]
