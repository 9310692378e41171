"""The compiled steps that Leiden, Louvain and smart local moving are made of.

Kernels allocate nothing: `algorithms` hands them their arrays, which keeps compilation short.
"""

from typing import NamedTuple

import numpy as np

from .._core import inline, kernel, prefetch, uint64
from .graph import Graph

# A move must gain more than float32 rounding could fake. So quality truly rises, and moving ends.
_MIN_RELATIVE_GAIN = 1e-6


class Links(NamedTuple):
    """Scratch space for the edge weight from one node to each cluster."""

    weight_to: np.ndarray  # float64, by cluster; all zero between uses
    clusters: np.ndarray  # uint32, the clusters that were met


class Clusters(NamedTuple):
    """Each node's cluster, and the totals of each cluster."""

    of_node: np.ndarray
    masses: np.ndarray
    sizes: np.ndarray


class Queue(NamedTuple):
    """The nodes that wait for a visit."""

    ring: np.ndarray
    holds: np.ndarray  # by node
    # By node: at least how much more edge weight it has to its own cluster than to any other.
    leads: np.ndarray


@inline
def _link(graph: Graph, first: int, degree: int, cluster_of: np.ndarray, links: Links) -> None:
    """List the cluster at the end of each of a node's edges, and sum the weight to each."""
    for link in range(degree):
        cluster = links.clusters[link] = cluster_of[graph.neighbors[first + link]]
        links.weight_to[cluster] += graph.weights[first + link]


@inline
def _fetch_ahead(graph: Graph, order: np.ndarray, position: int) -> None:
    """Start loading the edges of nodes that come soon. In random order, each is a cache miss."""
    end = uint64(len(order) - 1)
    prefetch(graph.starts, order[min(position + uint64(12), end)])
    node = order[min(position + uint64(6), end)]
    first = graph.starts[node]
    prefetch(graph.masses, node)
    prefetch(graph.neighbors, first)
    prefetch(graph.neighbors, first + 16)
    prefetch(graph.weights, first)
    prefetch(graph.weights, first + 16)


@kernel
def shuffle(order: np.ndarray, state: np.ndarray) -> None:
    """Fill `order` with a random permutation, from the SplitMix64 generator held in `state`."""
    counter = state[0]
    for position in range(uint64(len(order))):
        counter += uint64(0x9E3779B97F4A7C15)
        bits = (counter ^ (counter >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
        other = ((bits >> uint64(32)) * (position + uint64(1))) >> uint64(32)
        order[position] = order[other]
        order[other] = position
    state[0] = counter


@kernel
def move_nodes(
    graph: Graph, penalty: float, clusters: Clusters, queue: Queue, unused: np.ndarray, links: Links
) -> bool:
    """Move queued nodes to their best cluster, queueing the neighbours of those that move."""
    n_nodes = uint64(len(queue.ring))
    n_unused = 0
    for cluster in range(n_nodes):
        unused[n_unused] = cluster
        n_unused += clusters.sizes[cluster] == 0
    head, tail, n_queued, moved = uint64(0), uint64(0), len(queue.ring), False
    while n_queued:
        _fetch_ahead(graph, queue.ring, head)
        node = queue.ring[head]
        head = head + uint64(1) if head + uint64(1) < n_nodes else uint64(0)
        n_queued -= 1
        queue.holds[node] = False
        current, mass = clusters.of_node[node], graph.masses[node]
        clusters.masses[current] -= mass
        charge = penalty * mass
        cost = charge * clusters.masses[current]
        if queue.leads[node] > cost:  # it stays, whatever the others charge: half of all visits
            clusters.masses[current] += mass
            continue

        first = uint64(graph.starts[node])
        degree = graph.starts[node + uint64(1)] - first
        _link(graph, first, degree, clusters.of_node, links)
        kept = links.weight_to[current]
        best, best_gain = current, kept - cost + _MIN_RELATIVE_GAIN * (kept + cost + charge * mass)
        if best_gain < 0 and clusters.sizes[current] > 1:
            best, best_gain = unused[n_unused - 1], 0.0
        links.weight_to[current], heaviest = 0.0, 0.0
        for link in range(degree):  # a cluster that is met again has no weight left, and so cannot win
            cluster = links.clusters[link]
            weight, links.weight_to[cluster] = links.weight_to[cluster], 0.0
            heaviest = weight if weight > heaviest else heaviest
            gain = weight - charge * clusters.masses[cluster]
            if gain > best_gain:
                best, best_gain = cluster, gain
        clusters.masses[best] += mass
        queue.leads[node] = kept - heaviest if best == current else -np.inf
        if best == current:
            continue

        clusters.of_node[node], moved = best, True
        clusters.sizes[current] -= 1
        clusters.sizes[best] += 1
        n_unused -= clusters.sizes[best] == 1
        if clusters.sizes[current] == 0:
            clusters.masses[current] = 0.0
            unused[n_unused] = current
            n_unused += 1
        for link in range(degree):
            neighbor, cluster = graph.neighbors[first + link], links.clusters[link]
            # Its own cluster gains the edge, or another does, which may have taken it from its own.
            change = 2 * (cluster == best) - 1 - (cluster == current)
            queue.leads[neighbor] += change * graph.weights[first + link]
            # No branch: the slot at `tail` is free as long as `node` itself is out of the queue.
            wakes = (cluster != best) & ~queue.holds[neighbor]
            queue.holds[neighbor] |= wakes
            queue.ring[tail] = neighbor
            n_queued += wakes
            tail += uint64(wakes)
            tail = tail if tail < n_nodes else uint64(0)
    return moved


@kernel
def weigh_inner_edges(graph: Graph, clusters: np.ndarray, is_own: np.ndarray, inner: np.ndarray) -> None:
    """Sum the weight from each node to the rest of its cluster. `is_own` is zeros, which spare a branch."""
    for node in range(uint64(len(clusters))):
        is_own[clusters[node]], total = 1, 0.0
        for edge in range(uint64(graph.starts[node]), uint64(graph.starts[node + uint64(1)])):
            total += graph.weights[edge] * is_own[clusters[graph.neighbors[edge]]]
        is_own[clusters[node]], inner[node] = 0, total


@kernel
def refine(
    graph: Graph,
    penalty: float,
    clusters: np.ndarray,
    cluster_masses: np.ndarray,
    order: np.ndarray,
    parts: np.ndarray,
    part_masses: np.ndarray,
    part_cuts: np.ndarray,
    alone: np.ndarray,
    links: Links,
) -> None:
    """Grow well-connected parts inside each cluster, from singletons: Leiden's refinement.

    A part is named after its founding node. Its cut is its edge weight to the rest of its cluster.
    """
    for position in range(uint64(len(order))):
        _fetch_ahead(graph, order, position)
        node = order[position]
        cluster, mass = clusters[node], graph.masses[node]
        whole = cluster_masses[cluster]
        if not alone[node] or part_cuts[node] < penalty * mass * (whole - mass):
            continue
        first = uint64(graph.starts[node])
        degree = graph.starts[node + uint64(1)] - first
        _link(graph, first, degree, parts, links)
        best, best_gain, best_weight = node, 0.0, 0.0
        for link in range(degree):
            part = links.clusters[link]
            weight, part_mass = links.weight_to[part], part_masses[part]
            links.weight_to[part] = 0.0
            gain = weight - penalty * mass * part_mass
            if (
                gain > best_gain
                and clusters[part] == cluster
                and part_cuts[part] >= penalty * part_mass * (whole - part_mass)
            ):
                best, best_gain, best_weight = part, gain, weight
        if best != node:
            parts[node] = best
            part_masses[best] += mass
            part_cuts[best] += part_cuts[node] - 2 * best_weight
            alone[best] = False


@kernel
def renumber(labels: np.ndarray, new_label: np.ndarray) -> int:
    """Renumber labels by first appearance, in place, and count them. `new_label` starts at zero."""
    count = 0
    for node in range(len(labels)):
        label = labels[node]
        if new_label[label] == 0:
            count += 1
            new_label[label] = count
        labels[node] = new_label[label] - 1
    return count


@kernel
def aggregate(
    graph: Graph, parts: np.ndarray, ends: np.ndarray, order: np.ndarray, links: Links, merged: Graph
) -> None:
    """Write to `merged` the graph with a node for each part. `ends` holds the cumulative part sizes."""
    for node in range(len(parts) - 1, -1, -1):
        ends[parts[node]] -= 1
        order[ends[parts[node]]] = node
    n_edges, n_links = uint64(0), uint64(0)
    merged.starts[0] = 0
    for position in range(uint64(len(order))):
        _fetch_ahead(graph, order, position)
        node = order[position]
        part = parts[node]
        merged.masses[part] += graph.masses[node]
        for edge in range(uint64(graph.starts[node]), uint64(graph.starts[node + uint64(1)])):
            other = links.clusters[n_links] = parts[graph.neighbors[edge]]
            before = links.weight_to[other]
            links.weight_to[other] = before + graph.weights[edge]
            n_links += uint64(before == 0.0)
        following = position + uint64(1)
        if following < uint64(len(order)) and parts[order[following]] == part:
            continue
        for link in range(n_links):
            other = links.clusters[link]
            merged.neighbors[n_edges] = other
            merged.weights[n_edges] = links.weight_to[other]
            links.weight_to[other] = 0.0
            n_edges += uint64(other != part)
        merged.starts[part + uint64(1)] = n_edges
        n_links = uint64(0)


@kernel
def drop_outer_edges(graph: Graph, clusters: np.ndarray, inner: Graph) -> None:
    """Write to `inner` the graph without its edges between clusters."""
    n_edges = uint64(0)
    inner.starts[0] = 0
    for node in range(uint64(len(clusters))):
        for edge in range(uint64(graph.starts[node]), uint64(graph.starts[node + uint64(1)])):
            inner.neighbors[n_edges] = graph.neighbors[edge]
            inner.weights[n_edges] = graph.weights[edge]
            n_edges += uint64(clusters[graph.neighbors[edge]] == clusters[node])
        inner.starts[node + uint64(1)] = n_edges
