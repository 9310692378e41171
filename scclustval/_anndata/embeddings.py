"""The embeddings that graphs are compared on."""

import random
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from anndata import AnnData

from .._core import checks
from .._core.matrices import Matrix, to_dense
from .._core.messages import progress_bar
from .._core.threads import Threads
from .._graphs.build import Recipe
from .._graphs.search import Search, find_neighbors
from . import read

RECOMPUTED_UMAP = "umap"


def embeddings(
    adata: AnnData, use_rep: Any, n_pcs: int | None, seeds: Sequence[int], threads: Threads
) -> Iterator[tuple[str, int, Matrix]]:
    """Yield the name, seed and coordinates of each stored embedding, and of a new UMAP for each seed."""
    names = [read.representation_key(adata, name, n_pcs) for name in checks.several("use_rep", use_rep)]
    stored = {}
    for name in names:  # all are read first, so that a wrong key fails before any work
        key = None if name == RECOMPUTED_UMAP and name not in adata.obsm else name
        points = read.representation(adata, key, None)
        stored[name] = key, read.representation(adata, key, n_pcs and min(n_pcs, points.shape[1]))
    for name, (key, points) in stored.items():
        if key is None:
            yield from (
                (name, seed, layout)
                for seed, layout in zip(seeds, umaps(points, seeds, threads), strict=True)
            )
        else:
            yield name, seeds[0], points


def umaps(points: Matrix, seeds: Sequence[int], threads: Threads) -> Iterator[np.ndarray]:
    """Lay out scanpy's default graph of the points with `sc.tl.umap`, once for each seed."""
    import scanpy as sc

    recipe = Recipe(min(15, points.shape[0]))
    scratch = AnnData(points)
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
