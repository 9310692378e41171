"""One record of texts for each tool, and the summary and the methods that are made from those."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._core.messages import spelled
from . import papers, scores, steps
from .advice_methods import assessment_sentences, audit_sentences
from .entry import Entry
from .integrations import integration_sentences, integration_summary
from .methods import Methods, saying_once
from .stability import stability_methods, stability_summary
from .summaries import Summary, assessment_summary, audit_summary


class ToolTexts(NamedTuple):
    """All that is said of one tool's results."""

    methods: Callable[[Entry], Iterable[str]]
    in_words: str = ""  # the arguments that `methods` covers. Any other is given as it was passed
    summary: Callable[[Entry], Summary | Iterable[str]] | None = None
    title: str = ""  # of its section among the report's further checks, if it has one
    guide: str = ""  # how to read the plot there
    place: int = 0  # of that section


_GRAPH = "neighbors_key obsp"
_COORDINATES = f"{_GRAPH} use_rep n_pcs metric"
_RUNS = "algorithm objective n_seeds resolution resolutions"
_SUBSAMPLES = f"{_COORDINATES} {_RUNS} n_neighbors n_subsamples fraction"
_INPUTS = "groupby truth pred a b keys restrict_to use_rep use_reps mask_var"  # may name what a result wrote

TOOLS = {  # in the usual order of an analysis
    "pp.gram": ToolTexts(
        methods=scores.gram_methods,
        title="Gram matrix",
        guide="Cells of one cluster have similar rows, so real clusters appear as blocks.",
        place=17,
    ),
    "pp.graph": ToolTexts(methods=scores.graph_methods, in_words=f"{_COORDINATES} n_neighbors kind"),
    "tl.score_integrations": ToolTexts(
        methods=integration_sentences,
        in_words="use_reps neighbors_key batch_key",
        summary=integration_summary,
        title="Which integration to use",
        guide="A weak integration leaves a cell type split by sample. One that goes too far fuses different "
        "types.",
        place=2,
    ),
    "tl.feature_stability": ToolTexts(
        methods=steps.feature_stability_methods,
        in_words=f"{_RUNS} feature_sets steps embedding n_pcs n_neighbors kind",
        summary=steps.feature_stability_summary,
        title="Sets of genes",
        guide="Prefer a set with a high ECC, at a size where adding genes no longer changes the clusters (a "
        "high ECS).",
        place=11,
    ),
    "tl.knn_connectivity": ToolTexts(
        methods=steps.knn_connectivity_methods,
        in_words="n_neighbors use_rep metric",
        summary=steps.knn_connectivity_summary,
        title="Connectivity",
        guide="A graph gives at least as many clusters as it has components, so take enough neighbours for "
        "the curve to level off.",
        place=13,
    ),
    "tl.graph_stability": ToolTexts(
        methods=steps.graph_stability_methods,
        in_words=f"{_RUNS} n_neighbors kinds use_rep metric",
        summary=steps.graph_stability_summary,
        title="Graphs",
        guide="Prefer a graph with a high ECC, where the number of clusters has levelled off.",
        place=12,
    ),
    "tl.method_stability": ToolTexts(
        methods=steps.method_stability_methods,
        in_words=f"{_GRAPH} algorithms n_seeds resolutions",
        summary=steps.method_stability_summary,
        title="Algorithms",
        guide="Prefer an algorithm with high boxes, and a number of clusters that all agree on.",
        place=10,
    ),
    "tl.resolution_stability": ToolTexts(
        methods=steps.resolution_stability_methods,
        in_words=f"{_GRAPH} {_RUNS}",
        summary=steps.resolution_stability_summary,
        title="Stability across resolutions",
        guide="Trust a number of clusters whose dots are large and yellow over several resolutions.",
        place=9,
    ),
    "tl.seed_stability": ToolTexts(
        methods=steps.seed_stability_methods,
        in_words=f"{_GRAPH} {_RUNS}",
        summary=steps.seed_stability_summary,
        title="Stability across seeds",
        guide="Dark cells change their companions from one seed to the next.",
        place=8,
    ),
    "tl.pac": ToolTexts(
        methods=scores.pac_methods,
        in_words=f"{_SUBSAMPLES} n_clusters n_repeats",
        summary=scores.pac_summary,
        title="Consensus (PAC)",
        guide="Prefer a number of clusters with few ambiguous pairs, once its curve over the repeats is "
        "flat.",
        place=15,
    ),
    "tl.gram_cluster": ToolTexts(
        methods=scores.gram_cluster_methods,
        in_words="n_clusters",
        summary=scores.gram_cluster_summary,
        title="Gram clustering",
        guide="The ring marks the number of clusters that was chosen.",
        place=18,
    ),
    "tl.assess": ToolTexts(
        methods=assessment_sentences,
        in_words=f"{_SUBSAMPLES} batch_key condition_key restrict_to search",
        summary=assessment_summary,
    ),
    "tl.audit": ToolTexts(
        methods=audit_sentences,
        in_words=f"{_SUBSAMPLES} groupby batch_key condition_key counts_layer",  # `layer` repeats the last
        summary=audit_summary,
    ),
    "tl.stability": ToolTexts(
        methods=stability_methods,
        in_words=f"{_COORDINATES} {_RUNS} groupby feature_sets steps n_neighbors kinds algorithms",
        summary=stability_summary,
        title="Which clusters survive other settings",
        place=1,
    ),
    "tl.subsample_stability": ToolTexts(
        methods=scores.subsample_stability_methods,
        in_words=f"{_SUBSAMPLES} groupby",
        summary=scores.subsample_stability_summary,
        title="Stability in subsamples",
        guide="Subsamples were clustered at one single resolution. A cluster with a Jaccard index of 0.85 "
        "comes back whole, and one under 0.6 does not. One resolution seldom suits every cell type, so a "
        "cluster that is well separated can still be called unstable here, if this resolution cuts it into "
        "pieces or joins it to another. The verdicts at the top use many resolutions: go by those.",
        place=4,
    ),
    "tl.hplus": ToolTexts(
        methods=scores.hplus_methods,
        in_words=f"{_COORDINATES} groupby penalty",
        summary=scores.hplus_summary,
        title="Separation (H+)",
        guide="H+ is the chance that a distance within a cluster is larger than one between clusters, so 0 "
        "is best.",
        place=3,
    ),
    "tl.score_clusterings": ToolTexts(
        methods=scores.score_clusterings_methods,
        in_words=f"{_COORDINATES} keys truth penalty",
        summary=scores.score_clusterings_summary,
        title="Scores of several clusterings",
        guide="Look for the number of clusters at which H+ dips and the silhouette peaks.",
        place=14,
    ),
    "tl.jscore": ToolTexts(
        methods=scores.jscore_methods,
        in_words="truth pred",
        summary=scores.jscore_summary,
        title="Match with known classes (J-score)",
        guide="A perfect match has one dark square, with both frames, in each row and column.",
        place=5,
    ),
    "tl.ecs": ToolTexts(
        methods=scores.ecs_methods,
        in_words="a b",
        summary=scores.ecs_summary,
        title="Two clusterings compared (ECS)",
        guide="A cell with a similarity (ECS) near 1 is grouped with the same cells in both clusterings.",
        place=6,
    ),
    "tl.ecc": ToolTexts(
        methods=scores.ecc_methods,
        in_words="keys",
        summary=scores.ecc_summary,
        title="Consistency of several clusterings (ECC)",
        guide="The clusterings disagree about the dark cells.",
        place=7,
    ),
    "tl.marker_overlap": ToolTexts(
        methods=scores.marker_overlap_methods,
        in_words="a b n_genes measure",
        summary=scores.marker_overlap_summary,
        title="Marker overlap",
        guide="Dark cells would be described by different marker genes in the two clusterings.",
        place=16,
    ),
}


def summary_of(entry: Entry) -> Summary:
    """Put a result of `tl` in words."""
    summarise = TOOLS[entry["function"]].summary
    assert summarise is not None
    summary = summarise(entry)
    if isinstance(summary, Summary):
        return summary
    headline, *context = summary
    return Summary(headline, context, notes=[entry["source"]])


def write_methods(
    entries: Sequence[Entry],
    level: str,
    defaults: Mapping[str, Mapping[str, Any]],
    tree_columns: Collection[str],
) -> Methods:
    """Describe some results, and any assessment at `level`.

    `defaults` has those of each tool's arguments. `tree_columns` hold labels that were cut from a tree.
    """
    paragraphs = []
    for entry in _in_order_of_analysis(entries):
        function = entry["function"]
        texts = TOOLS[function]
        sentences: Iterable[str]
        if function == "tl.assess":
            sentences = assessment_sentences(entry, level)
        elif function == "tl.stability":
            sentences = stability_methods(entry, is_of_tree=entry.params.get("groupby") in tree_columns)
        else:
            sentences = texts.methods(entry)
        arguments = _other_arguments(entry, texts.in_words.split(), defaults[function])
        paragraphs.append(" ".join([*sentences, *arguments]))
    analyses = papers.citing_once(saying_once("\n\n".join(paragraphs)))
    software = " ".join(_software(entries))
    return Methods(analyses, software, papers.references(analyses + software))


def _in_order_of_analysis(entries: Sequence[Entry]) -> list[Entry]:
    """Keep to the usual order, but put each result after those whose labels, coordinates or graph it used."""
    waiting = sorted(entries, key=lambda entry: list(TOOLS).index(entry["function"]))
    ordered = []
    while waiting:
        ready = (entry for entry in waiting if not any(_uses(entry, other) for other in waiting))
        ordered.append(next(ready, waiting[0]))  # after reruns, two results can use each other
        waiting.remove(ordered[-1])
    return ordered


def _uses(entry: Entry, other: Entry) -> bool:
    inputs = {name for argument in _INPUTS.split() for name in entry.listed(argument)}
    inputs.add(entry.entry.get("graph_key", ""))
    written = json.loads(other["fields"]).values()
    return other is not entry and any(inputs.intersection(names) for names in written)


def _other_arguments(entry: Entry, in_words: Sequence[str], defaults: Mapping[str, Any]) -> Iterator[str]:
    """Give the arguments that no sentence has, unless they were left at their defaults."""
    given = []
    for argument, default in defaults.items():
        value = entry.params.get(argument)
        if argument not in in_words and value is not None and _written(value) != _written(default):
            given.append(f"{argument}={_written(value)}")
    if given:
        yield f"This step was run with {spelled(given, len(given))}."


def _written(value: Any) -> str:
    if np.ndim(value):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, str):
        return f'"{value}"'
    return f"{value:g}" if isinstance(value, float) else str(value)


def _software(entries: Sequence[Entry]) -> Iterator[str]:
    """Name each set of versions that made a result."""
    used = []
    for version, libraries in dict.fromkeys((entry["version"], entry["libraries"]) for entry in entries):
        used.append(f"scclustval {version} (with {libraries})" if libraries else f"scclustval {version}")
    yield f"These analyses used {spelled(used)}, a plugin for scanpy ({papers.SCANPY.short})."
    if any(entry["function"] in ("tl.assess", "tl.audit", "tl.score_integrations") for entry in entries):
        yield (
            "Its rules for judging boundaries are described in its documentation, and are not peer-reviewed."
        )
