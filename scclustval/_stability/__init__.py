"""What runs say: consensus, sweeps, subsamples, comparisons, the pipeline of those, and PAC."""

from .choice import (
    STABLE_ECC,
    STABLE_RUNS,
    enough_neighbors,
    mean_ecc,
    rank_algorithms,
    rank_genes,
    rank_graphs,
    stable_ks,
)
from .comparisons import (
    column_name,
    compare_features,
    compare_graphs,
    compare_methods,
    named_methods,
    set_sizes,
    try_algorithms,
    try_genes,
    try_graphs,
)
from .ensemble import Consensus, Ensemble, open_ensemble
from .matching import Match, match_resolution
from .nested import NestedRuns, sweep_subsamples
from .pipeline import (
    CONNECTIVITY_NEIGHBORS,
    PIPELINE_KINDS,
    PIPELINE_NEIGHBORS,
    Ending,
    GeneSets,
    Pipeline,
    Start,
)
from .repeats import coordinate_repeats, graph_repeats, resolutions_for
from .search import sweep_targets
from .settings import OWN, genes_name, neighbors_name, with_names
from .subsamples import STABLE_JACCARD, UNSTABLE_JACCARD, Recovery, SubsampleJob, check_fraction, recover
from .survival import Survival, find_again
from .sweep import check_resolutions, choose_resolutions, ecc_by_cluster, summarise, tree_tables
from .trials import SharedTrials, Trial, Trials

__all__ = [
    "CONNECTIVITY_NEIGHBORS",
    "OWN",
    "PIPELINE_KINDS",
    "PIPELINE_NEIGHBORS",
    "STABLE_ECC",
    "STABLE_JACCARD",
    "STABLE_RUNS",
    "UNSTABLE_JACCARD",
    "Consensus",
    "Ending",
    "Ensemble",
    "GeneSets",
    "Match",
    "NestedRuns",
    "Pipeline",
    "Recovery",
    "SharedTrials",
    "Start",
    "SubsampleJob",
    "Survival",
    "Trial",
    "Trials",
    "check_fraction",
    "check_resolutions",
    "choose_resolutions",
    "column_name",
    "compare_features",
    "compare_graphs",
    "compare_methods",
    "coordinate_repeats",
    "ecc_by_cluster",
    "enough_neighbors",
    "find_again",
    "genes_name",
    "graph_repeats",
    "match_resolution",
    "mean_ecc",
    "named_methods",
    "neighbors_name",
    "open_ensemble",
    "rank_algorithms",
    "rank_genes",
    "rank_graphs",
    "recover",
    "resolutions_for",
    "set_sizes",
    "stable_ks",
    "summarise",
    "sweep_subsamples",
    "sweep_targets",
    "tree_tables",
    "try_algorithms",
    "try_genes",
    "try_graphs",
    "with_names",
]
