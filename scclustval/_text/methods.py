"""Stored parameters in the words of a paper's methods."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.messages import counted, spelled
from . import papers
from .entry import Entry

ECC = f"element-centric consistency ({papers.ELEMENT_CENTRIC.short}; {papers.CLUSTASSESS.short})"

_GRAPH_KINDS = {
    "umap": "nearest neighbours",
    "knn": "unweighted nearest neighbours",
    "snn": "shared nearest neighbours",
    "snn_monocle": "shared nearest neighbours, as in Monocle",
}
_ALGORITHMS = {
    "leiden": f"the Leiden algorithm ({papers.LEIDEN.short})",
    "louvain": f"the Louvain algorithm ({papers.LOUVAIN.short})",
    "louvain_refined": f"the Louvain algorithm ({papers.LOUVAIN.short}) with multilevel refinement",
    "slm": f"smart local moving ({papers.SLM.short})",
}
_MARK = "\x1e"  # around a setting that `saying_once` may replace


@dataclass(frozen=True)
class Methods:
    """The text's two parts, between which the report puts the reader's edits, and the references."""

    analyses: str  # a paragraph for each result
    software: str
    references: list[str]


def quoted(names: Any) -> str:
    """Name one or more columns or labels."""
    listed = [f'"{name}"' for name in np.ravel(names)]
    return spelled(listed, len(listed))


def each_count(counts: Iterable[int], noun: str) -> str:
    """Spell several counts of one thing, as in "5, 10 and 20 neighbours"."""
    *smaller, largest = sorted(set(counts))
    if not smaller:
        return counted(largest, noun)
    return f"{', '.join(f'{count:,}' for count in smaller)} and {largest:,} {noun}s"


def was_or_were(count: int) -> str:
    return "was" if count == 1 else "were"


def algorithms(names: Iterable[str]) -> str:
    """Name and cite community detection. Any other name is that of the user's function."""
    return spelled([_ALGORITHMS.get(name, f'the function "{name}"') for name in names])


def algorithm(entry: Entry) -> str:
    """Name the algorithm of a result, and its objective unless that is the usual one."""
    objective = " and the constant Potts model" if entry.params.get("objective") == "cpm" else ""
    return algorithms([entry.params.get("algorithm", "leiden")]) + objective


def resolutions(values: Any) -> str:
    """Give one resolution, or the number and the range of several."""
    values = np.unique(values)
    if len(values) == 1:
        return f"resolution {values[0]:.3g}"
    return f"{len(values)} resolutions from {values[0]:.3g} to {values[-1]:.3g}"


def subsamples(count: int, fraction: float) -> str:
    return f"{counted(int(count), 'random subsample')} of {100 * fraction:.3g}% of the cells"


def graph_of(kind: str, n_neighbors: int | None, prune: Any = None) -> str:
    """Describe a graph, as far as it is known."""
    if not n_neighbors:
        return _setting("a precomputed graph", if_repeated="a graph as above")
    has_cut_off = kind.startswith("snn") and isinstance(prune, int | float)
    pruning = f", pruned of Jaccard weights up to {_rounded_up(prune)}" if has_cut_off else ""
    description = f"a graph of {_GRAPH_KINDS[kind]} (k = {n_neighbors}{pruning})"
    return _setting(description, if_repeated="a graph as above")


def stored_graph(entry: Entry) -> str:
    """Describe the graph of the object, which a result has used as it was."""
    return graph_of(entry["graph_kind"], entry["graph_neighbors"], _cut_off(entry))


def graph(entry: Entry) -> str:
    """Describe the graph that a result built or used, and the distances if any were measured."""
    params = entry.params
    if params.get("n_neighbors"):
        description = graph_of(params["kind"], params["n_neighbors"], _cut_off(entry))
    else:
        description = stored_graph(entry)
    has_coordinates = entry["n_dimensions"] or params.get("use_rep") is not None
    return f"{description} and {distances(entry)}" if has_coordinates else description


def _cut_off(entry: Entry) -> Any:
    """Give the weight at which a result's SNN graph was pruned, or else the argument `prune`."""
    return entry.entry.get("prune", entry.params.get("prune"))


def distances(entry: Entry) -> str:
    """Name the metric, or several, and the coordinates."""
    metrics = entry.listed("metric")
    coordinates = "" if metrics == ["precomputed"] else f" in {_coordinates(entry)}"
    return _setting(f"{spelled(metrics)} distances{coordinates}", if_repeated="distances as above")


def saying_once(text: str) -> str:
    """Spell out a graph, or distances, only where they differ from the last ones that were described."""
    last_described: dict[str, str] = {}

    def unless_repeated(setting: re.Match[str]) -> str:
        description, if_repeated = setting.groups()
        is_repeated = last_described.get(if_repeated) == description
        last_described[if_repeated] = description
        return if_repeated if is_repeated else description

    text = re.sub(f"{_MARK}(.*?){_MARK}(.*?){_MARK}", unless_repeated, text, flags=re.DOTALL)
    return text.replace("as above and distances as above", "and distances as above")


def _setting(description: str, if_repeated: str) -> str:
    return f"{_MARK}{description}{_MARK}{if_repeated}{_MARK}"


def _rounded_up(weight: float) -> str:
    """Write a cut-off so that it still prunes the edges with that very weight."""
    return f"{np.ceil(round(weight * 1000, 6)) / 1000:g}"


def _coordinates(entry: Entry) -> str:
    noun = "principal component" if entry["is_pca"] else "dimension"
    dimensions = counted(entry["n_dimensions"], noun) if entry["n_dimensions"] else f"the {noun}s"
    genes = f" of {counted(entry['n_pca_genes'], 'gene')}" if entry["n_pca_genes"] else ""
    if entry["is_pca"]:
        return dimensions + genes
    if genes:
        return f"{dimensions} of an embedding{genes}"
    use_rep = entry.params.get("use_rep")
    return "the measured values" if use_rep in (None, "X") else f'{dimensions} of "{use_rep}"'
