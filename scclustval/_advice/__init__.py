"""The rules, and what they make of the evidence: the tree and its levels, verdicts, and their wording."""

from .assessment import Assessment, assess_cells
from .audit import MAX_CLUSTERS
from .audit_tables import judge_labels
from .branches import Branch, fork_mark
from .details import MAX_DOT_GENES, dot_genes
from .findings import AuditFindings, Findings, Scope, TreeFindings
from .integration_summary import summarise_integrations
from .integrations import IntegrationFindings, judge_embeddings
from .names import cluster_names, marked, name_positions, pieces_at, unmarked
from .robustness import StabilityFindings, judge_survival
from .rules import RULES
from .sample_columns import SampleColumn, find_sample_columns
from .stability_summary import NOT_THE_TRUEST, summarise_stability
from .summaries import CONFOUNDED, Call, Summary, not_checked, summarise_audit, summarise_level
from .tables import AUDIT_TABLES, TREE_TABLES, Columns, completed
from .tree_tables import tree_findings
from .vocabulary import ACTIONS, CAUSES, CHECKS, FLAGS, VERDICTS, Term

__all__ = [
    "ACTIONS",
    "AUDIT_TABLES",
    "CAUSES",
    "CHECKS",
    "CONFOUNDED",
    "FLAGS",
    "MAX_CLUSTERS",
    "MAX_DOT_GENES",
    "NOT_THE_TRUEST",
    "RULES",
    "TREE_TABLES",
    "VERDICTS",
    "Assessment",
    "AuditFindings",
    "Branch",
    "Call",
    "Columns",
    "Findings",
    "IntegrationFindings",
    "SampleColumn",
    "Scope",
    "StabilityFindings",
    "Summary",
    "Term",
    "TreeFindings",
    "assess_cells",
    "cluster_names",
    "completed",
    "dot_genes",
    "find_sample_columns",
    "fork_mark",
    "judge_embeddings",
    "judge_labels",
    "judge_survival",
    "marked",
    "name_positions",
    "not_checked",
    "pieces_at",
    "summarise_audit",
    "summarise_integrations",
    "summarise_level",
    "summarise_stability",
    "tree_findings",
    "unmarked",
]
