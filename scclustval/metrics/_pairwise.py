"""Element-centric similarity between all pairs of many flat partitions.

Runs mostly agree, and two shortcuts use that without changing the result. Cells that no partition
separates form an *atom*, which is scored once. Atoms that usually stay together form a *bundle*, which
each partition scores as a whole in the cluster where most of it lies; only the strays are then
corrected one by one.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.jit import kernel, prefetch, uint64
from .._runs.threads import Threads

_WORK_WORTH_KERNELS = 2_000_000  # atoms × pairs; NumPy does less in milliseconds, and compiling takes seconds
_MAX_PLAIN_LABELS = 256
_MAX_BUNDLE_TABLE = 2**21  # entries


class Pairwise(NamedTuple):
    """Per-cell ECC, and the mean ECS of each pair of partitions."""

    ecc: np.ndarray
    similarity: np.ndarray


class _Atoms(NamedTuple):
    labels: np.ndarray  # atom × partition
    sizes: np.ndarray
    bundles: np.ndarray
    bundle_counts: np.ndarray  # bundle × partition × cluster, in cells
    cluster_sizes: np.ndarray  # partition × cluster


class _Entries(NamedTuple):
    """What makes up each cluster of one partition: its bundles, and atoms to add or to take away."""

    homes: np.ndarray  # each bundle's cluster, or -1
    atoms: np.ndarray  # by cluster, each padded to a multiple of four
    sizes: np.ndarray  # negative to take away, 0 for padding
    starts: np.ndarray


def pairwise(partitions: Sequence[np.ndarray], weights: np.ndarray, threads: Threads) -> Pairwise:
    """Compare each pair of partitions from `number_by_size` once. A weight of w counts as w equal runs."""
    rows, atom_of_cell = _find_atoms(partitions)
    sizes, weights = np.bincount(atom_of_cell), weights.astype(np.float64)
    if rows.size * len(rows) < _WORK_WORTH_KERNELS and rows.max() < _MAX_PLAIN_LABELS:
        scores, similarity = _by_tables(rows, sizes, weights)
    else:
        scores, similarity = _by_bundles(rows, sizes, weights, threads)
    scores += (weights * (weights - 1) / 2).sum()  # the pairs of equal runs
    n_pairs = weights.sum() * (weights.sum() - 1) / 2
    return Pairwise(np.minimum(scores / (n_pairs or np.nan), 1)[atom_of_cell], similarity)


def _by_tables(rows: np.ndarray, sizes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum each atom's weighted ECS over the pairs, and give each pair's mean, from whole tables."""
    scores, similarity, n_labels = np.zeros(len(sizes)), np.eye(len(rows)), int(rows.max()) + 1
    own_sizes = [np.bincount(row, sizes)[row] for row in rows]
    for a, b in combinations(range(len(rows)), 2):
        entries = rows[a].astype(np.intp) * n_labels + rows[b]
        ecs = np.bincount(entries, sizes)[entries] / np.maximum(own_sizes[a], own_sizes[b])
        scores += weights[a] * weights[b] * ecs
        similarity[a, b] = similarity[b, a] = (ecs * sizes).sum() / sizes.sum()
    return scores, similarity


def _by_bundles(
    rows: np.ndarray, sizes: np.ndarray, weights: np.ndarray, threads: Threads
) -> tuple[np.ndarray, np.ndarray]:
    """Do the same with the kernels."""
    atoms = _tabulate(rows, sizes)

    def against_earlier(last: int) -> tuple[np.ndarray, _Entries, np.ndarray, np.ndarray]:
        entries = _list_entries(atoms, rows[last], atoms.bundle_counts[:, last])
        shape = last, atoms.cluster_sizes.shape[1]
        by_bundle, by_entry = np.zeros((len(entries.homes), *shape)), np.empty(len(entries.atoms))
        scratch, totals = (np.zeros(shape, np.int32), np.zeros(shape)), np.zeros(last)
        _score(atoms, entries, weights[last] * weights, *scratch, by_bundle, by_entry, totals)
        return by_bundle, entries, by_entry, totals / sizes.sum()

    scores = np.zeros(len(sizes))
    bundle_scores, similarity = np.zeros(atoms.bundle_counts.shape), np.eye(len(rows))
    results = threads.map(against_earlier, range(1, len(rows)), "ECC")
    for last, (by_bundle, entries, by_entry, means) in enumerate(results, 1):
        bundle_scores[:, :last] += by_bundle
        _add_entry_scores(entries, by_entry, scores)
        similarity[last, :last] = similarity[:last, last] = means
    _add_bundle_scores(atoms, bundle_scores, scores)
    return scores, similarity


def _find_atoms(partitions: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels (partition × atom) and each cell's atom. If few cells merge, none do."""
    n_cells = len(partitions[0])
    key, n_keys = np.zeros(n_cells, dtype=np.int64), 1
    for codes in partitions:
        n_clusters = int(codes.max()) + 1
        if n_keys * n_clusters >= 2**63:
            key, used = pd.factorize(key)
            if (n_keys := len(used)) > n_cells / 2:
                return np.stack(partitions), np.arange(n_cells)
        key *= n_clusters
        key += codes
        n_keys *= n_clusters
    atom_of_cell, used = pd.factorize(key)
    witness = np.empty(len(used), dtype=np.intp)
    witness[atom_of_cell] = np.arange(n_cells)
    return np.stack([codes.take(witness) for codes in partitions]), atom_of_cell


def _tabulate(rows: np.ndarray, sizes: np.ndarray) -> _Atoms:
    """Form bundles from the largest clusters of the first partition, unless the next two outvote it."""
    (n_partitions, n_atoms), n_labels = rows.shape, int(rows.max()) + 1
    affordable = min(n_atoms // (4 * n_labels), _MAX_BUNDLE_TABLE // (n_partitions * n_labels))
    n_bundles = max(min(int(rows[0].max()) + 1, affordable), 1)
    bundles = np.minimum(rows[0].astype(np.intp), n_bundles - 1)
    if n_partitions > 2:
        tables = (np.bincount(bundles * n_labels + row, sizes, n_bundles * n_labels) for row in rows[1:3])
        votes = [
            table.reshape(n_bundles, -1).argmax(0)[row] for table, row in zip(tables, rows[1:3], strict=True)
        ]
        bundles = np.where(votes[0] == votes[1], votes[0], bundles)
    bundles = bundles.astype(np.uint32)
    labels, counts = (
        np.empty(rows.shape[::-1], rows.dtype),
        np.zeros((n_bundles, n_partitions, n_labels), np.int32),
    )
    _transpose_and_count(rows, sizes, bundles, labels, counts)
    return _Atoms(labels, sizes, bundles, counts, counts.sum(axis=0, dtype=np.int32))


def _list_entries(atoms: _Atoms, own: np.ndarray, bundle_counts: np.ndarray) -> _Entries:
    """Give each bundle a home where most of it lies, if there is one, and list its strays."""
    homes = np.where(
        2 * bundle_counts.max(axis=1) > bundle_counts.sum(axis=1), bundle_counts.argmax(axis=1), -1
    )
    strays = np.empty(len(own), np.uint32)
    strays = strays[: _find_strays(own, atoms.bundles, homes, strays)]
    left, n_clusters = homes.take(atoms.bundles.take(strays)), int(own.max()) + 1
    counts = (
        np.bincount(own.take(strays), minlength=n_clusters)
        + np.bincount(left + 1, minlength=n_clusters + 1)[1:]
    )
    starts = np.append(0, np.cumsum(counts + -counts % 4))
    entries = _Entries(homes, np.zeros(starts[-1], np.uint32), np.zeros(starts[-1], np.int32), starts)
    _file_strays(strays, own, left, atoms.sizes, starts.copy(), entries)
    return entries


@kernel
def _find_strays(own: np.ndarray, bundles: np.ndarray, homes: np.ndarray, strays: np.ndarray) -> int:
    count = uint64(0)
    for atom in range(uint64(len(own))):
        strays[count] = atom
        count += uint64(own[atom] != homes[bundles[atom]])
    return count


@kernel
def _file_strays(
    strays: np.ndarray,
    own: np.ndarray,
    left: np.ndarray,
    sizes: np.ndarray,
    free: np.ndarray,
    entries: _Entries,
) -> None:
    """Add each stray to its own cluster, and take it from its bundle's home."""
    for position in range(len(strays)):
        atom, home = strays[position], left[position]
        entries.atoms[free[own[atom]]], entries.sizes[free[own[atom]]] = atom, sizes[atom]
        free[own[atom]] += 1
        if home >= 0:
            entries.atoms[free[home]], entries.sizes[free[home]] = atom, -sizes[atom]
            free[home] += 1


@kernel
def _transpose_and_count(
    rows: np.ndarray, sizes: np.ndarray, bundles: np.ndarray, labels: np.ndarray, counts: np.ndarray
) -> None:
    for atom in range(uint64(len(sizes))):
        bundle, size = bundles[atom], sizes[atom]
        for partition in range(uint64(len(rows))):
            labels[atom, partition] = label = rows[partition, atom]
            counts[bundle, partition, label] += size


@kernel
def _add_bundle_scores(atoms: _Atoms, bundle_scores: np.ndarray, scores: np.ndarray) -> None:
    for atom in range(uint64(len(scores))):
        bundle, total = atoms.bundles[atom], 0.0
        for partition in range(uint64(atoms.labels.shape[1])):
            total += bundle_scores[bundle, partition, atoms.labels[atom, partition]]
        scores[atom] += total


@kernel
def _score(
    atoms: _Atoms,
    entries: _Entries,
    weights: np.ndarray,
    overlap: np.ndarray,
    similarity: np.ndarray,
    by_bundle: np.ndarray,
    by_entry: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Score one partition against all earlier ones, cluster by cluster.

    `overlap` holds one row of each contingency table at a time, so any number of clusters fits.
    """
    for cluster in range(len(entries.starts) - 1):
        is_home = _count_overlap(atoms, entries, cluster, overlap)
        start, end = entries.starts[cluster], entries.starts[cluster + 1]
        own_size = atoms.cluster_sizes[len(overlap), cluster]
        by_label = is_home or overlap.shape[1] < end - start  # or by atom, if that visits fewer
        for other in range(len(overlap)):
            for step in range(overlap.shape[1] if by_label else end - start):
                label = step
                if not by_label:
                    label = atoms.labels[entries.atoms[start + step], other]
                shared, size = overlap[other, label], atoms.cluster_sizes[other, label]
                if shared:
                    score = shared / (size if size > own_size else own_size)
                    similarity[other, label] = weights[other] * score
                    totals[other] += shared * score
                    overlap[other, label] = 0
        _hand_out(atoms, entries, cluster, similarity, by_bundle, by_entry)


@kernel
def _count_overlap(atoms: _Atoms, entries: _Entries, cluster: int, overlap: np.ndarray) -> bool:
    """Count a cluster's cells by their earlier labels, and tell whether it is home to a bundle."""
    labels, is_home = atoms.labels, False
    for bundle in range(len(entries.homes)):
        if entries.homes[bundle] == cluster:
            is_home = True
            for other in range(len(overlap)):
                for label in range(overlap.shape[1]):
                    overlap[other, label] += atoms.bundle_counts[bundle, other, label]
    listed, sizes = entries.atoms, entries.sizes
    for first in range(entries.starts[cluster], entries.starts[cluster + 1], 4):
        a, b, c, d = listed[first], listed[first + 1], listed[first + 2], listed[first + 3]
        if first + 12 <= len(listed):
            for ahead in range(first + 8, first + 12):
                prefetch(labels, listed[ahead] * labels.shape[1])
                prefetch(labels, listed[ahead] * labels.shape[1] + len(overlap))
        size_a, size_b, size_c, size_d = sizes[first], sizes[first + 1], sizes[first + 2], sizes[first + 3]
        for other in range(uint64(len(overlap))):
            # Four loads before any store: a load may have to wait for the address of an earlier store.
            in_a, in_b, in_c, in_d = labels[a, other], labels[b, other], labels[c, other], labels[d, other]
            overlap[other, in_a] += size_a
            overlap[other, in_b] += size_b
            overlap[other, in_c] += size_c
            overlap[other, in_d] += size_d
    return is_home


@kernel
def _hand_out(
    atoms: _Atoms,
    entries: _Entries,
    cluster: int,
    similarity: np.ndarray,
    by_bundle: np.ndarray,
    by_entry: np.ndarray,
) -> None:
    """Credit a cluster's scores to its bundles and its entries. What a stray wrongly gets, it gives back."""
    for bundle in range(len(entries.homes)):
        if entries.homes[bundle] == cluster:
            for other in range(len(similarity)):
                for label in range(similarity.shape[1]):
                    by_bundle[bundle, other, label] = similarity[other, label]
    labels, listed = atoms.labels, entries.atoms
    for first in range(entries.starts[cluster], entries.starts[cluster + 1], 4):
        a, b, c, d = listed[first], listed[first + 1], listed[first + 2], listed[first + 3]
        sum_a = sum_b = sum_c = sum_d = 0.0
        for other in range(uint64(len(similarity))):
            sum_a += similarity[other, labels[a, other]]
            sum_b += similarity[other, labels[b, other]]
            sum_c += similarity[other, labels[c, other]]
            sum_d += similarity[other, labels[d, other]]
        by_entry[first], by_entry[first + 1], by_entry[first + 2], by_entry[first + 3] = (
            sum_a,
            sum_b,
            sum_c,
            sum_d,
        )


@kernel
def _add_entry_scores(entries: _Entries, by_entry: np.ndarray, scores: np.ndarray) -> None:
    for entry in range(len(by_entry)):
        size = entries.sizes[entry]
        scores[entries.atoms[entry]] += by_entry[entry] * ((size > 0) - (size < 0))
