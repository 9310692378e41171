"""Leiden, Louvain, Louvain with multilevel refinement, and smart local moving."""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy import sparse

from .._core.jit import awaits_compilation, kernel, uint64
from .._runs.threads import Threads
from . import steps
from .steps import Graph, GraphWorkspace, Parts, Problem, Scratch, build_problem, new_parts, new_scratch

AlgorithmName: TypeAlias = Literal["leiden", "louvain", "louvain_refined", "slm"]
ALGORITHMS = get_args(AlgorithmName)

_OPENING_BYTES = 2**28

_compilers: list[subprocess.Popen[bytes]] = []


class Openings:
    """The first moves of runs on one graph. They take half of a run, and are the same in all algorithms.

    Without them, `tl.method_stability` of 2,700 cells is 27% slower.
    """

    def __init__(self) -> None:
        self._known: dict[tuple[float, int], tuple[np.ndarray, np.ndarray, bool]] = {}

    def move_nodes(
        self, graph: Graph, penalty: float, clusters: np.ndarray, scratch: Scratch, seed: int
    ) -> bool:
        """Move the nodes from singletons, or repeat what that did to the clusters and the random state."""
        if (penalty, seed) in self._known:
            clusters[:], scratch.random_state[:], moved = self._known[penalty, seed]
            return moved
        moved = _move_nodes(graph, penalty, clusters, scratch)
        if len(self._known) * clusters.nbytes < _OPENING_BYTES:
            self._known[penalty, seed] = clusters.copy(), scratch.random_state.copy(), moved
        return moved


def optimise(
    problem: Problem,
    algorithm: str,
    resolution: float,
    seed: int,
    n_iterations: int,
    workspace: GraphWorkspace,
    openings: Openings | None = None,
) -> np.ndarray:
    """Iterate an algorithm from singletons; with a negative count, until the quality stops rising."""
    graph = problem.graph
    penalty = resolution * problem.penalty_per_resolution
    scratch = new_scratch(graph.n_nodes, seed)
    clusters = _singletons(graph)
    best_quality = -np.inf
    for iteration in range(n_iterations) if n_iterations > 0 else count():
        if openings and iteration == 0:
            moved = openings.move_nodes(graph, penalty, clusters, scratch, seed)
        else:
            moved = _move_nodes(graph, penalty, clusters, scratch)

        if algorithm in ("leiden", "slm"):
            merged, parts = _singletons(graph), new_parts(graph.n_nodes)
            rooms = workspace.room(0, graph), workspace.room(1, graph)
            splits_by_moving = True if algorithm == "slm" else None
            split_and_merge(graph, penalty, clusters, merged, parts, rooms, scratch, splits_by_moving, moved)
            clusters = merged
        else:
            clusters = _louvain(graph, penalty, clusters, scratch, workspace, algorithm == "louvain_refined")

        if n_iterations < 0:
            new_quality = quality(problem, clusters[problem.node_of_cell], resolution)
            if new_quality <= best_quality + 1e-12:
                break
            best_quality = new_quality
    return clusters[problem.node_of_cell]


def quality(problem: Problem, labels: np.ndarray, resolution: float) -> float:
    """Compute the objective over the total edge weight. For modularity that is the usual value."""
    graph = problem.graph
    clusters = np.empty(len(labels), np.uint32)
    clusters[problem.node_of_cell] = labels
    inner_weights = np.empty(graph.n_nodes)
    steps.weigh_inner_edges(graph, clusters, np.zeros(graph.n_nodes), inner_weights)
    inside = inner_weights.sum() + problem.loop_weight
    charge = resolution * problem.penalty_per_resolution * (np.bincount(clusters, graph.masses) ** 2).sum()
    return float((inside - charge) / problem.total_weight)


def contract(problem: Problem, labels: np.ndarray, workspace: GraphWorkspace) -> Problem:
    """Pose the same problem with each cluster of `labels`, numbered from 0, as a single cell."""
    parts = np.empty(len(labels), np.uint32)
    parts[problem.node_of_cell] = labels
    merged = _merge(problem.graph, parts, workspace.room(0, problem.graph), new_scratch(len(parts), seed=0))
    graph = Graph(*(array.copy() for array in merged))
    inside = problem.total_weight - float(graph.weights.sum(dtype=np.float64))
    return problem._replace(graph=graph, loop_weight=inside, node_of_cell=np.arange(graph.n_nodes))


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
    """Cluster two cells, which compiles all that Leiden needs."""
    gc.disable()
    problem = build_problem(sparse.csr_matrix(1 - np.eye(2)), "modularity")
    workspace = GraphWorkspace()
    labels = optimise(problem, "leiden", resolution=1.0, seed=0, n_iterations=1, workspace=workspace)
    contract(problem, labels, workspace)


def _singletons(graph: Graph) -> np.ndarray:
    return np.arange(graph.n_nodes, dtype=np.uint32)


def _louvain(
    graph: Graph,
    penalty: float,
    clusters: np.ndarray,
    scratch: Scratch,
    workspace: GraphWorkspace,
    refined: bool,
    level: int = 0,
) -> np.ndarray:
    """Merge each cluster into a node, move those, and repeat. If `refined`, also move on the way back."""
    if _renumber(clusters, scratch) == graph.n_nodes:
        return clusters
    merged = _merge(graph, clusters, workspace.room(level, graph), scratch)
    coarser = _singletons(merged)
    _move_nodes(merged, penalty, coarser, scratch)
    clusters = _louvain(merged, penalty, coarser, scratch, workspace, refined, level + 1)[clusters]
    if refined:
        _move_nodes(graph, penalty, clusters, scratch)
    return clusters


def _merge(graph: Graph, parts: np.ndarray, room: Graph, scratch: Scratch) -> Graph:
    """Merge each part, numbered from 0, into one node. The result lasts until the room is used again."""
    n_parts = int(parts.max()) + 1
    _aggregate(graph, parts, n_parts, room, scratch)
    n_edges = room.starts[n_parts]
    return Graph(
        room.starts[: n_parts + 1], room.neighbors[:n_edges], room.weights[:n_edges], room.masses[:n_parts]
    )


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


# Python cannot call a subroutine, so these three wrap those that it needs.
@kernel
def _move_nodes(graph: Graph, penalty: float, clusters: np.ndarray, scratch: Scratch) -> bool:
    return steps.move_nodes(graph, penalty, clusters, scratch)


@kernel
def _renumber(labels: np.ndarray, scratch: Scratch) -> int:
    return steps.renumber(labels, len(labels), scratch.spare)


@kernel
def _aggregate(graph: Graph, parts: np.ndarray, n_parts: int, room: Graph, scratch: Scratch) -> None:
    steps.aggregate(graph, parts, n_parts, room, scratch)
