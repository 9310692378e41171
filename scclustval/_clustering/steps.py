"""The compiled steps that Leiden, Louvain and smart local moving are made of.

Arrays may be longer than the graph in hand. Its size is that of its `masses`.
"""

import threading
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._core.jit import kernel, prefetch, subroutine, uint64
from .._errors import InputValueError

MAX_EDGES = 2**32 - 1
LARGE_GRAPH = 2**15  # nodes; above this, a run's arrays outgrow a core's cache

# A move must gain more than float32 rounding could fake. So quality truly rises, and moving ends.
_MIN_RELATIVE_GAIN = 1e-6
_BLOCK_NODES = 2**12


class Graph(NamedTuple):
    """An undirected graph in CSR form, with each edge stored both ways and no self-loops.

    Both objectives reward the edge weight inside a cluster and charge `penalty` times its squared
    mass. A node's mass is its strength for modularity, and its number of cells for CPM.
    Indices are unsigned, which spares numba a check for negative ones.
    """

    starts: np.ndarray  # uint32
    neighbors: np.ndarray  # uint32
    weights: np.ndarray  # float32, all above 0
    masses: np.ndarray  # float64

    @property
    def n_nodes(self) -> int:
        return len(self.masses)


class Problem(NamedTuple):
    """A graph with its objective."""

    graph: Graph
    penalty_per_resolution: float
    loop_weight: float
    total_weight: float
    node_of_cell: np.ndarray


def build_problem(adjacency: sparse.csr_matrix, objective: str) -> Problem:
    """Convert a checked adjacency matrix. An asymmetric one is averaged with its transpose."""
    scale = 2.0 ** -np.frexp(adjacency.data.max())[1]  # exact, and keeps any weights within float32
    symmetric = sparse.csr_matrix(
        ((adjacency.data * scale).astype(np.float32), adjacency.indices, adjacency.indptr), adjacency.shape
    )
    symmetric = symmetric + symmetric.T
    symmetric.data *= 0.5
    n_nodes = adjacency.shape[0]
    node_of_cell = np.arange(n_nodes, dtype=np.int32)
    if n_nodes > LARGE_GRAPH:  # give neighbours nearby numbers
        order = reverse_cuthill_mckee(symmetric, symmetric_mode=True)
        node_of_cell[order] = np.arange(n_nodes)
        symmetric = symmetric[order]
        symmetric = sparse.csr_matrix(
            (symmetric.data, node_of_cell[symmetric.indices], symmetric.indptr), symmetric.shape
        )
    strengths = symmetric @ np.ones(n_nodes)
    loops = symmetric.diagonal()
    if loops.any():
        symmetric = symmetric - sparse.diags(loops, format="csr")
    symmetric.eliminate_zeros()
    total = float(strengths.sum())
    masses, penalty = (strengths, 1 / total) if objective == "modularity" else (np.ones(n_nodes), scale)
    loop_weight = float(loops.sum(dtype=np.float64))
    if symmetric.nnz > MAX_EDGES:
        raise InputValueError(
            f"The graph has {symmetric.nnz:,} entries, over {MAX_EDGES:,}. Use fewer neighbours."
        )
    graph = Graph(
        symmetric.indptr.astype(np.uint32), symmetric.indices.astype(np.uint32), symmetric.data, masses
    )
    return Problem(graph, float(penalty), loop_weight, total, node_of_cell)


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


class GraphWorkspace(threading.local):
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


@subroutine
def _link(graph: Graph, first: int, degree: int, cluster_of: np.ndarray, scratch: Scratch) -> None:
    """List the cluster at the end of each of a node's edges, and sum the weight to each."""
    for link in range(degree):
        cluster = scratch.linked[link] = cluster_of[graph.neighbors[first + link]]
        scratch.weight_to[cluster] += graph.weights[first + link]


@subroutine
def _fetch_ahead(graph: Graph, order: np.ndarray, position: int) -> None:
    """Start loading the edges of nodes that come soon. In random order, each is a cache miss."""
    end = uint64(len(graph.masses) - 1)
    prefetch(graph.starts, order[min(position + uint64(12), end)])
    node = order[min(position + uint64(6), end)]
    first = graph.starts[node]
    prefetch(graph.masses, node)
    prefetch(graph.neighbors, first)
    prefetch(graph.neighbors, first + 16)
    prefetch(graph.weights, first)
    prefetch(graph.weights, first + 16)


@subroutine
def _shuffle(order: np.ndarray, length: int, state: np.ndarray) -> None:
    """Start `order` with a random permutation, from the SplitMix64 generator held in `state`."""
    counter = state[0]
    for position in range(length):
        counter += uint64(0x9E3779B97F4A7C15)
        bits = (counter ^ (counter >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
        other = ((bits >> uint64(32)) * (position + uint64(1))) >> uint64(32)
        order[position] = order[other]
        order[other] = position
    state[0] = counter


@subroutine
def _order_nodes(n_nodes: int, scratch: Scratch) -> None:
    """Shuffle the nodes; on a large graph block by block, so that the work in hand stays in cache."""
    if n_nodes <= LARGE_GRAPH:
        _shuffle(scratch.order, n_nodes, scratch.random_state)
        return
    n_blocks = uint64((n_nodes + uint64(_BLOCK_NODES - 1)) // uint64(_BLOCK_NODES))
    shuffled, slots = scratch.spare, scratch.linked
    _shuffle(shuffled, n_nodes, scratch.random_state)
    _shuffle(slots, n_blocks, scratch.random_state)
    short_turn = slots[n_blocks - uint64(1)]
    shortfall = n_blocks * uint64(_BLOCK_NODES) - n_nodes
    for block in range(n_blocks):  # from each block's turn to its first slot in the order
        slots[block] = slots[block] * uint64(_BLOCK_NODES) - shortfall * uint64(slots[block] > short_turn)
    for position in range(n_nodes):
        block = shuffled[position] // uint64(_BLOCK_NODES)
        scratch.order[slots[block]] = shuffled[position]
        slots[block] += 1


@subroutine
def _total_clusters(graph: Graph, clusters: np.ndarray, scratch: Scratch) -> None:
    """Sum each cluster's mass, and count its nodes."""
    for cluster in range(uint64(len(graph.masses))):
        scratch.masses[cluster], scratch.sizes[cluster] = 0.0, 0
    for node in range(uint64(len(graph.masses))):
        scratch.masses[clusters[node]] += graph.masses[node]
        scratch.sizes[clusters[node]] += 1


@subroutine
def _bound_leads(graph: Graph, clusters: np.ndarray, scratch: Scratch) -> None:
    """Set each node's edges inside its cluster against all its others. That is far cheaper than a visit."""
    is_inside = scratch.weight_to
    for node in range(uint64(len(graph.masses))):
        is_inside[clusters[node]] = 2
        lead = 0.0
        for edge in range(uint64(graph.starts[node]), uint64(graph.starts[node + uint64(1)])):
            lead += graph.weights[edge] * (is_inside[clusters[graph.neighbors[edge]]] - 1)
        is_inside[clusters[node]] = 0
        scratch.leads[node] = lead


@subroutine
def _choose(
    node: int, current: int, empty: int, charge: float, mass: float, degree: int, scratch: Scratch
) -> int:
    """Pick the best cluster for a linked node that is out of its own, and note the lead of one that stays."""
    kept, cost = scratch.weight_to[current], charge * scratch.masses[current]
    best, best_gain = current, kept - cost + _MIN_RELATIVE_GAIN * (kept + cost + charge * mass)
    if best_gain < 0 and scratch.sizes[current] > 1:
        best, best_gain = empty, 0.0
    scratch.weight_to[current] = 0.0
    heaviest = 0.0
    for link in range(degree):  # a cluster that is met again has no weight left, and so cannot win
        cluster = scratch.linked[link]
        weight = scratch.weight_to[cluster]
        scratch.weight_to[cluster] = 0.0
        heaviest = weight if weight > heaviest else heaviest
        gain = weight - charge * scratch.masses[cluster]
        if gain > best_gain:
            best, best_gain = cluster, gain
    scratch.leads[node] = kept - heaviest if best == current else -np.inf
    return best


@subroutine
def _wake_neighbors(
    graph: Graph, first: int, degree: int, left: int, joined: int, tail: int, scratch: Scratch
) -> tuple[int, int]:
    """Queue a moved node's neighbours outside its new cluster. Return the ring's tail, and how many woke."""
    n_woken = 0
    for link in range(degree):
        neighbor, cluster = graph.neighbors[first + link], scratch.linked[link]
        # Its own cluster gains the edge, or another does, which may have taken it from its own.
        change = 2 * (cluster == joined) - 1 - (cluster == left)
        scratch.leads[neighbor] += change * graph.weights[first + link]
        # No branch: the slot at `tail` is free as long as the moved node itself is out of the queue.
        wakes = (cluster != joined) & ~scratch.pending[neighbor]
        scratch.pending[neighbor] |= wakes
        scratch.order[tail] = neighbor
        n_woken += wakes
        tail += uint64(wakes)
        tail = tail if tail < uint64(len(graph.masses)) else uint64(0)
    return tail, n_woken


@subroutine
def move_nodes(graph: Graph, penalty: float, clusters: np.ndarray, scratch: Scratch) -> bool:
    """Move nodes to their best cluster, from a queue in a ring, and tell whether any moved."""
    n_nodes = uint64(len(graph.masses))
    _order_nodes(n_nodes, scratch)
    _total_clusters(graph, clusters, scratch)
    masses, sizes = scratch.masses, scratch.sizes
    unused, n_unused = scratch.spare, 0  # a stack of the empty clusters
    for number in range(n_nodes):
        scratch.pending[number] = True
        scratch.leads[number] = -np.inf
        unused[n_unused] = number
        n_unused += sizes[number] == 0
    if n_unused:
        _bound_leads(graph, clusters, scratch)
    head, tail = uint64(0), uint64(0)
    n_queued = len(graph.masses)
    moved = False
    while n_queued:
        _fetch_ahead(graph, scratch.order, head)
        node = scratch.order[head]
        head = head + uint64(1) if head + uint64(1) < n_nodes else uint64(0)
        n_queued -= 1
        scratch.pending[node] = False
        current, mass = clusters[node], graph.masses[node]
        masses[current] -= mass
        if scratch.leads[node] > penalty * mass * masses[current]:  # it stays for sure: half of all visits
            masses[current] += mass
            continue

        first = uint64(graph.starts[node])
        degree = graph.starts[node + uint64(1)] - first
        _link(graph, first, degree, clusters, scratch)
        best = _choose(node, current, unused[n_unused - 1], penalty * mass, mass, degree, scratch)
        masses[best] += mass
        if best == current:
            continue

        clusters[node] = best
        moved = True
        sizes[current] -= 1
        sizes[best] += 1
        n_unused -= sizes[best] == 1
        if sizes[current] == 0:
            masses[current] = 0.0
            unused[n_unused] = current
            n_unused += 1
        tail, n_woken = _wake_neighbors(graph, first, degree, current, best, tail, scratch)
        n_queued += n_woken
    return moved


@kernel
def weigh_inner_edges(graph: Graph, clusters: np.ndarray, is_inside: np.ndarray, inner: np.ndarray) -> None:
    """Sum the weight from each node to the rest of its cluster. `is_inside` is zeros, to spare a branch."""
    for node in range(uint64(len(graph.masses))):
        is_inside[clusters[node]] = 1
        total = 0.0
        for edge in range(uint64(graph.starts[node]), uint64(graph.starts[node + uint64(1)])):
            total += graph.weights[edge] * is_inside[clusters[graph.neighbors[edge]]]
        is_inside[clusters[node]] = 0
        inner[node] = total


@subroutine
def refine(graph: Graph, penalty: float, clusters: np.ndarray, parts: Parts, scratch: Scratch) -> None:
    """Grow well-connected parts inside each cluster, each named after its founder: Leiden's refinement."""
    n_nodes = uint64(len(graph.masses))
    is_alone = scratch.pending
    _order_nodes(n_nodes, scratch)
    _total_clusters(graph, clusters, scratch)
    weigh_inner_edges(graph, clusters, scratch.weight_to, parts.cuts)
    for founder in range(n_nodes):
        parts.of_node[founder], parts.masses[founder] = founder, graph.masses[founder]
        is_alone[founder] = True
    for position in range(n_nodes):
        _fetch_ahead(graph, scratch.order, position)
        node = scratch.order[position]
        cluster, mass = clusters[node], graph.masses[node]
        whole = scratch.masses[cluster]
        if not is_alone[node] or parts.cuts[node] < penalty * mass * (whole - mass):
            continue
        first = uint64(graph.starts[node])
        degree = graph.starts[node + uint64(1)] - first
        _link(graph, first, degree, parts.of_node, scratch)
        best, best_gain, best_weight = node, 0.0, 0.0
        for link in range(degree):
            part = scratch.linked[link]
            weight, part_mass = scratch.weight_to[part], parts.masses[part]
            scratch.weight_to[part] = 0.0
            gain = weight - penalty * mass * part_mass
            if (
                gain > best_gain
                and clusters[part] == cluster
                and parts.cuts[part] >= penalty * part_mass * (whole - part_mass)
            ):
                best, best_gain, best_weight = part, gain, weight
        if best != node:
            parts.of_node[node] = best
            parts.masses[best] += mass
            parts.cuts[best] += parts.cuts[node] - 2 * best_weight
            is_alone[best] = False


@subroutine
def renumber(labels: np.ndarray, n_nodes: int, new_label: np.ndarray) -> int:
    """Renumber labels by first appearance, in place, and count them."""
    for label in range(uint64(n_nodes)):
        new_label[label] = 0
    count = 0
    for node in range(uint64(n_nodes)):
        if new_label[labels[node]] == 0:
            count += 1
            new_label[labels[node]] = count
        labels[node] = new_label[labels[node]] - 1
    return count


@subroutine
def aggregate(graph: Graph, parts: np.ndarray, n_parts: int, room: Graph, scratch: Scratch) -> Graph:
    """Write to `room` the graph with a node for each part, numbered from 0."""
    n_nodes = uint64(len(graph.masses))
    order, slots = scratch.order, scratch.sizes
    _total_clusters(graph, parts, scratch)
    n_placed = 0
    for number in range(uint64(n_parts)):  # from each part's size to its first slot in the order
        room.masses[number] = scratch.masses[number]
        slots[number], n_placed = n_placed, n_placed + slots[number]
    for member in range(n_nodes):
        order[slots[parts[member]]] = member
        slots[parts[member]] += 1

    n_edges, n_links = uint64(0), uint64(0)
    room.starts[0] = 0
    for position in range(n_nodes):
        _fetch_ahead(graph, order, position)
        node = order[position]
        part = parts[node]
        for edge in range(uint64(graph.starts[node]), uint64(graph.starts[node + uint64(1)])):
            other = scratch.linked[n_links] = parts[graph.neighbors[edge]]
            before = scratch.weight_to[other]
            scratch.weight_to[other] = before + graph.weights[edge]
            n_links += uint64(before == 0.0)
        if position + uint64(1) < slots[part]:  # more of the part follows
            continue
        for link in range(n_links):
            other = scratch.linked[link]
            room.neighbors[n_edges] = other
            room.weights[n_edges] = scratch.weight_to[other]
            scratch.weight_to[other] = 0.0
            n_edges += uint64(other != part)
        room.starts[part + uint64(1)] = n_edges
        n_links = uint64(0)
    return Graph(room.starts, room.neighbors, room.weights, room.masses[:n_parts])


@subroutine
def move_within(
    graph: Graph, penalty: float, clusters: np.ndarray, parts: np.ndarray, room: Graph, scratch: Scratch
) -> None:
    """Split clusters by moving nodes on the graph without its outer edges, as smart local moving does."""
    n_edges = uint64(0)
    room.starts[0] = 0
    for node in range(uint64(len(graph.masses))):
        for edge in range(uint64(graph.starts[node]), uint64(graph.starts[node + uint64(1)])):
            room.neighbors[n_edges] = graph.neighbors[edge]
            room.weights[n_edges] = graph.weights[edge]
            n_edges += uint64(clusters[graph.neighbors[edge]] == clusters[node])
        room.starts[node + uint64(1)] = n_edges
        parts[node] = node
    move_nodes(Graph(room.starts, room.neighbors, room.weights, graph.masses), penalty, parts, scratch)
