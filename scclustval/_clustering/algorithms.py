"""Leiden, Louvain, Louvain with multilevel refinement, and smart local moving."""

from collections.abc import Callable
from itertools import count

import numpy as np

from . import steps
from .graph import Graph, Problem


class Optimiser:
    """One run's random generator and scratch space, and the steps that use them."""

    def __init__(self, n_nodes: int, penalty: float, seed: int) -> None:
        self.penalty = penalty
        self.state = np.random.SeedSequence(seed).generate_state(1, np.uint64)
        self.links = steps.Links(np.zeros(n_nodes), np.empty(n_nodes + 1, np.uint32))

    def random_order(self, graph: Graph) -> np.ndarray:
        """Shuffle the nodes."""
        order = np.empty(graph.n_nodes, np.uint32)
        steps.shuffle(order, self.state)
        return order

    def move_nodes(self, graph: Graph, clusters: np.ndarray) -> bool:
        """Improve `clusters` in place by moving single nodes, and tell whether any moved."""
        n = graph.n_nodes
        masses, sizes = np.bincount(clusters, graph.masses, n), np.bincount(clusters, minlength=n)
        queue, queued, unused = self.random_order(graph), np.ones(n, bool), np.empty(n, np.uint32)
        return steps.move_nodes(
            graph, self.penalty, clusters, masses, sizes, queue, queued, unused, self.links
        )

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
        inner, parts = _room_for(graph, graph.masses), singletons(graph)
        steps.drop_outer_edges(graph, clusters, inner)
        self.move_nodes(inner, parts)
        return parts

    def aggregate(self, graph: Graph, parts: np.ndarray) -> Graph:
        """Merge each part, numbered from 0, into one node."""
        ends = np.cumsum(np.bincount(parts))
        merged = _room_for(graph, np.zeros(len(ends)))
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
    steps.weigh_inner_edges(graph, clusters, inner)
    return inner


def _room_for(graph: Graph, masses: np.ndarray) -> Graph:
    room = len(graph.neighbors) + 1  # the kernels write one slot ahead
    starts = np.empty(len(masses) + 1, np.uint32)
    return Graph(starts, np.empty(room, np.uint32), np.empty(room, np.float32), masses)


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


def quality(problem: Problem, clusters: np.ndarray, resolution: float) -> float:
    """Compute the objective over the total edge weight. For modularity that is the usual value."""
    graph = problem.graph
    inside = inner_weights(graph, clusters).sum() + problem.loop_weight
    charge = resolution * problem.penalty_per_resolution * (np.bincount(clusters, graph.masses) ** 2).sum()
    return float((inside - charge) / problem.total_weight)


def optimise(problem: Problem, algorithm: str, resolution: float, seed: int, n_iterations: int) -> np.ndarray:
    """Iterate an algorithm from singletons; with a negative count, until the quality stops rising."""
    graph = problem.graph
    optimiser = Optimiser(graph.n_nodes, resolution * problem.penalty_per_resolution, seed)
    clusters, best = singletons(graph), -np.inf
    for _ in range(n_iterations) if n_iterations > 0 else count():
        clusters = ALGORITHMS[algorithm](optimiser, graph, clusters)
        if n_iterations < 0:
            previous, best = best, quality(problem, clusters, resolution)
            if best <= previous + 1e-12:
                break
    return clusters
