"""Approximate neighbours by faiss: group the cells around centroids, and search the nearest groups."""

from typing import Any

import faiss
import numpy as np
from threadpoolctl import threadpool_limits

from .._core import Threads, blocks

_RECALL, _RECALL_CELLS = 0.95, 300
_TRAINING_CELLS_PER_GROUP = 40
_CELLS_WORTH_CODES = 60_000
_QUERIES_PER_TASK = 4096


def approximate_neighbors(points: np.ndarray, n_neighbors: int, seed: int, threads: Threads) -> np.ndarray:
    """Search as many groups as a sample of cells shows to be needed for 95% of the true neighbours."""
    n_cells = len(points)
    points = np.pad(points, ((0, 0), (0, -points.shape[1] % 8)))  # whole vector instructions
    n_groups = max(min(int(2 * n_cells**0.5), n_cells // _TRAINING_CELLS_PER_GROUP), 1)
    shuffled = np.random.default_rng(seed).permutation(n_cells)
    training, sample = (
        points[shuffled[: n_groups * _TRAINING_CELLS_PER_GROUP]],
        points[shuffled[-_RECALL_CELLS:]],
    )
    # Scanning 4-bit codes and rechecking the best is thrice as fast, if the codes can tell cells apart.
    layouts = {f"PQ{points.shape[1]}x4fs,RFlat": n_groups // 8} if n_cells >= _CELLS_WORTH_CODES else {}

    with threadpool_limits(1):  # faiss's own threads would make the result depend on their number
        # One cell at a time, faiss subtracts coordinates; in bulk it would expand squares in float32.
        radii = np.array([faiss.knn(cell[None], points, n_neighbors)[0][0, -1:] for cell in sample])
        for layout, most_probes in (layouts | {"Flat": n_groups}).items():
            index: Any = faiss.index_factory(points.shape[1], f"IVF{n_groups},{layout}")
            groups = faiss.extract_index_ivf(index)
            groups.cp.min_points_per_centroid = 1
            index.train(training)
            index.add(points)
            if layout != "Flat":
                index.k_factor = 4
            if _calibrate(index, groups, sample, radii, n_neighbors, most_probes):
                break

        def query(cells: np.ndarray) -> np.ndarray:
            faiss.omp_set_num_threads(1)
            found = index.search(points[cells], n_neighbors)[1]
            if (short := (found < 0).any(axis=1)).any():  # the groups searched held too few cells
                found[short] = faiss.knn(points[cells[short]], points, n_neighbors)[1]
            return found

        order = np.argsort(groups.quantizer.assign(points, 1)[:, 0], kind="stable")  # keeps groups in cache
        tasks = [order[part] for part in blocks(n_cells, _QUERIES_PER_TASK)]
        neighbors = np.empty((n_cells, n_neighbors), np.int32)
        for cells, found in zip(tasks, threads.map(query, tasks, "Neighbours"), strict=True):
            neighbors[cells] = found
    return neighbors


def _calibrate(
    index: Any, groups: Any, sample: np.ndarray, radii: np.ndarray, n_neighbors: int, most_probes: int
) -> bool:
    """Search more groups until enough of the sample's neighbours lie within their true radii."""
    groups.nprobe = 4
    while (index.search(sample, n_neighbors)[0] <= radii * 1.00001).mean() < _RECALL:
        if groups.nprobe >= most_probes:
            return False
        groups.nprobe += groups.nprobe // 4
    return True
