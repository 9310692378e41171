"""Element-centric similarity between all pairs of many flat partitions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.jit import kernel
from .._core.threads import Threads

_WORK_WORTH_THREADS = 2_000_000  # atoms × pairs


class Atoms(NamedTuple):
    """Groups of cells that no partition separates. All cells of an atom score alike."""

    labels: np.ndarray  # partition × atom
    sizes: np.ndarray
    atom_of_cell: np.ndarray


class Pairwise(NamedTuple):
    """Per-cell ECC, and the mean ECS of each pair of partitions."""

    ecc: np.ndarray
    similarity: np.ndarray


def find_atoms(partitions: Sequence[np.ndarray]) -> Atoms:
    """Intersect partitions given as non-negative codes."""
    key, n_keys = np.zeros(len(partitions[0]), dtype=np.int64), 1
    for codes in partitions:
        n_clusters = int(codes.max()) + 1
        if n_keys * n_clusters >= 2**63:
            key, used = pd.factorize(key)
            n_keys = len(used)
        key *= n_clusters
        key += codes
        n_keys *= n_clusters
    atom_of_cell, used = pd.factorize(key)
    witness = np.empty(len(used), dtype=np.intp)
    witness[atom_of_cell] = np.arange(len(key))
    labels = np.stack([codes[witness] for codes in partitions])
    return Atoms(labels.astype(np.min_scalar_type(labels.max())), np.bincount(atom_of_cell), atom_of_cell)


def pairwise(partitions: Sequence[np.ndarray], weights: np.ndarray, threads: Threads) -> Pairwise:
    """Compare each pair once. A partition of weight w counts as w identical runs."""
    labels, sizes, atom_of_cell = find_atoms(partitions)
    cluster_sizes = np.zeros((len(labels), int(labels.max()) + 1))
    for row, codes in zip(cluster_sizes, labels, strict=True):
        row[:] = np.bincount(codes, sizes, minlength=len(row))
    weights = weights.astype(np.float64)

    def against_later(first: int) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(labels[first], kind="stable").astype(np.uint32)
        ends = np.cumsum(np.bincount(labels[first]))
        later = slice(first + 1, None)
        scores, means = np.zeros(len(order)), np.zeros(len(labels) - first - 1)
        overlap = np.zeros(cluster_sizes.shape[1], dtype=np.int64)
        _add_scores(
            order, ends, sizes[order], cluster_sizes[first],
            labels[later], cluster_sizes[later], weights[later], overlap, scores, means,
        )  # fmt: skip
        by_atom = np.empty_like(scores)
        by_atom[order] = scores
        return by_atom, means / len(atom_of_cell)

    if labels.size * len(labels) < _WORK_WORTH_THREADS:
        threads = Threads(1)
    total = np.full(len(sizes), (weights * (weights - 1) / 2).sum())
    similarity = np.eye(len(labels))
    for first, (scores, means) in enumerate(threads.map(against_later, range(len(labels) - 1), "ECC")):
        total += weights[first] * scores
        similarity[first, first + 1 :] = similarity[first + 1 :, first] = means
    n_pairs = weights.sum() * (weights.sum() - 1) / 2
    return Pairwise((total / (n_pairs or np.nan))[atom_of_cell], similarity)


@kernel
def _add_scores(
    order: np.ndarray,
    ends: np.ndarray,
    atom_sizes: np.ndarray,
    own_sizes: np.ndarray,
    others: np.ndarray,
    other_sizes: np.ndarray,
    weights: np.ndarray,
    overlap: np.ndarray,
    scores: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Score one partition, whose atoms `order` lists cluster by cluster, against each of `others`.

    `overlap` holds one row of the contingency table at a time, so any number of clusters fits.
    """
    for other in range(len(others)):
        labels, sizes, weight = others[other], other_sizes[other], weights[other]
        start, total = np.uint64(0), 0.0
        for cluster in range(len(ends)):
            end, own_size = np.uint64(ends[cluster]), own_sizes[cluster]
            for position in range(start, end):
                overlap[labels[order[position]]] += atom_sizes[position]
            for position in range(start, end):
                label = labels[order[position]]
                score = overlap[label] / (sizes[label] if sizes[label] > own_size else own_size)
                scores[position] += weight * score
                total += atom_sizes[position] * score
            if len(overlap) < end - start:
                for label in range(len(overlap)):
                    overlap[label] = 0
            else:
                for position in range(start, end):
                    overlap[labels[order[position]]] = 0
            start = end
        totals[other] = total
