"""A stored graph, tested against what is recorded about it."""

from typing import Any

from anndata import AnnData
from scipy import sparse

from .._core import Matrix
from .._graphs import SEARCH_METRICS, Fit, Recipe, has_extra_edges, has_umap_weights, measure_fit, share_short
from . import hints, read

DEFAULT_NEIGHBORS = 15
MIN_FIT = 0.75  # approximate searches miss some neighbours
MIN_RELATED = 0.4  # the fit of the closest neighbours, below which the graph comes from other coordinates

_MAX_SHARE_SHORT = 0.25
_FEW_NEIGHBORS = 4


class StoredGraph:
    """An entry of `obsp`, and its record."""

    def __init__(self, adata: AnnData, key: str) -> None:
        self.adjacency, self.record = read.graph(adata, key), hints.record_of(adata, key)
        self.key, self.name = key, f'obsp["{key}"]'
        record = self.record
        self.metric = record.metric or "euclidean"
        n_neighbors = max(min(record.n_neighbors or DEFAULT_NEIGHBORS, adata.n_obs), 2)
        self.recipe = Recipe(n_neighbors, record.kind, record.prune)
        self._is_pruned = record.kind.startswith("snn")
        self._neighbors: Any = adata.obsp.get(record.distances_key) if record.distances_key else None
        is_promised = record.n_neighbors and not self._is_pruned and record.foreign != "spatial"
        self.share_short = share_short(self.adjacency, n_neighbors if is_promised else _FEW_NEIGHBORS)

    @property
    def has_lost_edges(self) -> bool:
        """Whether many cells have fewer edges than they were given, as after subsetting."""
        return self.share_short > _MAX_SHARE_SHORT

    def fit(self, points: Matrix) -> Fit:
        """Measure how far the graph joins the nearest neighbours in some coordinates."""
        fit = measure_fit(self.adjacency, points, self.metric, self.recipe.n_neighbors)
        if self.has_lost_edges and fit.closest >= MIN_RELATED:  # no more can be asked of what is left
            return Fit(fit.closest, max(fit.whole, MIN_FIT))
        return Fit(fit.closest, fit.closest) if self._is_pruned else fit

    def obstacle(self, fit: Fit | None) -> str:
        """Say why a graph that we build from the coordinates would not be like this one, if it would not."""
        if self.record.foreign:
            return self.record.foreign
        if self.metric not in SEARCH_METRICS:
            return f"metric {self.metric}"
        if fit is None:
            return "no coordinates"
        if fit.whole < MIN_FIT:
            return "its neighbours differ from those that we find"
        if self.recipe.kind == "umap" and not self.has_lost_edges:
            if not has_umap_weights(self.adjacency):
                return "other weights than scanpy's"
            if sparse.issparse(self._neighbors) and has_extra_edges(self.adjacency, self._neighbors.tocsr()):
                return "more edges than neighbours"
        return ""
