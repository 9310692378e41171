"""The small clusters that the tree is built from."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from .._core import blocks, edges_by_cluster, members, number_by_size, one_hot, warn

MIN_CELLS = 5  # two outliers that are each other's neighbours are a perfectly reproducible cluster
MAX_LEAVES = 300

_VOTING_ROUNDS = 5


def settle_leaves(start: np.ndarray, points: np.ndarray, adjacency: sparse.csr_matrix) -> np.ndarray:
    """Smooth the borders of one fine clustering, so that they depend less on its seed."""
    if (n_found := np.count_nonzero(np.bincount(start) >= MIN_CELLS)) > MAX_LEAVES:
        advice = "To see them all, take one lineage at a time, with `restrict_to`."
        if np.median(np.bincount(start)) < 3 * np.median(np.diff(adjacency.indptr)):
            advice = (
                "Most are hardly larger than one cell's neighbourhood. If the cells are near-duplicates, "
                "their gaps mean nothing: remove them, or raise `n_neighbors`."
            )
        warn(f"The finest run has {n_found:,} clusters, which are joined into at most {MAX_LEAVES}. {advice}")
    leaves = absorb_strays(start, points, adjacency)
    for _ in range(_VOTING_ROUNDS):
        leaves = _follow_edges(leaves, adjacency)
    return absorb_strays(leaves, points, adjacency)


def absorb_strays(labels: np.ndarray, points: np.ndarray, adjacency: sparse.csr_matrix) -> np.ndarray:
    """Join each tiny cluster to the one that it shares most edge weight with, or else to the nearest."""
    while True:
        labels = number_by_size(labels)
        sizes = np.bincount(labels)
        n_kept = min(int(np.count_nonzero(sizes >= MIN_CELLS)), MAX_LEAVES)
        if n_kept == len(sizes) or len(sizes) == 1:
            return labels
        membership, strays = one_hot(labels), np.arange(n_kept, len(sizes))
        links = (membership.T.tocsr()[n_kept:] @ adjacency @ membership).tocsr()
        links.setdiag(0, n_kept)
        targets = np.ravel(links.argmax(axis=1))
        if (isolated := np.ravel(links.sum(axis=1)) == 0).any():
            centroids = membership.T @ points / sizes[:, None]
            targets[isolated] = KDTree(centroids[: max(n_kept, 1)]).query(centroids[strays[isolated]])[1]
        if (targets == strays).all():
            return labels
        joins = sparse.csr_matrix((np.ones(len(strays)), (strays, targets)), shape=(len(sizes), len(sizes)))
        labels = connected_components(joins, directed=False)[1][labels]


def leaves_within(codes: np.ndarray, fine: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Cut each cluster by a fine clustering. A sliver joins the nearest piece of its own cluster.

    The pieces go in the order of `fine`, so clusters that are made of whole leaves get those back.
    """
    joined = np.full(len(codes), int(fine.max()) + 1)  # the cells without a label stay together, and last
    for cells in members(codes + 1)[1:]:
        pieces, fine_clusters = pd.factorize(fine[cells], sort=True)
        sizes = np.bincount(pieces)
        centroids = one_hot(pieces).T @ points[cells] / sizes[:, None]
        kept = np.flatnonzero(sizes >= min(MIN_CELLS, int(sizes.max())))
        piece_of = kept[KDTree(centroids[kept]).query(centroids)[1]]
        piece_of[kept] = kept
        joined[cells] = fine_clusters[piece_of[pieces]]
    return pd.factorize(joined * (int(codes.max()) + 2) + codes + 1, sort=True)[0]


def _follow_edges(leaves: np.ndarray, adjacency: sparse.csr_matrix) -> np.ndarray:
    """Give each cell the leaf that holds most of its edge weight."""
    votes, chosen = edges_by_cluster(adjacency, leaves), leaves.copy()
    for cells in blocks(len(leaves), 2048):
        weights = votes[cells].toarray()
        np.copyto(
            chosen[cells],
            weights.argmax(axis=1),
            "unsafe",
            where=np.diff(votes.indptr[cells.start : cells.stop + 1]) > 0,
        )
    return chosen
