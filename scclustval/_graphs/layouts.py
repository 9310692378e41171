"""Pictures of cells in two dimensions: those of scanpy and scikit-learn, and a quick one for any number."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._core.jit import allocating_kernel, subroutine
from .._core.labels import members, sample_keeping_all
from .._core.matrices import Matrix, to_dense
from .._core.messages import progress_bar, timed
from .._core.scanpy_calls import plain_scanpy
from .._runs.threads import Threads, blocks, one_blas_thread
from .build import GraphRecipe
from .search import SearchSettings, dense_coordinates, find_neighbors

_SAMPLE_SIZES = {"tsne": 800, "umap": 6_000}
_N_EPOCHS, _N_REPELLED, _N_RANDOM_CELLS = 200, 4, 2**20
# UMAP's curve for scanpy's min_dist of 0.5 has 1.334, but roots are quicker than a power.
_A, _B = 0.583, 1.375


def umaps(points: Matrix, seeds: Sequence[int], threads: Threads) -> Iterator[np.ndarray]:
    """Lay out scanpy's default graph of the points with `sc.tl.umap`, once for each seed."""
    with plain_scanpy() as sc:
        scratch = sc.AnnData(points)
    scratch.obsp["connectivities"] = _default_graph(points, threads)
    scratch.uns["neighbors"] = {"params": {"method": "umap", "use_rep": "X"}}
    with progress_bar("UMAP", len(seeds), show=threads.progress) as bar:
        for seed in seeds:
            with plain_scanpy() as sc:
                sc.tl.umap(scratch, random_state=seed)
            bar.update()
            yield np.ascontiguousarray(scratch.obsm["X_umap"])


def layout(points: Matrix, kind: Literal["tsne", "umap"], seed: int, threads: Threads) -> np.ndarray:
    """Lay out all cells, by scanpy or scikit-learn."""
    if kind == "umap":
        return next(umaps(points, [seed], threads))
    from sklearn.manifold import TSNE

    start = "pca" if points.shape[1] > 1 else "random"
    tsne = TSNE(perplexity=min(30, points.shape[0] / 4), max_iter=500, init=start, random_state=seed)
    return tsne.fit_transform(to_dense(points))


@timed("picture")
def sketch(
    points: Matrix,
    metric: str,
    clusters: np.ndarray,
    kind: Literal["tsne", "umap"],
    seed: int,
    threads: Threads,
) -> np.ndarray:
    """Lay out a sample with some cells of every cluster, and place each other cell by one of its own."""
    rng = np.random.default_rng(seed)
    sample = np.sort(sample_keeping_all(clusters, _SAMPLE_SIZES[kind], rng))
    with one_blas_thread():
        positions = dense_coordinates(points, metric)
        anchors = positions[sample]
        drawn = _quick_umap(anchors, rng, threads) if kind == "umap" else layout(anchors, kind, seed, threads)
        nearest = _nearest_anchors(positions, clusters, sample, threads)
    spacing = KDTree(drawn).query(drawn, [min(4, len(drawn))])[0]
    picture = drawn[nearest] + rng.normal(0, 0.5, (len(nearest), 2)) * spacing[nearest]
    picture[sample] = drawn
    return picture.astype(np.float32)


def _default_graph(points: Matrix, threads: Threads) -> sparse.csr_matrix:
    n_neighbors = min(15, points.shape[0])
    return (
        GraphRecipe(n_neighbors)
        .build(find_neighbors(points, n_neighbors, SearchSettings(), threads))
        .adjacency
    )


def _nearest_anchors(
    positions: np.ndarray, clusters: np.ndarray, sample: np.ndarray, threads: Threads
) -> np.ndarray:
    """Give each cell the place in `sample` of the nearest sampled cell of its cluster."""

    def find(cells: np.ndarray) -> np.ndarray:
        places = np.flatnonzero(clusters[sample] == clusters[cells[0]])
        anchors = positions[sample[places]]
        return places[(positions[cells] @ anchors.T - (anchors**2).sum(axis=1) / 2).argmax(axis=1)]

    tasks = [cells[part] for cells in members(clusters) for part in blocks(len(cells), 1024)]
    nearest = np.empty(len(clusters), np.intp)
    nearest[np.concatenate(tasks)] = np.concatenate(list(threads.map(find, tasks, "Placing cells")))
    return nearest


def _quick_umap(points: np.ndarray, rng: np.random.Generator, threads: Threads) -> np.ndarray:
    """Run UMAP's optimisation from the leading components. umap-learn would take longer just to load."""
    edges = _default_graph(points, threads).tocoo()
    leading = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1][:, :2]
    drawn = rng.normal(0, 1e-3, (len(points), 2))
    drawn[:, : leading.shape[1]] += 5 * leading / max(np.abs(leading).max(), 1e-30)
    others = rng.integers(len(points), size=_N_RANDOM_CELLS, dtype=np.uint32)
    _descend(drawn, edges.row.astype(np.uint32), edges.col.astype(np.uint32), edges.data, others)
    return drawn


@allocating_kernel
def _descend(
    drawn: np.ndarray, heads: np.ndarray, tails: np.ndarray, weights: np.ndarray, others: np.ndarray
) -> None:
    """Move along each edge in a share of the epochs that equals its weight. `others` are taken in a ring."""
    due = np.empty(len(heads), np.uint32)
    start = 0
    for epoch in range(_N_EPOCHS):
        n_due = 0
        for edge in range(len(heads)):
            due[n_due] = edge
            n_due += int((epoch + 1) * weights[edge]) > int(epoch * weights[edge])
        for edge in due[:n_due]:
            start = start + _N_REPELLED if start + 2 * _N_REPELLED <= len(others) else 0
            _move(drawn, heads[edge], tails[edge], others[start : start + _N_REPELLED], 1 - epoch / _N_EPOCHS)


@subroutine
def _move(drawn: np.ndarray, head: int, tail: int, others: np.ndarray, rate: float) -> None:
    """Pull the ends of an edge together, and push its head away from a few other cells.

    All forces act on the head's old position, so that the processor can work on them at once.
    """
    step_x, step_y = _force(drawn, head, tail, True)
    drawn[tail, 0] -= rate * step_x
    drawn[tail, 1] -= rate * step_y
    for other in others:
        x, y = _force(drawn, head, other, False)
        step_x, step_y = step_x + x, step_y + y
    drawn[head, 0] += rate * step_x
    drawn[head, 1] += rate * step_y


@subroutine
def _force(drawn: np.ndarray, cell: int, other: int, attracts: bool) -> tuple[float, float]:
    x, y = drawn[cell, 0] - drawn[other, 0], drawn[cell, 1] - drawn[other, 1]
    squared = x * x + y * y + 1e-3
    fourth_root = np.sqrt(np.sqrt(np.float32(squared)))
    odds = _A * squared * fourth_root * np.sqrt(fourth_root)
    force = 2 * _B * (-odds if attracts else 1.0) / (squared * (1 + odds))
    return min(max(force * x, -4.0), 4.0), min(max(force * y, -4.0), 4.0)
