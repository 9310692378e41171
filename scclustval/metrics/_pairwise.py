"""Element-centric similarity between all pairs of many flat partitions.

Runs mostly agree, and two shortcuts use that without changing the result. Cells that no partition
separates form an *atom*, which is scored once. Atoms that usually stay together form a *bundle*, which
each partition scores as a whole in the cluster where most of it lies, its *home*. Only the *strays*, the
atoms that lie elsewhere, are then corrected one by one.

Atoms alone, with a plain kernel for each pair, are as fast for up to about 30 runs. For 100 runs they make
`metrics.ecc` 37% slower on Leiden runs of real cells, and 4 to 6 times as slow on 100,000 cells of which
each run moves 2% to 10% at random.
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


class _Makeup(NamedTuple):
    """What makes up each cluster of one partition: bundles, and entries that add or take away a stray.

    The kernels take four entries at a time. One at a time, `metrics.ecc` of unrelated runs is 41% slower.
    """

    homes: np.ndarray  # each bundle's cluster, or -1
    atoms: np.ndarray  # of the entries, by cluster, each padded to a multiple of four
    sizes: np.ndarray  # of the entries: negative to take away, 0 for padding
    starts: np.ndarray  # each cluster's first entry


def pairwise(partitions: Sequence[np.ndarray], weights: np.ndarray, threads: Threads) -> Pairwise:
    """Compare each pair of partitions from `number_by_size` once. A weight of w counts as w equal runs."""
    rows, atom_of_cell = _find_atoms(partitions)
    sizes = np.bincount(atom_of_cell)
    weights = weights.astype(np.float64)
    if rows.size * len(rows) < _WORK_WORTH_KERNELS and rows.max() < _MAX_PLAIN_LABELS:
        scores, similarity = _by_tables(rows, sizes, weights)
    else:
        scores, similarity = _by_bundles(rows, sizes, weights, threads)
    return Pairwise(mean_over_pairs(scores, weights)[atom_of_cell], similarity)


def mean_over_pairs(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Turn weighted sums of ECS over the pairs of distinct runs into the ECC. It is NaN for a single run."""
    n_equal_pairs = (weights * (weights - 1) / 2).sum()
    n_pairs = weights.sum() * (weights.sum() - 1) / 2
    return np.clip((scores + n_equal_pairs) / (n_pairs or np.nan), 0, 1)


def _find_atoms(partitions: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels (partition × atom) and each cell's atom. If few cells merge, none do."""
    n_cells = len(partitions[0])
    key, n_keys = np.zeros(n_cells, dtype=np.int64), 1
    for codes in partitions:
        n_clusters = int(codes.max()) + 1
        if n_keys * n_clusters >= 2**63:
            key, used = pd.factorize(key)
            n_keys = len(used)
            if n_keys > n_cells / 2:
                return np.stack(partitions), np.arange(n_cells)
        key *= n_clusters
        key += codes
        n_keys *= n_clusters
    atom_of_cell, used = pd.factorize(key)
    cell_of_atom = np.empty(len(used), dtype=np.intp)
    cell_of_atom[atom_of_cell] = np.arange(n_cells)
    return np.stack([codes.take(cell_of_atom) for codes in partitions]), atom_of_cell


def _by_tables(rows: np.ndarray, sizes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sum each atom's weighted ECS over the pairs, and give each pair's mean, from whole tables."""
    scores = np.zeros(len(sizes))
    similarity = np.eye(len(rows))
    n_labels = int(rows.max()) + 1
    cluster_sizes = [np.bincount(row, sizes)[row] for row in rows]
    for a, b in combinations(range(len(rows)), 2):
        entries = rows[a].astype(np.intp) * n_labels + rows[b]
        ecs = np.bincount(entries, sizes)[entries] / np.maximum(cluster_sizes[a], cluster_sizes[b])
        scores += weights[a] * weights[b] * ecs
        similarity[a, b] = similarity[b, a] = (ecs * sizes).sum() / sizes.sum()
    return scores, similarity


def _by_bundles(
    rows: np.ndarray, sizes: np.ndarray, weights: np.ndarray, threads: Threads
) -> tuple[np.ndarray, np.ndarray]:
    """Sum each atom's weighted ECS over the pairs, and give each pair's mean, from bundles and strays."""
    atoms = _form_bundles(rows, sizes)

    def against_earlier(last: int) -> tuple[_Makeup, np.ndarray, np.ndarray, np.ndarray]:
        makeup = _find_makeup(atoms, rows[last], atoms.bundle_counts[:, last])
        shape = last, atoms.cluster_sizes.shape[1]
        by_bundle = np.zeros((len(makeup.homes), *shape))
        by_entry = np.empty(len(makeup.atoms))
        totals = np.zeros(last)
        scratch = np.zeros(shape, np.int32), np.zeros(shape)
        _score(atoms, makeup, weights[last] * weights, *scratch, by_bundle, by_entry, totals)
        return makeup, by_bundle, by_entry, totals / sizes.sum()

    scores = np.zeros(len(sizes))
    bundle_scores = np.zeros(atoms.bundle_counts.shape)
    similarity = np.eye(len(rows))
    results = threads.map(against_earlier, range(1, len(rows)), "ECC")
    for last, (makeup, by_bundle, by_entry, means) in enumerate(results, 1):
        bundle_scores[:, :last] += by_bundle
        _add_entry_scores(makeup, by_entry, scores)
        similarity[last, :last] = similarity[:last, last] = means
    _add_bundle_scores(atoms, bundle_scores, scores)
    return scores, similarity


def _form_bundles(rows: np.ndarray, sizes: np.ndarray) -> _Atoms:
    """Form bundles from the largest clusters of the first partition, unless the next two outvote it."""
    n_partitions, n_atoms = rows.shape
    n_labels = int(rows.max()) + 1
    affordable = min(n_atoms // (4 * n_labels), _MAX_BUNDLE_TABLE // (n_partitions * n_labels))
    n_bundles = max(min(int(rows[0].max()) + 1, affordable), 1)
    bundles = np.minimum(rows[0].astype(np.intp), n_bundles - 1)

    def vote(row: np.ndarray) -> np.ndarray:
        table = np.bincount(bundles * n_labels + row, sizes, n_bundles * n_labels)
        return table.reshape(n_bundles, n_labels).argmax(axis=0)[row]

    if n_partitions > 2:  # without the vote, `metrics.ecc` of noisy runs is 18% to 39% slower
        second, third = vote(rows[1]), vote(rows[2])
        bundles = np.where(second == third, second, bundles)
    bundles = bundles.astype(np.uint32)
    labels = np.empty((n_atoms, n_partitions), rows.dtype)
    counts = np.zeros((n_bundles, n_partitions, n_labels), np.int32)
    _transpose_and_count(rows, sizes, bundles, labels, counts)
    return _Atoms(labels, sizes, bundles, counts, counts.sum(axis=0, dtype=np.int32))


def _find_makeup(atoms: _Atoms, labels: np.ndarray, bundle_counts: np.ndarray) -> _Makeup:
    """Give each bundle a home in the cluster that holds most of it, if any does, and list its strays."""
    has_home = 2 * bundle_counts.max(axis=1) > bundle_counts.sum(axis=1)
    homes = np.where(has_home, bundle_counts.argmax(axis=1), -1)
    strays = np.empty(len(labels), np.uint32)
    strays = strays[: _find_strays(labels, atoms.bundles, homes, strays)]
    homes_left = homes.take(atoms.bundles.take(strays))
    n_clusters = int(labels.max()) + 1
    n_entries = np.bincount(labels.take(strays), minlength=n_clusters)
    n_entries += np.bincount(homes_left + 1, minlength=n_clusters + 1)[1:]
    starts = np.append(0, np.cumsum(n_entries + -n_entries % 4))
    makeup = _Makeup(homes, np.zeros(starts[-1], np.uint32), np.zeros(starts[-1], np.int32), starts)
    _file_strays(strays, labels, homes_left, atoms.sizes, starts.copy(), makeup)
    return makeup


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
def _find_strays(labels: np.ndarray, bundles: np.ndarray, homes: np.ndarray, strays: np.ndarray) -> int:
    count = uint64(0)
    for atom in range(uint64(len(labels))):
        strays[count] = atom
        count += uint64(labels[atom] != homes[bundles[atom]])
    return count


@kernel
def _file_strays(
    strays: np.ndarray,
    labels: np.ndarray,
    homes_left: np.ndarray,
    sizes: np.ndarray,
    free: np.ndarray,
    makeup: _Makeup,
) -> None:
    """Add each stray to its cluster, and take it from its bundle's home. `free` has each one's next entry."""
    for position in range(len(strays)):
        atom, home = strays[position], homes_left[position]
        cluster = labels[atom]
        makeup.atoms[free[cluster]], makeup.sizes[free[cluster]] = atom, sizes[atom]
        free[cluster] += 1
        if home >= 0:
            makeup.atoms[free[home]], makeup.sizes[free[home]] = atom, -sizes[atom]
            free[home] += 1


@kernel
def _score(
    atoms: _Atoms,
    makeup: _Makeup,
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
    for cluster in range(len(makeup.starts) - 1):
        is_home = _count_overlap(atoms, makeup, cluster, overlap)
        start, end = makeup.starts[cluster], makeup.starts[cluster + 1]
        cluster_size = atoms.cluster_sizes[len(overlap), cluster]
        by_label = is_home or overlap.shape[1] < end - start  # or by atom, if that visits fewer
        for other in range(len(overlap)):
            for step in range(overlap.shape[1] if by_label else end - start):
                label = step
                if not by_label:
                    label = atoms.labels[makeup.atoms[start + step], other]
                shared, other_size = overlap[other, label], atoms.cluster_sizes[other, label]
                if shared:
                    score = shared / (other_size if other_size > cluster_size else cluster_size)
                    similarity[other, label] = weights[other] * score
                    totals[other] += shared * score
                    overlap[other, label] = 0
        _hand_out(atoms, makeup, cluster, similarity, by_bundle, by_entry)


@kernel
def _count_overlap(atoms: _Atoms, makeup: _Makeup, cluster: int, overlap: np.ndarray) -> bool:
    """Count a cluster's cells by their earlier labels, and tell whether it is home to a bundle."""
    is_home = False
    for bundle in range(len(makeup.homes)):
        if makeup.homes[bundle] == cluster:
            is_home = True
            for other in range(len(overlap)):
                for label in range(overlap.shape[1]):
                    overlap[other, label] += atoms.bundle_counts[bundle, other, label]
    labels, listed, sizes = atoms.labels, makeup.atoms, makeup.sizes
    for first in range(makeup.starts[cluster], makeup.starts[cluster + 1], 4):
        a, b, c, d = listed[first], listed[first + 1], listed[first + 2], listed[first + 3]
        if first + 12 <= len(listed):  # without fetching ahead, `metrics.ecc` is up to 67% slower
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
    makeup: _Makeup,
    cluster: int,
    similarity: np.ndarray,
    by_bundle: np.ndarray,
    by_entry: np.ndarray,
) -> None:
    """Credit a cluster's scores to its bundles and its entries. What a stray wrongly gets, it gives back."""
    for bundle in range(len(makeup.homes)):
        if makeup.homes[bundle] == cluster:
            for other in range(len(similarity)):
                for label in range(similarity.shape[1]):
                    by_bundle[bundle, other, label] = similarity[other, label]
    labels, listed = atoms.labels, makeup.atoms
    for first in range(makeup.starts[cluster], makeup.starts[cluster + 1], 4):
        a, b, c, d = listed[first], listed[first + 1], listed[first + 2], listed[first + 3]
        sum_a = sum_b = sum_c = sum_d = 0.0
        for other in range(uint64(len(similarity))):
            sum_a += similarity[other, labels[a, other]]
            sum_b += similarity[other, labels[b, other]]
            sum_c += similarity[other, labels[c, other]]
            sum_d += similarity[other, labels[d, other]]
        by_entry[first], by_entry[first + 1] = sum_a, sum_b
        by_entry[first + 2], by_entry[first + 3] = sum_c, sum_d


@kernel
def _add_entry_scores(makeup: _Makeup, by_entry: np.ndarray, scores: np.ndarray) -> None:
    for entry in range(len(by_entry)):
        size = makeup.sizes[entry]
        sign = (size > 0) - (size < 0)
        scores[makeup.atoms[entry]] += sign * by_entry[entry]


@kernel
def _add_bundle_scores(atoms: _Atoms, bundle_scores: np.ndarray, scores: np.ndarray) -> None:
    for atom in range(uint64(len(scores))):
        bundle = atoms.bundles[atom]
        total = 0.0
        for partition in range(uint64(atoms.labels.shape[1])):
            total += bundle_scores[bundle, partition, atoms.labels[atom, partition]]
        scores[atom] += total
