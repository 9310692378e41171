"""Embeddings that are compared with each other, and pictures of the cells."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from anndata import AnnData

from .._core import checks
from .._core.labels import encode
from .._core.matrices import Matrix
from .._core.messages import spelled
from .._errors import InputKeyError
from .._graphs.layouts import layout, sketch, umaps
from .._graphs.search import SEARCH_METRICS
from .._runs.threads import Threads
from . import hints, read
from .results import Stored
from .source import Coordinates, Request, Source, find_source, stored_coordinates

_RECOMPUTED_UMAP = "umap"
_MAX_TSNE_CELLS = 5_000


class Embeddings(NamedTuple):
    """Coordinates by name. Those under `recomputed` are to be laid out by UMAP first."""

    coordinates: dict[str, Coordinates]
    recomputed: str | None
    metric: str

    @property
    def sentence(self) -> str:
        parts = [
            f"a new UMAP of {coordinates.description}" if name == self.recomputed else coordinates.description
            for name, coordinates in self.coordinates.items()
        ]
        return f"Based on {self.metric} distances in {spelled(parts)}."

    def each(self, seeds: Sequence[int], threads: Threads) -> Iterator[tuple[str, int, Matrix]]:
        """Yield the name, seed and points of each stored embedding, and of a new UMAP for each seed."""
        for name, coordinates in self.coordinates.items():
            if name == self.recomputed:
                for seed, picture in zip(seeds, umaps(coordinates.points, seeds, threads), strict=True):
                    yield name, seed, picture
            else:
                yield name, seeds[0], coordinates.points


def find_embeddings(
    adata: AnnData, use_rep: Any, n_pcs: int | None, metric: str | None, threads: Threads
) -> Embeddings:
    """Read each named embedding, cut to at most `n_pcs` columns. `None` stands for the default source."""
    names = checks.several("use_rep", use_rep)
    recomputed = None if _RECOMPUTED_UMAP in adata.obsm else _RECOMPUTED_UMAP
    if n_pcs is not None:
        checks.integer("n_pcs", n_pcs, minimum=0)
    by_name = {}
    for name in names:
        if name not in (None, recomputed):
            by_name[name] = stored_coordinates(adata, name, n_pcs, is_hint=True)
            continue
        source = find_source(adata, Request("coordinates", n_pcs=0 if n_pcs == 0 else None), threads)
        default = source.coordinates
        assert default is not None
        if n_pcs and default.use_rep:
            default = stored_coordinates(adata, default.use_rep, n_pcs, is_hint=True)
        by_name[name or default.use_rep or "layer"] = default
        if names == [None] and metric is None and source.metric in SEARCH_METRICS:
            metric = source.metric
    return Embeddings(by_name, recomputed, metric or "euclidean")


def rival_embeddings(adata: AnnData, use_reps: Any, n_pcs: int | None) -> dict[str, Coordinates]:
    """Read the named embeddings, or else the PCA and those that are named as integrations are."""
    if n_pcs is not None:
        checks.integer("n_pcs", n_pcs, minimum=1)
    if use_reps is None:
        integrated = filter(hints.is_integration, hints.embedding_keys(adata))
        use_reps = list(filter(None, [read.pca_key(adata), *integrated]))
        if not use_reps:
            raise InputKeyError(
                "adata.obsm has no PCA, and nothing that is named as an integration. Name the embeddings in "
                f"`use_reps`. Found: {checks.listing(adata.obsm)}."
            )
    names = checks.several("use_reps", use_reps)
    return {name: stored_coordinates(adata, name, n_pcs, is_hint=True) for name in names}


def picture_maker(
    stored: Stored, kind: Literal["auto", "tsne", "umap"], threads: Threads, source: Source | None = None
) -> Callable[[], dict[str, np.ndarray]]:
    """Give a function that lays out a source, by default the result's, as an entry for `obsm`.

    `"auto"` lays out only a sample. Its UMAP needs one core and no library, and so starts at once.
    """
    adata, seed = stored.adata, int(stored.params["random_state"])
    if source is None:
        is_of_all_cells = stored.params.get("restrict_to") is None
        source = find_source(adata, Request("coordinates", stored.key if is_of_all_cells else None), threads)
    if kind != "auto":
        return lambda: {f"X_{kind}": layout(source.points, kind, seed, threads)}
    column = adata.obs.get(f"{stored.key}_fine", stored.obs("_labels"))
    clusters = encode(column, "The labels").codes + 1
    if adata.n_obs <= _MAX_TSNE_CELLS:
        return lambda: {"X_tsne": sketch(source.points, source.metric, clusters, "tsne", seed, threads)}
    return threads.beside(
        lambda: {"X_umap": sketch(source.points, source.metric, clusters, "umap", seed, threads)}
    )
