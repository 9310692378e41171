"""Boundaries between clusters, and the tree and levels that their evidence gives."""

from .assessment import TREE_RESOLUTIONS, Assessment, Plan, assess
from .leaves import MIN_CELLS
from .tables import assessment_tables

__all__ = ["MIN_CELLS", "TREE_RESOLUTIONS", "Assessment", "Plan", "assess", "assessment_tables"]
