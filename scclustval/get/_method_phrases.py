"""Stored parameters in the words of a paper."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._anndata.results import Stored
from .._core.messages import counted, spelled
from . import _citations as papers

ECC = f"element-centric consistency ({papers.ELEMENT_CENTRIC.short}; {papers.CLUSTASSESS.short})"

_KINDS = {
    "umap": "nearest neighbours",
    "knn": "unweighted nearest neighbours",
    "snn": "shared nearest neighbours",
    "snn_monocle": "shared nearest neighbours, as in Monocle",
}
_SHARES = {"min": "smaller", "max": "larger"}
_ALGORITHMS = {
    "leiden": f"the Leiden algorithm ({papers.LEIDEN.short})",
    "louvain": f"the Louvain algorithm ({papers.LOUVAIN.short})",
    "louvain_refined": f"the Louvain algorithm ({papers.LOUVAIN.short}) with multilevel refinement",
    "slm": f"smart local moving ({papers.SLM.short})",
}


def quoted(names: Any) -> str:
    """Name one or more columns or labels."""
    listed = [f'"{name}"' for name in np.ravel(names)]
    return spelled(listed, len(listed))


def algorithms(names: Iterable[str]) -> str:
    """Name and cite community detection. Any other name is that of the user's function."""
    return spelled([_ALGORITHMS.get(name, f'the function "{name}"') for name in names])


def algorithm(stored: Stored) -> str:
    """Name the algorithm of a result, and its objective unless that is the usual one."""
    objective = " and the constant Potts model" if stored.params.get("objective") == "cpm" else ""
    return algorithms([stored.params.get("algorithm", "leiden")]) + objective


def resolutions(values: Any) -> str:
    """Give one resolution, or the number and the range of several."""
    values = np.unique(values)
    if len(values) == 1:
        return f"resolution {values[0]:.3g}"
    return f"{len(values)} resolutions from {values[0]:.3g} to {values[-1]:.3g}"


def subsamples(count: int, fraction: float) -> str:
    """Give their number and their size."""
    return f"{counted(int(count), 'random subsample')} of {100 * fraction:.3g}% of the cells"


def coordinates(stored: Stored) -> str:
    """Say in which coordinates a result measured distances."""
    name, width = stored.params.get("use_rep"), stored["n_dimensions"] or "the"
    genes = f" of {stored['n_pca_genes']:,} genes" if stored["n_pca_genes"] else ""
    if stored["is_pca"]:
        return f"{width} principal components{genes}"
    if genes:
        return f"{width} dimensions of an embedding{genes}"
    return "the measured values" if name in (None, "X") else f'{width} dimensions of "{name}"'


def distances(stored: Stored) -> str:
    """Name the metric, or several, and the coordinates."""
    if (metrics := stored.listed("metric")) == ["precomputed"]:
        return "precomputed distances"
    return f"{spelled(metrics)} distances in {coordinates(stored)}"


def graph_of(kind: str, n_neighbors: int | None) -> str:
    """Describe a graph, as far as it is known."""
    return f"a graph of {_KINDS[kind]} (k = {n_neighbors})" if n_neighbors else "a precomputed graph"


def stored_graph(stored: Stored) -> str:
    """Describe the graph that a result has followed."""
    return graph_of(stored["graph_kind"], stored["graph_neighbors"])


def graph(stored: Stored) -> str:
    """Describe the graph, and the distances if any were measured."""
    params = stored.params
    own = (
        graph_of(params["kind"], params["n_neighbors"]) if params.get("n_neighbors") else stored_graph(stored)
    )
    has_coordinates = stored["n_dimensions"] or params.get("use_rep") is not None
    return f"{own} and {distances(stored)}" if has_coordinates else own


def hplus(stored: Stored) -> str:
    """Name the score, and any penalty."""
    penalty, score = stored.params.get("penalty"), f"discordance H+ ({papers.HPLUS.short})"
    if not penalty:
        return score
    return (
        f"{score}, penalised by dividing it by the {_SHARES[penalty]} of the shares of pairs within and "
        "between clusters,"
    )
