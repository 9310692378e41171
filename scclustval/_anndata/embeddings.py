"""Embeddings that are compared with each other, and pictures of the cells."""

from collections.abc import Callable, Collection, Iterator, Sequence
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
from .fields import fields_of
from .results import Stored
from .source import Coordinates, Request, Source, StoredGraph, find_source, stored_coordinates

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
    """Read the named embeddings, or else the PCA and all that could be integrations."""
    if n_pcs is not None:
        checks.integer("n_pcs", n_pcs, minimum=1)
    if use_reps is None:
        plausible = [key for key in hints.embedding_keys(adata) if _could_be_integration(adata, key)]
        use_reps = list(dict.fromkeys(filter(None, [read.pca_key(adata), *plausible])))
        if not use_reps:
            raise InputKeyError(
                "adata.obsm has no PCA, and nothing that looks like an integration. Name the embeddings in "
                f"`use_reps`. Found: {checks.listing(adata.obsm)}."
            )
    names = checks.several("use_reps", use_reps)
    return {name: stored_coordinates(adata, name, n_pcs, is_hint=True) for name in names}


def rival_graph(adata: AnnData, neighbors_key: str) -> Source:
    """Read a graph that is to be clustered as it is, and the coordinates that it was made from."""
    graph = StoredGraph(adata, read.graph_key(adata, neighbors_key, None))
    use_rep = graph.record.use_rep if graph.record.use_rep in adata.obsm else None
    coordinates = stored_coordinates(adata, use_rep, graph.record.n_pcs, is_hint=True)
    return Source(coordinates, "euclidean", graph, recipe=None, sentence=f"the graph {graph.name}")


def rivals_left_out(adata: AnnData, compared: Collection[str]) -> list[str]:
    """Name the other entries of `obsm` that are no flat pictures, and the other integrated graphs."""
    ours = {field.name for entry in adata.uns.values() for field in fields_of(entry)}
    arrays = {key: values for key, values in adata.obsm.items() if hasattr(values, "shape")}  # not scirpy's
    wide = [key for key, values in arrays.items() if values.ndim == 2 and values.shape[1] > 2]
    records = [hints.record_of(adata, key) for key in adata.obsp]
    graphs = [record.name for record in records if record.is_integrated and record.name not in compared]
    return [
        *(f'obsm["{key}"]' for key in wide if key not in compared and key not in ours),
        *(f'the graph of neighbors_key="{name}"' for name in graphs),
    ]


def _could_be_integration(adata: AnnData, key: str) -> bool:
    """Pass over a diffusion map, and counts, shares or indicators, none of which are ever negative."""
    return hints.is_integration(key) or ("diffmap" not in key and np.asarray(adata.obsm[key]).min() < 0)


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
