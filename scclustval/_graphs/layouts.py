"""Two-dimensional layouts of the cells."""

import random
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from .._core import Matrix, Threads, progress_bar, to_dense
from .build import Recipe
from .search import Search, find_neighbors


def umaps(points: Matrix, seeds: Sequence[int], threads: Threads) -> Iterator[np.ndarray]:
    """Lay out scanpy's default graph of the points with `sc.tl.umap`, once for each seed."""
    import scanpy as sc

    recipe = Recipe(min(15, points.shape[0]))
    scratch = sc.AnnData(points)
    scratch.obsp["connectivities"] = recipe.build(
        find_neighbors(points, recipe.n_neighbors, Search(), threads)
    ).adjacency
    scratch.uns["neighbors"] = {"params": {"method": "umap", "use_rep": "X"}}
    with progress_bar("UMAP", len(seeds), show=threads.progress) as bar:
        for seed in seeds:
            with _contained():
                sc.tl.umap(scratch, random_state=seed)
            bar.update()
            yield np.ascontiguousarray(scratch.obsm["X_umap"])


def layout(points: Matrix, kind: str, seed: int, threads: Threads) -> np.ndarray:
    """Compute a "umap", or a "tsne", which on small data ends before UMAP has compiled."""
    if kind == "umap":
        return next(umaps(points, [seed], threads))
    from sklearn.manifold import TSNE

    start = "pca" if points.shape[1] > 1 else "random"
    tsne = TSNE(perplexity=min(30, points.shape[0] / 4), max_iter=500, init=start, random_state=seed)
    return tsne.fit_transform(to_dense(points))


@contextmanager
def _contained() -> Iterator[None]:
    """Keep a library's use of global generators, and its notes about its own dependencies, from the user."""
    python, numpy = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ImportWarning)
            warnings.simplefilter("ignore", DeprecationWarning)
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
