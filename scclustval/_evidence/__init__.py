"""What the data says of any two groups of cells: runs, gaps, genes and samples. It gives no verdict."""

from .batch_counts import NO_SAMPLE, BatchCounts
from .conditions import ConditionCounts
from .cuts import Cut, label_cuts, score_cuts
from .doublets import DoubletFit, fit_doublets, within_samples
from .gaps import Valley, find_valley, held_out_positions
from .gathering import Evidence, RunPlan, affordable_seeds, gather_evidence
from .gene_moments import enriched_genes
from .genes import GeneDifference, GeneEvidence, HigherGene
from .geometry import Assortativity, Geometry, Group, Pair, pair
from .groups import BoundaryEvidence, GroupEvidence, measure_together, of_clusters
from .leaves import MIN_CELLS
from .markers import Marker, MarkerFold
from .quality import QualityDifference, auroc, compare_quality, most_similar
from .sample_parts import SampleParts
from .study import KnownGenes, Study
from .votes import count_votes

__all__ = [
    "MIN_CELLS",
    "NO_SAMPLE",
    "Assortativity",
    "BatchCounts",
    "BoundaryEvidence",
    "ConditionCounts",
    "Cut",
    "DoubletFit",
    "Evidence",
    "GeneDifference",
    "GeneEvidence",
    "Geometry",
    "Group",
    "GroupEvidence",
    "HigherGene",
    "KnownGenes",
    "Marker",
    "MarkerFold",
    "Pair",
    "QualityDifference",
    "RunPlan",
    "SampleParts",
    "Study",
    "Valley",
    "affordable_seeds",
    "auroc",
    "compare_quality",
    "count_votes",
    "enriched_genes",
    "find_valley",
    "fit_doublets",
    "gather_evidence",
    "held_out_positions",
    "label_cuts",
    "measure_together",
    "most_similar",
    "of_clusters",
    "pair",
    "score_cuts",
    "within_samples",
]
