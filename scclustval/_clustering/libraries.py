"""Leiden by igraph and by leidenalg, called as scanpy calls them. Both are slow to import."""

import random
import threading

import igraph
import leidenalg
import numpy as np
from scipy import sparse

_IGRAPH_GENERATOR = threading.Lock()  # igraph has one generator for each process


class _Generator:
    """NumPy's legacy stream behind the interface that igraph asks for, drawn from as in scanpy."""

    def __init__(self, seed: int) -> None:
        self._state = np.random.RandomState(seed)
        self.random, self.gauss = self._state.random, self._state.normal

    def getrandbits(self, n_bits: int) -> int:
        return int(self._state.tomaxint()) % (1 << n_bits)

    def randint(self, low: int, high: int) -> int:
        return self._state.randint(low, high + 1)


def build_graph(adjacency: sparse.csr_matrix, flavor: str) -> igraph.Graph:
    """Make an edge of every stored entry. So igraph gets each edge twice, and leidenalg once each way."""
    entries = adjacency.tocoo()
    graph = igraph.Graph(adjacency.shape[0], directed=flavor == "leidenalg")
    graph.add_edges(zip(entries.row.tolist(), entries.col.tolist(), strict=True))
    graph.es["weight"] = entries.data.tolist()
    return graph


def leiden(graph: igraph.Graph, objective: str, resolution: float, seed: int, n_iterations: int) -> list[int]:
    """Cluster a graph from `build_graph` with the library it was built for."""
    if graph.is_directed():
        kinds = {"cpm": leidenalg.CPMVertexPartition, "modularity": leidenalg.RBConfigurationVertexPartition}
        return leidenalg.find_partition(
            graph,
            kinds[objective],
            weights="weight",
            n_iterations=n_iterations,
            seed=seed,
            resolution_parameter=resolution,
        ).membership
    with _IGRAPH_GENERATOR:
        igraph.set_random_number_generator(_Generator(seed))
        try:
            return graph.community_leiden(
                objective, weights="weight", resolution=resolution, n_iterations=n_iterations
            ).membership
        finally:
            igraph.set_random_number_generator(random)
