"""Layouts of all cells, by scanpy or scikit-learn."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from .._core import Matrix, Threads, plain_scanpy, progress_bar, to_dense
from .._graphs import Recipe, Search, find_neighbors


def umaps(points: Matrix, seeds: Sequence[int], threads: Threads) -> Iterator[np.ndarray]:
    """Lay out scanpy's default graph of the points with `sc.tl.umap`, once for each seed."""
    recipe = Recipe(min(15, points.shape[0]))
    with plain_scanpy() as sc:
        scratch = sc.AnnData(points)
    scratch.obsp["connectivities"] = recipe.build(
        find_neighbors(points, recipe.n_neighbors, Search(), threads)
    ).adjacency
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
