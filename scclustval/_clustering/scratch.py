"""The memory that a run's kernels work in, since they allocate nothing."""

import threading
from typing import NamedTuple

import numpy as np

from .graph import Graph


class Scratch(NamedTuple):
    """A run's random state, and arrays with a slot for each node or cluster of its largest graph."""

    random_state: np.ndarray
    order: np.ndarray  # the nodes, in the order of their visits
    pending: np.ndarray  # by node: waits for a visit, or for a part to join
    leads: np.ndarray  # by node: at least how much more edge weight it has to its cluster than to any other
    masses: np.ndarray  # by cluster
    sizes: np.ndarray  # by cluster
    weight_to: np.ndarray  # by cluster, from the node in hand; all zero between uses
    linked: np.ndarray  # the clusters that the node in hand has edges to
    spare: np.ndarray  # node or cluster numbers that a step keeps for itself


class Parts(NamedTuple):
    """The parts that clusters are split into."""

    of_node: np.ndarray
    masses: np.ndarray
    cuts: np.ndarray  # the edge weight to the rest of the part's cluster


def new_scratch(n_nodes: int, seed: int) -> Scratch:
    """Make room for a run, and seed it."""
    return Scratch(
        random_state=np.random.SeedSequence(seed).generate_state(1, np.uint64),
        order=np.empty(n_nodes, np.uint32),
        pending=np.empty(n_nodes, bool),
        leads=np.empty(n_nodes),
        masses=np.empty(n_nodes),
        sizes=np.empty(n_nodes, np.uint32),
        weight_to=np.zeros(n_nodes),
        linked=np.empty(n_nodes + 1, np.uint32),
        spare=np.empty(n_nodes, np.uint32),
    )


def new_parts(n_nodes: int) -> Parts:
    """Make room to split the clusters of a graph."""
    return Parts(np.empty(n_nodes, np.uint32), np.empty(n_nodes), np.empty(n_nodes))


class Workspace(threading.local):
    """Each thread's room for merged graphs, kept between runs. Fresh pages cost a seventh of a large run."""

    def __init__(self) -> None:
        self._rooms: dict[int, Graph] = {}

    def room(self, number: int, source: Graph) -> Graph:
        """Provide an unfilled graph at least as large as `source`, in place of the last of this number."""
        n_nodes, n_edges = source.n_nodes, int(source.starts[source.n_nodes])
        room = self._rooms.get(number)
        if room is None or room.n_nodes < n_nodes or len(room.neighbors) <= n_edges:
            n_nodes, n_edges = n_nodes + n_nodes // 8, n_edges + n_edges // 8
            room = self._rooms[number] = Graph(
                starts=np.empty(n_nodes + 1, np.uint32),
                neighbors=np.empty(n_edges + 1, np.uint32),  # the kernels write one slot ahead
                weights=np.empty(n_edges + 1, np.float32),
                masses=np.empty(n_nodes),
            )
        return room
