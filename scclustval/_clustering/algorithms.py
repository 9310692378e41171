"""Leiden, Louvain, Louvain with multilevel refinement, and smart local moving."""

from collections.abc import Callable
from itertools import count

import numpy as np

from .._core import kernel, uint64
from . import steps
from .graph import Graph, Problem
from .scratch import Parts, Scratch, Workspace, new_parts, new_scratch


@kernel
def _split_and_merge(
    graph: Graph,
    penalty: float,
    clusters: np.ndarray,
    node_of_cell: np.ndarray,
    parts: Parts,
    rooms: tuple[Graph, Graph],
    scratch: Scratch,
    splits_by_moving: bool | None,
) -> None:
    """Move nodes, split the clusters, merge each part into a node, and repeat: Leiden and SLM.

    `splits_by_moving` is True or None, so that numba compiles only the branch that is taken.
    """
    free, taken = rooms
    while True:
        n_nodes = len(graph.masses)
        moved = steps.move_nodes(graph, penalty, clusters, scratch)
        if steps.renumber(clusters, n_nodes, scratch.spare) == n_nodes:
            return
        if splits_by_moving is None:
            steps.refine(graph, penalty, clusters, parts, scratch)
        else:
            steps.move_within(graph, penalty, clusters, parts.of_node, free, scratch)
        n_parts = steps.renumber(parts.of_node, n_nodes, scratch.spare)
        if n_parts < n_nodes:
            graph = steps.aggregate(graph, parts.of_node, n_parts, free, scratch)
            free, taken = taken, free
            for node in range(uint64(n_nodes)):  # no part has a higher number than its nodes
                clusters[parts.of_node[node]] = clusters[node]
            for cell in range(uint64(len(node_of_cell))):
                node_of_cell[cell] = parts.of_node[node_of_cell[cell]]
        elif not moved:  # only ties hold the clusters together
            return


@kernel
def _move_nodes(graph: Graph, penalty: float, clusters: np.ndarray, scratch: Scratch) -> None:
    steps.move_nodes(graph, penalty, clusters, scratch)


@kernel
def _renumber(labels: np.ndarray, scratch: Scratch) -> int:
    return steps.renumber(labels, len(labels), scratch.spare)


@kernel
def _aggregate(graph: Graph, parts: np.ndarray, n_parts: int, room: Graph, scratch: Scratch) -> None:
    steps.aggregate(graph, parts, n_parts, room, scratch)


class Optimiser:
    """One run's penalty, random generator and memory. An iteration starts from the clusters it gets."""

    def __init__(self, n_nodes: int, penalty: float, seed: int, workspace: Workspace) -> None:
        self.penalty, self.scratch, self.workspace = penalty, new_scratch(n_nodes, seed), workspace

    def split_and_merge(self, graph: Graph, clusters: np.ndarray, *, by_moving: bool) -> np.ndarray:
        """Do an iteration of Leiden, or of smart local moving."""
        found, parts = singletons(graph), new_parts(graph.n_nodes)
        rooms = self.workspace.room(0, graph), self.workspace.room(1, graph)
        _split_and_merge(graph, self.penalty, clusters, found, parts, rooms, self.scratch, by_moving or None)
        return found

    def louvain(self, graph: Graph, clusters: np.ndarray, *, refined: bool, level: int = 0) -> np.ndarray:
        """Move nodes, merge each cluster into a node, and repeat. If `refined`, also move on the way back."""
        _move_nodes(graph, self.penalty, clusters, self.scratch)
        if _renumber(clusters, self.scratch) == graph.n_nodes:
            return clusters
        merged = self.aggregate(graph, clusters, level)
        clusters = self.louvain(merged, singletons(merged), refined=refined, level=level + 1)[clusters]
        if refined:
            _move_nodes(graph, self.penalty, clusters, self.scratch)
        return clusters

    def aggregate(self, graph: Graph, parts: np.ndarray, level: int) -> Graph:
        """Merge each part, numbered from 0, into one node. The result lasts until the level is used again."""
        n_parts, room = int(parts.max()) + 1, self.workspace.room(level, graph)
        _aggregate(graph, parts, n_parts, room, self.scratch)
        n_edges = room.starts[n_parts]
        return Graph(
            room.starts[: n_parts + 1],
            room.neighbors[:n_edges],
            room.weights[:n_edges],
            room.masses[:n_parts],
        )


def singletons(graph: Graph) -> np.ndarray:
    """Put each node in a cluster of its own."""
    return np.arange(graph.n_nodes, dtype=np.uint32)


def inner_weights(graph: Graph, clusters: np.ndarray) -> np.ndarray:
    """Sum the weight from each node to the rest of its cluster."""
    inner = np.empty(graph.n_nodes)
    steps.weigh_inner_edges(graph, clusters, np.zeros(graph.n_nodes), inner)
    return inner


ALGORITHMS: dict[str, Callable[[Optimiser, Graph, np.ndarray], np.ndarray]] = {
    "leiden": lambda run, graph, clusters: run.split_and_merge(graph, clusters, by_moving=False),
    "louvain": lambda run, graph, clusters: run.louvain(graph, clusters, refined=False),
    "louvain_refined": lambda run, graph, clusters: run.louvain(graph, clusters, refined=True),
    "slm": lambda run, graph, clusters: run.split_and_merge(graph, clusters, by_moving=True),
}


def quality(problem: Problem, labels: np.ndarray, resolution: float) -> float:
    """Compute the objective over the total edge weight. For modularity that is the usual value."""
    graph, clusters = problem.graph, np.empty(len(labels), np.uint32)
    clusters[problem.node_of_cell] = labels
    inside = inner_weights(graph, clusters).sum() + problem.loop_weight
    charge = resolution * problem.penalty_per_resolution * (np.bincount(clusters, graph.masses) ** 2).sum()
    return float((inside - charge) / problem.total_weight)


def optimise(
    problem: Problem, algorithm: str, resolution: float, seed: int, n_iterations: int, workspace: Workspace
) -> np.ndarray:
    """Iterate an algorithm from singletons; with a negative count, until the quality stops rising."""
    graph = problem.graph
    optimiser = Optimiser(graph.n_nodes, resolution * problem.penalty_per_resolution, seed, workspace)
    clusters, best = singletons(graph), -np.inf
    for _ in range(n_iterations) if n_iterations > 0 else count():
        clusters = ALGORITHMS[algorithm](optimiser, graph, clusters)
        if n_iterations < 0:
            previous, best = best, quality(problem, clusters[problem.node_of_cell], resolution)
            if best <= previous + 1e-12:
                break
    return clusters[problem.node_of_cell]


def contract(problem: Problem, labels: np.ndarray, workspace: Workspace) -> Problem:
    """Pose the same problem with each cluster of `labels`, numbered from 0, as a single cell."""
    parts = np.empty(len(labels), np.uint32)
    parts[problem.node_of_cell] = labels
    merged = Optimiser(len(parts), 0.0, 0, workspace).aggregate(problem.graph, parts, level=0)
    graph = Graph(*(array.copy() for array in merged))
    inside = problem.total_weight - float(graph.weights.sum(dtype=np.float64))
    return problem._replace(graph=graph, loop_weight=inside, node_of_cell=np.arange(graph.n_nodes))
