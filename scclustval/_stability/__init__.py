"""What runs say: consensus, sweeps, subsamples, comparisons and PAC."""

from .choice import SEARCH_NEIGHBORS, choose_genes, choose_graph
from .comparisons import ComparisonRuns, column_name, compare_features, compare_graphs, compare_methods
from .ensemble import Consensus, Ensemble, open_ensemble
from .matching import Match, match_resolution
from .nested import NestedRuns, sweep_subsamples
from .repeats import coordinate_repeats, graph_repeats, resolutions_for
from .search import sweep_targets
from .subsamples import STABLE_JACCARD, UNSTABLE_JACCARD, Recovery, SubsampleJob, check_fraction, recover
from .sweep import check_resolutions, choose_resolutions, ecc_by_cluster, summarise

__all__ = [
    "SEARCH_NEIGHBORS",
    "STABLE_JACCARD",
    "UNSTABLE_JACCARD",
    "ComparisonRuns",
    "Consensus",
    "Ensemble",
    "Match",
    "NestedRuns",
    "Recovery",
    "SubsampleJob",
    "check_fraction",
    "check_resolutions",
    "choose_genes",
    "choose_graph",
    "choose_resolutions",
    "column_name",
    "compare_features",
    "compare_graphs",
    "compare_methods",
    "coordinate_repeats",
    "ecc_by_cluster",
    "graph_repeats",
    "match_resolution",
    "open_ensemble",
    "recover",
    "resolutions_for",
    "summarise",
    "sweep_subsamples",
    "sweep_targets",
]
