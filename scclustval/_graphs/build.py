"""From neighbours to a graph of any kind."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, get_args

from scipy import sparse

from .._core import checks
from .._errors import InputValueError
from .search import Neighbors
from .snn import monocle_graph, seurat_graph
from .umap import umap_graph

GraphKind: TypeAlias = Literal["umap", "snn", "snn_monocle", "knn"]
KINDS = get_args(GraphKind)


class Built(NamedTuple):
    """A symmetric graph, and the SNN cut-off that was applied, if any."""

    adjacency: sparse.csr_matrix
    prune: float | None = None


@dataclass(frozen=True)
class Recipe:
    """How to build a graph from neighbours."""

    n_neighbors: int = 15
    kind: GraphKind = "umap"
    prune: float | str = "auto"
    min_prune: float = 0.0  # "auto" starts from this, and then adds no further component

    def __post_init__(self) -> None:
        checks.integer("n_neighbors", self.n_neighbors, minimum=2)
        checks.choice("kind", self.kind, KINDS)
        if self.prune != "auto":
            checks.proportion("prune", self.prune)

    def build(self, neighbors: Neighbors) -> Built:
        """Build from a search for at least `n_neighbors`."""
        neighbors = neighbors.nearest(self.n_neighbors)
        if self.kind == "umap":
            built = Built(umap_graph(neighbors))
        elif self.kind == "knn":
            directed = neighbors.matrix()
            built = Built(directed.maximum(directed.T))
        else:
            build = seurat_graph if self.kind == "snn" else monocle_graph
            built = Built(*build(neighbors, self.prune, self.min_prune))
        if built.adjacency.nnz == 0:
            raise InputValueError(
                f"The {self.kind} graph has no edges. Lower `prune`, or raise `n_neighbors`."
            )
        built.adjacency.sort_indices()
        return built
