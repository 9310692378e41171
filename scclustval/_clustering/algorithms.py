"""Leiden, Louvain, Louvain with multilevel refinement, and smart local moving."""

import threading
from collections.abc import Callable
from itertools import count

import numpy as np

from . import steps
from .graph import LARGE_GRAPH, Graph, Problem

_BLOCK_NODES = 2**12


class Workspace(threading.local):
    """Each thread's room for the graphs of each level. Fresh pages cost a seventh of a large run."""

    def __init__(self) -> None:
        self._edges: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def room(self, level: int, source: Graph, masses: np.ndarray) -> Graph:
        """Provide an unfilled graph with room for the edges of `source`, in place of the level's last."""
        size = len(source.neighbors) + 1  # the kernels write one slot ahead
        if level not in self._edges or len(self._edges[level][0]) < size:
            self._edges[level] = np.empty(size + size // 8, np.uint32), np.empty(size + size // 8, np.float32)
        neighbors, weights = self._edges[level]
        return Graph(np.empty(len(masses) + 1, np.uint32), neighbors[:size], weights[:size], masses)


class Optimiser:
    """One run's random generator and scratch space, and the steps that use them."""

    def __init__(self, n_nodes: int, penalty: float, seed: int, workspace: Workspace) -> None:
        self.penalty, self.workspace, self.level = penalty, workspace, 0
        self.state = np.random.SeedSequence(seed).generate_state(1, np.uint64)
        self.links = steps.Links(np.zeros(n_nodes), np.empty(n_nodes + 1, np.uint32))

    def random_order(self, graph: Graph) -> np.ndarray:
        """Shuffle the nodes; on a large graph block by block, so that the work in hand stays in cache."""
        order = np.empty(graph.n_nodes, np.uint32)
        steps.shuffle(order, self.state)
        if graph.n_nodes <= LARGE_GRAPH:
            return order
        turns = np.empty(-(-graph.n_nodes // _BLOCK_NODES), np.uint32)
        steps.shuffle(turns, self.state)
        return order[
            np.argsort(turns.astype(np.min_scalar_type(len(turns)))[order // _BLOCK_NODES], kind="stable")
        ]

    def move_nodes(self, graph: Graph, clusters: np.ndarray) -> bool:
        """Improve `clusters` in place by moving single nodes, and tell whether any moved."""
        n = graph.n_nodes
        totals = steps.Clusters(
            clusters, np.bincount(clusters, graph.masses, n), np.bincount(clusters, minlength=n)
        )
        queue = steps.Queue(self.random_order(graph), np.ones(n, bool), np.full(n, -np.inf))
        return steps.move_nodes(graph, self.penalty, totals, queue, np.empty(n, np.uint32), self.links)

    def refine(self, graph: Graph, clusters: np.ndarray) -> np.ndarray:
        """Split clusters into connected parts, as Leiden does."""
        parts, cuts = singletons(graph), inner_weights(graph, clusters)
        steps.refine(
            graph, self.penalty, clusters, np.bincount(clusters, graph.masses), self.random_order(graph),
            parts, graph.masses.copy(), cuts, np.ones(graph.n_nodes, bool), self.links,
        )  # fmt: skip
        return parts

    def move_within(self, graph: Graph, clusters: np.ndarray) -> np.ndarray:
        """Split clusters by moving nodes inside each one, as smart local moving does."""
        inner, parts = self.workspace.room(0, graph, graph.masses), singletons(graph)
        steps.drop_outer_edges(graph, clusters, inner)
        self.move_nodes(inner, parts)
        return parts

    def aggregate(self, graph: Graph, parts: np.ndarray) -> Graph:
        """Merge each part, numbered from 0, into one node."""
        ends = np.cumsum(np.bincount(parts))
        self.level += 1
        merged = self.workspace.room(self.level, graph, np.zeros(len(ends)))
        steps.aggregate(graph, parts, ends, np.empty_like(parts), self.links, merged)
        n_edges = merged.starts[-1]
        return merged._replace(neighbors=merged.neighbors[:n_edges], weights=merged.weights[:n_edges])


def singletons(graph: Graph) -> np.ndarray:
    """Put each node in a cluster of its own."""
    return np.arange(graph.n_nodes, dtype=np.uint32)


def renumber(labels: np.ndarray) -> int:
    """Renumber labels from 0, in place, and count them."""
    return steps.renumber(labels, np.zeros_like(labels))


def inner_weights(graph: Graph, clusters: np.ndarray) -> np.ndarray:
    """Sum the weight from each node to the rest of its cluster."""
    inner = np.empty(graph.n_nodes)
    steps.weigh_inner_edges(graph, clusters, np.zeros(graph.n_nodes, np.float32), inner)
    return inner


def louvain(optimiser: Optimiser, graph: Graph, clusters: np.ndarray, *, refined: bool = False) -> np.ndarray:
    """Move nodes, merge each cluster into a node, and repeat. If `refined`, move again on the way back."""
    optimiser.move_nodes(graph, clusters)
    if renumber(clusters) == graph.n_nodes:
        return clusters
    merged = optimiser.aggregate(graph, clusters)
    clusters = louvain(optimiser, merged, singletons(merged), refined=refined)[clusters]
    if refined:
        optimiser.move_nodes(graph, clusters)
    return clusters


def split_and_merge(
    optimiser: Optimiser,
    graph: Graph,
    clusters: np.ndarray,
    split: Callable[[Graph, np.ndarray], np.ndarray],
) -> np.ndarray:
    """Move nodes, split the clusters, merge each part into a node, and repeat: Leiden and SLM."""
    node_of_cell = singletons(graph)
    while True:
        moved = optimiser.move_nodes(graph, clusters)
        if renumber(clusters) == graph.n_nodes:
            return node_of_cell
        parts = split(graph, clusters)
        if renumber(parts) < graph.n_nodes:
            graph = optimiser.aggregate(graph, parts)
            cluster_of_part = np.empty(graph.n_nodes, np.uint32)
            cluster_of_part[parts] = clusters
            clusters, node_of_cell = cluster_of_part, parts[node_of_cell]
        elif not moved:  # only ties hold the clusters together
            return node_of_cell


ALGORITHMS: dict[str, Callable[[Optimiser, Graph, np.ndarray], np.ndarray]] = {
    "leiden": lambda run, graph, clusters: split_and_merge(run, graph, clusters, run.refine),
    "louvain": louvain,
    "louvain_refined": lambda run, graph, clusters: louvain(run, graph, clusters, refined=True),
    "slm": lambda run, graph, clusters: split_and_merge(run, graph, clusters, run.move_within),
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
        optimiser.level = 0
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
    merged = Optimiser(len(parts), 0.0, 0, workspace).aggregate(problem.graph, parts)
    graph = merged._replace(neighbors=merged.neighbors.copy(), weights=merged.weights.copy())
    inside = problem.total_weight - float(graph.weights.sum(dtype=np.float64))
    return problem._replace(graph=graph, loop_weight=inside, node_of_cell=np.arange(graph.n_nodes))
