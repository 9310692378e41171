"""What runs say: consensus, sweeps, subsamples, comparisons and PAC."""

from .comparisons import (
    Trial,
    column_name,
    compare_features,
    compare_graphs,
    compare_methods,
    most_consistent,
)
from .ensemble import Consensus, Ensemble, open_ensemble
from .nested import NestedRuns, sweep_subsamples
from .repeats import coordinate_repeats, graph_repeats, resolutions_for
from .search import sweep_targets
from .subsamples import (
    STABLE_JACCARD,
    UNSTABLE_JACCARD,
    Recovery,
    SubsampleJob,
    recover,
    search_for_subsamples,
)
from .sweep import check_resolutions, choose_resolutions, ecc_by_cluster, summarise

__all__ = [
    "STABLE_JACCARD",
    "UNSTABLE_JACCARD",
    "Consensus",
    "Ensemble",
    "NestedRuns",
    "Recovery",
    "SubsampleJob",
    "Trial",
    "check_resolutions",
    "choose_resolutions",
    "column_name",
    "compare_features",
    "compare_graphs",
    "compare_methods",
    "coordinate_repeats",
    "ecc_by_cluster",
    "graph_repeats",
    "most_consistent",
    "open_ensemble",
    "recover",
    "resolutions_for",
    "search_for_subsamples",
    "summarise",
    "sweep_subsamples",
    "sweep_targets",
]
