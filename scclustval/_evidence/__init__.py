"""What the data says of any two groups of cells: runs, gaps, genes and samples. It gives no verdict."""

from .batch_counts import BatchCounts
from .cuts import Cut, score_cuts
from .doublets import DoubletFit, fit_doublets
from .gaps import Valley, held_out_positions
from .gathering import Evidence, Measurements, RunPlan, gather_evidence
from .geometry import Geometry, Group, Pair, pair
from .groups import BoundaryEvidence, GroupEvidence, of_clusters, of_leaves
from .leaves import MIN_CELLS
from .quality import QualityDifference, compare_quality, detection_gains, most_similar

__all__ = [
    "MIN_CELLS",
    "BatchCounts",
    "BoundaryEvidence",
    "Cut",
    "DoubletFit",
    "Evidence",
    "Geometry",
    "Group",
    "GroupEvidence",
    "Measurements",
    "Pair",
    "QualityDifference",
    "RunPlan",
    "Valley",
    "compare_quality",
    "detection_gains",
    "fit_doublets",
    "gather_evidence",
    "held_out_positions",
    "most_similar",
    "of_clusters",
    "of_leaves",
    "pair",
    "score_cuts",
]
