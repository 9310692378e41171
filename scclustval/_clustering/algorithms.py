"""Leiden, Louvain, Louvain with multilevel refinement, and smart local moving."""

import gc
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.jit import awaits_compilation, kernel, uint64
from .._runs.threads import Threads
from . import steps
from .steps import Graph, Parts, Problem, Scratch, Workspace, build_problem, new_parts, new_scratch

_OPENING_BYTES = 2**28


@kernel
def split_and_merge(
    graph: Graph,
    penalty: float,
    clusters: np.ndarray,
    node_of_cell: np.ndarray,
    parts: Parts,
    rooms: tuple[Graph, Graph],
    scratch: Scratch,
    splits_by_moving: bool | None,
    moved: bool,
) -> None:
    """Split the clusters, merge each part into a node, move those, and repeat: Leiden and SLM.

    `moved` tells whether the moves before this changed anything.
    `splits_by_moving` is True or None, so that numba compiles only the branch that is taken.
    """
    free, taken = rooms
    while True:
        n_nodes = len(graph.masses)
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
        moved = _move_nodes(graph, penalty, clusters, scratch)


@kernel
def _move_nodes(graph: Graph, penalty: float, clusters: np.ndarray, scratch: Scratch) -> bool:
    return steps.move_nodes(graph, penalty, clusters, scratch)


@kernel
def _renumber(labels: np.ndarray, scratch: Scratch) -> int:
    return steps.renumber(labels, len(labels), scratch.spare)


@kernel
def _aggregate(graph: Graph, parts: np.ndarray, n_parts: int, room: Graph, scratch: Scratch) -> None:
    steps.aggregate(graph, parts, n_parts, room, scratch)


class _Opening(NamedTuple):
    clusters: np.ndarray
    random_state: np.ndarray
    moved: bool


class Openings:
    """The first moves of runs on one graph. They take half of a run, and are the same in all algorithms."""

    def __init__(self) -> None:
        self._known: dict[tuple[float, int], _Opening] = {}

    def move_nodes(self, run: "Optimiser", graph: Graph, seed: int, clusters: np.ndarray) -> bool:
        """Move the nodes from singletons, or repeat what that gave."""
        if known := self._known.get((run.penalty, seed)):
            clusters[:], run.scratch.random_state[:] = known.clusters, known.random_state
            return known.moved
        moved = run.move_nodes(graph, clusters)
        if len(self._known) * clusters.nbytes < _OPENING_BYTES:
            self._known[run.penalty, seed] = _Opening(clusters.copy(), run.scratch.random_state.copy(), moved)
        return moved


class Optimiser:
    """One run's penalty, random generator and memory. An iteration follows a first round of moves."""

    def __init__(self, n_nodes: int, penalty: float, seed: int, workspace: Workspace) -> None:
        self.penalty, self.scratch, self.workspace = penalty, new_scratch(n_nodes, seed), workspace

    def move_nodes(self, graph: Graph, clusters: np.ndarray) -> bool:
        """Move nodes to their best cluster, and tell whether any moved."""
        return _move_nodes(graph, self.penalty, clusters, self.scratch)

    def split_and_merge(
        self, graph: Graph, clusters: np.ndarray, moved: bool, *, by_moving: bool
    ) -> np.ndarray:
        """Do an iteration of Leiden, or of smart local moving."""
        found, parts = singletons(graph), new_parts(graph.n_nodes)
        rooms = self.workspace.room(0, graph), self.workspace.room(1, graph)
        split_and_merge(
            graph, self.penalty, clusters, found, parts, rooms, self.scratch, by_moving or None, moved
        )
        return found

    def louvain(self, graph: Graph, clusters: np.ndarray, *, refined: bool, level: int = 0) -> np.ndarray:
        """Merge each cluster into a node, move those, and repeat. If `refined`, also move on the way back."""
        if _renumber(clusters, self.scratch) == graph.n_nodes:
            return clusters
        merged = self.aggregate(graph, clusters, level)
        self.move_nodes(merged, coarser := singletons(merged))
        clusters = self.louvain(merged, coarser, refined=refined, level=level + 1)[clusters]
        if refined:
            self.move_nodes(graph, clusters)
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


ALGORITHMS: dict[str, Callable[[Optimiser, Graph, np.ndarray, bool], np.ndarray]] = {
    "leiden": lambda run, graph, clusters, moved: run.split_and_merge(
        graph, clusters, moved, by_moving=False
    ),
    "louvain": lambda run, graph, clusters, _: run.louvain(graph, clusters, refined=False),
    "louvain_refined": lambda run, graph, clusters, _: run.louvain(graph, clusters, refined=True),
    "slm": lambda run, graph, clusters, moved: run.split_and_merge(graph, clusters, moved, by_moving=True),
}


def quality(problem: Problem, labels: np.ndarray, resolution: float) -> float:
    """Compute the objective over the total edge weight. For modularity that is the usual value."""
    graph, clusters = problem.graph, np.empty(len(labels), np.uint32)
    clusters[problem.node_of_cell] = labels
    inside = inner_weights(graph, clusters).sum() + problem.loop_weight
    charge = resolution * problem.penalty_per_resolution * (np.bincount(clusters, graph.masses) ** 2).sum()
    return float((inside - charge) / problem.total_weight)


def optimise(
    problem: Problem,
    algorithm: str,
    resolution: float,
    seed: int,
    n_iterations: int,
    workspace: Workspace,
    openings: Openings | None = None,
) -> np.ndarray:
    """Iterate an algorithm from singletons; with a negative count, until the quality stops rising."""
    graph = problem.graph
    optimiser = Optimiser(graph.n_nodes, resolution * problem.penalty_per_resolution, seed, workspace)
    clusters, best = singletons(graph), -np.inf
    for iteration in range(n_iterations) if n_iterations > 0 else count():
        if openings and iteration == 0:
            moved = openings.move_nodes(optimiser, graph, seed, clusters)
        else:
            moved = optimiser.move_nodes(graph, clusters)
        clusters = ALGORITHMS[algorithm](optimiser, graph, clusters, moved)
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


_compilers: list[subprocess.Popen[bytes]] = []


@contextmanager
def head_start(threads: Threads) -> Iterator[None]:
    """Let another process fill the cache. If that fails, this one compiles as usual."""
    if threads.count > 1 and awaits_compilation(split_and_merge):
        command = [sys.executable, "-P", "-c", f"from {__name__} import rehearse; rehearse()"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        _compilers.append(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))
    try:
        yield
    finally:
        while _compilers:
            with _compilers.pop() as compiler:
                compiler.kill()


def wait_for_kernels() -> None:
    """Do not start on what another process has nearly finished."""
    for compiler in _compilers:
        compiler.wait()


def rehearse() -> None:
    """Cluster two cells."""
    gc.disable()
    problem, workspace = build_problem(sparse.csr_matrix(1 - np.eye(2)), "modularity"), Workspace()
    labels = optimise(problem, "leiden", resolution=1.0, seed=0, n_iterations=1, workspace=workspace)
    contract(problem, labels, workspace)
