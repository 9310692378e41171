"""Stored parameters in the words of a paper's methods."""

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


@dataclass(frozen=True)
class Methods:
    """The paragraph's two parts, between which the report puts the reader's edits, and the references."""

    analyses: str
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


def graph_of(kind: str, n_neighbors: int | None) -> str:
    """Describe a graph, as far as it is known."""
    return f"a graph of {_GRAPH_KINDS[kind]} (k = {n_neighbors})" if n_neighbors else "a precomputed graph"


def stored_graph(entry: Entry) -> str:
    """Describe the graph of the object, which a result has used as it was."""
    return graph_of(entry["graph_kind"], entry["graph_neighbors"])


def graph(entry: Entry) -> str:
    """Describe the graph that a result built or used, and the distances if any were measured."""
    params = entry.params
    if params.get("n_neighbors"):
        description = graph_of(params["kind"], params["n_neighbors"])
    else:
        description = stored_graph(entry)
    has_coordinates = entry["n_dimensions"] or params.get("use_rep") is not None
    return f"{description} and {distances(entry)}" if has_coordinates else description


def distances(entry: Entry) -> str:
    """Name the metric, or several, and the coordinates."""
    metrics = entry.listed("metric")
    if metrics == ["precomputed"]:
        return "precomputed distances"
    return f"{spelled(metrics)} distances in {_coordinates(entry)}"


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
