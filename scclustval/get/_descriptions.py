"""How a methods paragraph describes each function's result, so that no argument goes unsaid."""

import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import pp, tl
from .._anndata.results import Stored
from .._core.messages import spelled
from . import _advice_methods as advice
from . import _score_methods as scores
from . import _stability_methods as steps


class Description(NamedTuple):
    """A result's sentences, and the arguments that those put in words. Any other is given as passed."""

    sentences: Callable[[Stored], Iterable[str]]
    in_words: str = ""


_GRAPH = "neighbors_key obsp"
_COORDINATES = f"{_GRAPH} use_rep n_pcs metric"
_RUNS = "algorithm objective n_seeds resolution resolutions"
_SUBSAMPLES = f"{_COORDINATES} {_RUNS} n_neighbors n_subsamples fraction"

DESCRIPTIONS = {  # in the order of an analysis
    "pp.gram": Description(scores.gram),
    "tl.score_integrations": Description(advice.integration_sentences, "use_reps batch_key"),
    "tl.stability": Description(
        steps.stability, f"{_COORDINATES} {_RUNS} groupby feature_sets steps n_neighbors kinds algorithms"
    ),
    "tl.feature_stability": Description(
        steps.feature_stability, f"{_RUNS} feature_sets steps embedding n_pcs n_neighbors kind"
    ),
    "tl.knn_connectivity": Description(steps.knn_connectivity, "n_neighbors use_rep metric"),
    "tl.graph_stability": Description(steps.graph_stability, f"{_RUNS} n_neighbors kinds use_rep metric"),
    "tl.method_stability": Description(steps.method_stability, f"{_GRAPH} algorithms n_seeds resolutions"),
    "tl.resolution_stability": Description(steps.resolution_stability, f"{_GRAPH} {_RUNS}"),
    "tl.seed_stability": Description(steps.seed_stability, f"{_GRAPH} {_RUNS}"),
    "tl.pac": Description(scores.pac, f"{_SUBSAMPLES} n_clusters n_repeats"),
    "tl.gram_cluster": Description(scores.gram_cluster, "n_clusters"),
    "tl.assess": Description(
        advice.assessment_sentences, f"{_SUBSAMPLES} batch_key condition_key restrict_to search"
    ),
    "tl.audit": Description(advice.audit_sentences, f"{_SUBSAMPLES} groupby batch_key condition_key"),
    "tl.subsample_stability": Description(scores.subsample_stability, f"{_SUBSAMPLES} groupby"),
    "tl.hplus": Description(scores.discordance, f"{_COORDINATES} groupby penalty"),
    "tl.score_clusterings": Description(scores.score_clusterings, f"{_COORDINATES} keys truth penalty"),
    "tl.jscore": Description(scores.jscore, "truth pred"),
    "tl.ecs": Description(scores.ecs, "a b"),
    "tl.ecc": Description(scores.ecc, "keys"),
    "tl.marker_overlap": Description(scores.marker_overlap, "a b n_genes measure"),
    "pp.graph": Description(scores.neighbor_graph, f"{_COORDINATES} n_neighbors kind"),
}


def other_arguments(stored: Stored) -> Iterator[str]:
    """Give the arguments that no sentence has, unless they were left at their defaults."""
    module, name = stored["function"].split(".")
    parameters = inspect.signature(getattr({"pp": pp, "tl": tl}[module], name)).parameters
    in_words = DESCRIPTIONS[stored["function"]].in_words.split()
    given = [
        f"{argument}={_written(value)}"
        for argument, parameter in parameters.items()
        if argument not in in_words
        and (value := stored.params.get(argument)) is not None
        and _written(value) != _written(parameter.default)
    ]
    if given:
        yield f"This step was run with {spelled(given, len(given))}."


def _written(value: Any) -> str:
    if np.ndim(value):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, str):
        return f'"{value}"'
    return f"{value:g}" if isinstance(value, float) else str(value)
