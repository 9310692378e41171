"""Stored parameters in the words of a paper."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._anndata import Stored
from .._core import counted, spelled
from . import _citations as papers

ECC = f"element-centric consistency ({papers.ELEMENT_CENTRIC.short}; {papers.CLUSTASSESS.short})"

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
    name, width = stored.params.get("use_rep"), stored.params.get("n_pcs")
    if name is None:
        return "a principal component analysis"
    if name == "X":
        return "the measured values"
    if not width and name in stored.adata.obsm:
        width = stored.adata.obsm[name].shape[1]
    if "genes" in stored.entry and (function := stored.params.get("embedding")):
        return f'the {width} dimensions that the function "{function}" gave'
    if "genes" in stored.entry:
        return f"{width} principal components of {len(stored['genes']):,} genes"
    size = f"{width} " if width else "the "
    return f"{size}principal components" if name.endswith("pca") else f'{size}dimensions of "{name}"'


def graph(stored: Stored) -> str:
    """Describe the graph and the distances."""
    params = stored.params
    if stored["function"] == "tl.stability" and params.get("use_rep") is None and params.get("n_pcs") is None:
        return "a precomputed graph"
    distances = f"{params['metric']} distances in {coordinates(stored)}"
    if params["n_neighbors"] is None:
        return f"a precomputed graph and {distances}"
    kind = "shared nearest neighbours" if params["kind"].startswith("snn") else "nearest neighbours"
    return f"a graph of {kind} (k = {params['n_neighbors']}) and {distances}"
