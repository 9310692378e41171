"""The embeddings that graphs are compared on."""

from collections.abc import Iterator, Sequence
from typing import Any

from anndata import AnnData

from .._core import Matrix, Threads, checks
from .._graphs import umaps
from . import read

RECOMPUTED_UMAP = "umap"


def each_embedding(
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
