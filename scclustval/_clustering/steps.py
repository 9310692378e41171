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
    """Scratch space for the edge weight from one node to each cluster. All zero between uses."""

    weight_to: np.ndarray  # float64, by cluster
    clusters: np.ndarray  # uint32, the clusters with a weight so far


@inline
def _link(links: Links, count: int, cluster: int, weight: float) -> int:
    """Add to the weight of a cluster, and return the new count of linked clusters. Has no branch."""
    before = links.weight_to[cluster]
    links.weight_to[cluster] = before + weight
    links.clusters[count] = cluster
    return count + uint64(before == 0.0)


@inline
def _fetch_ahead(graph: Graph, order: np.ndarray, position: int) -> None:
    """Start loading the edges of nodes that come soon. In random order, each is a cache miss."""
    if position + uint64(12) < uint64(len(order)):
        prefetch(graph.starts, order[position + uint64(12)])
        node = order[position + uint64(6)]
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
    graph: Graph,
    penalty: float,
    clusters: np.ndarray,
    cluster_masses: np.ndarray,
    cluster_sizes: np.ndarray,
    queue: np.ndarray,
    queued: np.ndarray,
    unused: np.ndarray,
    links: Links,
) -> bool:
    """Move queued nodes to their best cluster, queueing the neighbours of those that move."""
    n_nodes = uint64(len(clusters))
    n_unused = 0
    for cluster in range(n_nodes):
        unused[n_unused] = cluster
        n_unused += cluster_sizes[cluster] == 0
    head, tail, n_queued, moved = uint64(0), uint64(0), len(clusters), False
    while n_queued:
        _fetch_ahead(graph, queue, head)
        node = queue[head]
        head = head + uint64(1) if head + uint64(1) < n_nodes else uint64(0)
        n_queued -= 1
        queued[node] = False
        current, mass = clusters[node], graph.masses[node]
        first, last = uint64(graph.starts[node]), uint64(graph.starts[node + uint64(1)])
        n_links = uint64(0)
        for edge in range(first, last):
            n_links = _link(links, n_links, clusters[graph.neighbors[edge]], graph.weights[edge])

        cluster_masses[current] -= mass
        cluster_sizes[current] -= 1
        charge = penalty * mass
        kept, cost = links.weight_to[current], charge * cluster_masses[current]
        best, best_gain = current, kept - cost + _MIN_RELATIVE_GAIN * (kept + cost + charge * mass)
        if best_gain < 0 and cluster_sizes[current]:
            best, best_gain = unused[n_unused - 1], 0.0
        for link in range(n_links):
            cluster = links.clusters[link]
            gain = links.weight_to[cluster] - charge * cluster_masses[cluster]
            links.weight_to[cluster] = 0.0
            if gain > best_gain:
                best, best_gain = cluster, gain
        cluster_masses[best] += mass
        cluster_sizes[best] += 1
        if best == current:
            continue

        clusters[node], moved = best, True
        n_unused -= cluster_sizes[best] == 1
        if cluster_sizes[current] == 0:
            cluster_masses[current] = 0.0
            unused[n_unused] = current
            n_unused += 1
        for edge in range(first, last):
            neighbor = graph.neighbors[edge]
            # No branch: the slot at `tail` is free as long as `node` itself is out of the queue.
            wakes = (clusters[neighbor] != best) & ~queued[neighbor]
            queue[tail] = neighbor
            queued[neighbor] |= wakes
            n_queued += wakes
            tail += uint64(wakes)
            tail = tail if tail < n_nodes else uint64(0)
    return moved


@kernel
def weigh_inner_edges(graph: Graph, clusters: np.ndarray, inner: np.ndarray) -> None:
    """Sum the weight from each node to the rest of its cluster."""
    for node in range(uint64(len(clusters))):
        cluster, total = clusters[node], 0.0
        for edge in range(uint64(graph.starts[node]), uint64(graph.starts[node + uint64(1)])):
            total += graph.weights[edge] * (clusters[graph.neighbors[edge]] == cluster)
        inner[node] = total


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
        n_links = uint64(0)
        for edge in range(uint64(graph.starts[node]), uint64(graph.starts[node + uint64(1)])):
            n_links = _link(links, n_links, parts[graph.neighbors[edge]], graph.weights[edge])
        best, best_gain, best_weight = node, 0.0, 0.0
        for link in range(n_links):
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
            n_links = _link(links, n_links, parts[graph.neighbors[edge]], graph.weights[edge])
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
