"""A picture of the cells, for data that comes without one."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from .._core import Threads, encode
from .._layouts import layout, sketch
from .results import Stored
from .source import Request, Source, find_source

_MAX_TSNE_CELLS = 5_000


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
