"""Find the graph, the coordinates and the metric that a call works on.

Arguments beat the hints in `uns`, and hints must agree with the data. `docs/integrated.md` gives the rules.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core import checks
from .._core.distances import canonical_metric
from .._core.matrices import Matrix, as_matrix, to_dense
from .._core.messages import argument, timed, warn
from .._errors import InputValueError
from .._expression.pca import are_principal
from .._expression.ranking import N_GENES, highly_variable
from .._expression.values import find_scale
from .._graphs.build import GraphRecipe
from .._graphs.fit import GraphFit, has_extra_edges, has_umap_weights, measure_fit, share_short
from .._graphs.search import SEARCH_METRICS
from .._graphs.space import PointsAndGraph
from .._runs.threads import Threads
from . import hints, read
from .fields import graph_checksum, is_result
from .genes import Genes

DEFAULT_NEIGHBORS = 15
N_PCS = 30
MAX_COLUMNS_WITHOUT_PCA = 50
MIN_RELATED = 0.4  # the fit of the closest neighbours, below which the graph comes from other coordinates

_MIN_FIT = 0.75  # approximate searches miss some neighbours
_SAME_COORDINATES = 0.9  # the fit above which a new graph would differ no more than two searches do
_CLEARLY_BETTER = 0.1  # by this much must a fit exceed that of the record to overrule it
_MAX_SHARE_SHORT = 0.25
_FEW_NEIGHBORS = 4
_TESTED_CELLS = 100_000


@dataclass(frozen=True)
class Request:
    """What a call works on, and the arguments that choose it. `None` leaves a choice to the hints.

    `"subsamples"` needs coordinates only if there is no graph. `"all"` makes a PCA if it finds none.
    `"settings"` does so only if there is no graph either.
    """

    needs: Literal["graph", "coordinates", "subsamples", "settings", "all"]
    neighbors_key: str | None = None
    obsp: str | None = None
    use_rep: str | None = None
    n_pcs: int | None = None
    n_neighbors: int | None = None
    metric: str | None = None
    layer: str | None = None
    mask_var: Any = None
    counts_layer: str | None = None  # for the genes, and for a PCA only if one must be made
    labels: str | None = None  # a column that may be one of ours, and then knows its graph

    @property
    def names_graph(self) -> bool:
        return self.neighbors_key is not None or self.obsp is not None

    @property
    def names_coordinates(self) -> bool:
        return self.use_rep is not None or self.n_pcs is not None or self.asks_for_new_pca

    @property
    def asks_for_new_pca(self) -> bool:
        return self.use_rep is None and (self.layer is not None or self.mask_var is not None)

    @property
    def graph_params(self) -> dict[str, Any]:
        return {"neighbors_key": self.neighbors_key, "obsp": self.obsp}


@dataclass(frozen=True)
class Coordinates:
    """Points, and what they are. A PCA that was made here has its `genes`, and the `values` of those."""

    points: Matrix
    description: str
    use_rep: str | None = None
    n_pcs: int | None = None
    genes: pd.Index | None = None
    values: Genes | None = None
    is_pca: bool = False  # as far as names and records show

    @property
    def summary(self) -> dict[str, Any]:
        """What a methods paragraph says of them. A PCA that was corrected since no longer counts as one."""
        sample = self.points[:: self.points.shape[0] // _TESTED_CELLS + 1]
        return {
            "n_dimensions": self.points.shape[1],
            "n_pca_genes": 0 if self.genes is None else len(self.genes),
            "is_pca": self.is_pca and (self.genes is not None or are_principal(to_dense(sample))),
        }


class StoredGraph:
    """An entry of `obsp`, and its record."""

    def __init__(self, adata: AnnData, key: str) -> None:
        self.key = key
        self.name = f'obsp["{key}"]'
        self.adjacency = read.graph(adata, key)
        self.record = record = hints.record_of(adata, key)
        self.metric = record.metric or "euclidean"
        n_neighbors = max(min(record.n_neighbors or DEFAULT_NEIGHBORS, adata.n_obs), 2)
        self.recipe = GraphRecipe(n_neighbors, record.kind, record.prune)
        self._is_pruned = record.kind.startswith("snn")
        self._distances: Any = adata.obsp.get(record.distances_key) if record.distances_key else None
        promises_neighbors = record.n_neighbors and not self._is_pruned and record.foreign != "spatial"
        self.share_short = share_short(self.adjacency, n_neighbors if promises_neighbors else _FEW_NEIGHBORS)
        self.has_lost_edges = self.share_short > _MAX_SHARE_SHORT  # as after subsetting

    def fit(self, points: Matrix) -> GraphFit:
        """Measure how far the graph joins the nearest neighbours in some coordinates."""
        fit = measure_fit(self.adjacency, points, self.metric, self.recipe.n_neighbors)
        if self.has_lost_edges and fit.closest >= MIN_RELATED:  # no more can be asked of what is left
            return GraphFit(fit.closest, max(fit.whole, _MIN_FIT))
        return GraphFit(fit.closest, fit.closest) if self._is_pruned else fit

    def obstacle(self, fit: GraphFit | None) -> str:
        """Say why a graph that we build from the coordinates would not be like this one, if it would not."""
        if self.record.foreign:
            return self.record.foreign
        if self.metric not in SEARCH_METRICS:
            return f"metric {self.metric}"
        if fit is None:
            return "no coordinates"
        if fit.whole < _MIN_FIT:
            return "its neighbours differ from those that we find"
        if self.recipe.kind == "umap" and not self.has_lost_edges:
            if not has_umap_weights(self.adjacency):
                return "other weights than scanpy's"
            if sparse.issparse(self._distances) and has_extra_edges(self.adjacency, self._distances.tocsr()):
                return "more edges than neighbours"
        return ""


@dataclass(frozen=True)
class Source:
    """What a result is computed on. `points` and `adjacency` are for a request that needs them."""

    coordinates: Coordinates | None
    metric: str
    graph: StoredGraph | None  # if None, one is built
    recipe: GraphRecipe | None  # if None, subsamples take the induced subgraph
    sentence: str
    obstacle: str = ""  # why there is no recipe

    @property
    def points(self) -> Matrix:
        assert self.coordinates is not None
        return self.coordinates.points

    @property
    def adjacency(self) -> sparse.csr_matrix:
        assert self.graph is not None
        return self.graph.adjacency

    @property
    def space(self) -> PointsAndGraph:
        points = self.coordinates.points if self.coordinates else None
        if self.graph is None:
            return PointsAndGraph(points, self.metric, None, self.recipe)
        return PointsAndGraph(points, self.metric, self.graph.adjacency, self.recipe, self.graph.record.exact)

    @property
    def is_integrated(self) -> bool:
        """Whether the record of the graph, or the name of the coordinates, tells of an integration."""
        is_named_so = self.coordinates is not None and hints.is_integration(self.coordinates.use_rep)
        return is_named_so or (self.graph is not None and self.graph.record.is_integrated)

    @property
    def is_plain_pca(self) -> bool:
        """Whether the cells were clustered in a PCA, as far as the records show."""
        is_integrated = self.graph is not None and self.graph.record.is_integrated
        return self.coordinates is not None and self.coordinates.is_pca and not is_integrated

    @property
    def summary(self) -> dict[str, Any]:
        """What to store, so that readers and later calls know the source."""
        summary = {"source": self.sentence} | (self.coordinates.summary if self.coordinates else {})
        if self.graph is None:
            return summary
        record = self.graph.record
        return summary | {
            "graph_key": self.graph.key,
            "graph_checksum": graph_checksum(self.adjacency),
            "graph_kind": record.kind,
            "graph_neighbors": 0 if record.foreign else record.n_neighbors or 0,
        }

    @property
    def coordinate_params(self) -> dict[str, Any]:
        if self.coordinates is None:
            return {}
        return {"use_rep": self.coordinates.use_rep, "n_pcs": self.coordinates.n_pcs}

    @property
    def params(self) -> dict[str, Any]:
        """The coordinates and how the graphs of subsamples are made, as parameters to store."""
        params = {"use_rep": None, "n_pcs": None, "metric": self.metric, "exact": self.space.exact}
        params |= self.coordinate_params
        if (recipe := self.recipe) is None:
            return params | {"n_neighbors": None, "kind": "induced", "prune": None}
        return params | {"n_neighbors": recipe.n_neighbors, "kind": recipe.kind, "prune": recipe.prune}

    def with_note(self, note: str) -> "Source":
        return replace(self, sentence=f"{self.sentence} {note}") if note else self

    def as_stored(self, adata: AnnData, key: str) -> "Source":
        """Name a PCA and a graph that were made here by the keys that the result `key` has given them."""
        coordinates = self.coordinates
        if coordinates and coordinates.genes is not None:
            coordinates = stored_coordinates(adata, f"{key}_pca", coordinates.n_pcs)
        graph = self.graph or StoredGraph(adata, f"{key}_connectivities")
        return _described("all", coordinates, self.metric, graph, self.recipe or graph.recipe, self.obstacle)


@timed("checking the input")
def find_source(adata: AnnData, request: Request, threads: Threads) -> Source:
    """Choose the graph, then the coordinates, and let the graph give way to a new one if it must."""
    graph, resolved = _choose_graph(adata, request)
    coordinates, fit = _choose_coordinates(adata, resolved, graph, threads)
    if request.needs == "all" and coordinates and hints.is_layout(adata, coordinates.use_rep):
        caution = f"{coordinates.description} is a picture, which can show gaps where the cells have none"
        if request.labels is not None and (key := hints.behind_layout(adata)):
            warn(f'The clusters are judged in obsm["{key}"], since {caution}.')
            request = replace(request, use_rep=key, n_pcs=None, neighbors_key=None, obsp=None)
            return find_source(adata, request, threads).with_note(f"Not on {coordinates.description}.")
        warn(f"{caution}. Before you keep any cluster, audit it in a PCA.")
    metric = _choose_metric(adata, resolved, graph)
    recipe = graph.recipe if graph else GraphRecipe(max(min(DEFAULT_NEIGHBORS, adata.n_obs), 2))
    if request.n_neighbors is not None:
        n_neighbors = checks.integer("n_neighbors", request.n_neighbors, minimum=2, maximum=adata.n_obs)
        recipe = replace(recipe, n_neighbors=n_neighbors)

    note = _why_replaced(request, graph, coordinates, fit) if graph and coordinates and fit else ""
    if note:
        graph = None
        metric = metric if metric in SEARCH_METRICS else "euclidean"
    if graph:
        _warn_of_graph(request, graph, coordinates, fit)
    if not request.names_graph and request.use_rep is None:
        _warn_of_unused_coordinates(adata, graph, coordinates)
    obstacle = graph.obstacle(fit) if graph else ""
    return _described(request.needs, coordinates, metric, graph, recipe, obstacle).with_note(note)


def new_graph_source(coordinates: Coordinates, recipe: GraphRecipe, metric: str = "euclidean") -> Source:
    """Record coordinates that were chosen elsewhere, and the graph to build from them."""
    return _described("all", coordinates, metric, None, recipe, "")


def stored_coordinates(
    adata: AnnData, use_rep: str | None, n_pcs: int | None, *, is_hint: bool = False
) -> Coordinates:
    """Read coordinates as `sc.pp.neighbors` would. If `n_pcs` is only a hint, it may exceed their columns."""
    key = _default_coordinates_key(adata, n_pcs) if use_rep is None else use_rep
    if key == "X":
        return Coordinates(read.expression(adata), "X", key)
    points = read.embedding(adata, key, "use_rep")
    description, is_pca = f'obsm["{key}"]', _is_named_pca(adata, key)
    if not n_pcs or (is_hint and n_pcs > points.shape[1]):
        return Coordinates(points, description, key, is_pca=is_pca)
    if checks.integer("n_pcs", n_pcs, minimum=1, maximum=points.shape[1]) < points.shape[1]:
        description = f"the first {n_pcs} columns of {description}"
    return Coordinates(as_matrix(points[:, :n_pcs], key), description, key, n_pcs, is_pca=is_pca)


def has_default_coordinates(adata: AnnData) -> bool:
    """Tell whether there is a PCA, or a narrow `X` that is not counts."""
    if read.pca_key(adata):
        return True
    return _is_narrow(adata) and not find_scale(read.rows(adata).sample()).is_whole


@timed("preprocessing")
def new_pca(
    adata: AnnData, layer: str | None, mask_var: Any, n_pcs: int | None, threads: Threads
) -> Coordinates:
    """Make a PCA of the variable genes."""
    genes = Genes(adata, layer, mask_var, threads)
    n_pcs = checks.integer("n_pcs", n_pcs or N_PCS, minimum=1)
    columns = np.arange(len(genes.var))
    if len(columns) > N_GENES:
        columns = highly_variable(genes.expression, genes.var)[:N_GENES]
    return pca_coordinates(genes, columns, genes.expression.pca(columns, n_pcs))


def pca_coordinates(genes: Genes, columns: np.ndarray, points: np.ndarray) -> Coordinates:
    """Describe a PCA that was made here."""
    description = f"a new PCA of {len(columns):,} genes from {genes.expression.description}"
    names = genes.var.index[columns]
    return Coordinates(points, description, n_pcs=points.shape[1], genes=names, values=genes, is_pca=True)


def _default_coordinates_key(adata: AnnData, n_pcs: int | None) -> str:
    if n_pcs == 0:
        return "X"
    if (key := read.pca_key(adata)) is None and adata.n_vars > MAX_COLUMNS_WITHOUT_PCA:
        raise InputValueError(
            f'adata.X has {adata.n_vars:,} columns and there is no adata.obsm["X_pca"]. Run sc.pp.pca first, '
            'or pass use_rep= (use_rep="X" takes all columns).'
        )
    return key or "X"


def _is_narrow(adata: AnnData) -> bool:
    return adata.X is not None and 0 < adata.n_vars <= MAX_COLUMNS_WITHOUT_PCA


def _is_named_pca(adata: AnnData, key: str) -> bool:
    maker = key.removesuffix("_pca")
    if maker != key and is_result(adata.uns.get(maker)):
        return read.stored_params(adata, maker, "pca_params").get("embedding") is None
    return key == read.pca_key(adata)


def _choose_graph(adata: AnnData, request: Request) -> tuple[StoredGraph | None, Request]:
    """Give the stored graph to use. A result of ours also fills in the coordinates of the request."""
    origin = _origin(adata, request)
    if origin.use_rep and not request.names_coordinates:
        request = replace(request, use_rep=origin.use_rep, n_pcs=origin.n_pcs)
    can_build = request.needs != "graph"
    key: str | None
    if origin.graph_key:
        key = origin.graph_key
    elif can_build and origin.use_rep:  # its graph was built for the occasion, or is gone
        key = None
    elif request.names_graph:
        key = read.graph_key(adata, request.neighbors_key, request.obsp)
    elif can_build:
        key = None if request.asks_for_new_pca else hints.graph_behind(adata, request.labels)
    else:
        key = hints.graph_behind(adata, request.labels) or "connectivities"
    return None if key is None else StoredGraph(adata, key), request


def _origin(adata: AnnData, request: Request) -> hints.Origin:
    """Let our labels, or the key of our result, stand for what that result was computed on."""
    key = None
    if request.labels is not None and not request.names_graph and not request.names_coordinates:
        key = hints.result_with_column(adata, request.labels)
    elif isinstance(request.neighbors_key, str) and request.obsp is None:
        key = request.neighbors_key
    return hints.origin_of(adata, key) if key and is_result(adata.uns.get(key)) else hints.Origin()


def _follows_record(adata: AnnData, request: Request, graph: StoredGraph) -> bool:
    """Tell whether the arguments leave the coordinates to the graph, or name those of its record."""
    return request.use_rep in (None, graph.record.use_rep or read.pca_key(adata))


def _choose_metric(adata: AnnData, request: Request, graph: StoredGraph | None) -> str:
    if request.metric is not None:
        return canonical_metric(request.metric)
    if graph and (request.names_graph or _follows_record(adata, request, graph)):
        return graph.metric
    return "euclidean"


def _choose_coordinates(
    adata: AnnData, request: Request, graph: StoredGraph | None, threads: Threads
) -> tuple[Coordinates | None, GraphFit | None]:
    """Read or make the coordinates, and where it matters measure how well the graph fits them."""
    if request.needs == "graph":
        return None, None
    n_pcs = request.n_pcs
    if n_pcs is None and graph and _follows_record(adata, request, graph):
        n_pcs = graph.record.n_pcs or None

    if request.asks_for_new_pca:
        coordinates = new_pca(adata, request.layer, request.mask_var, n_pcs, threads)
    elif request.use_rep is not None or request.n_pcs == 0:
        coordinates = stored_coordinates(adata, request.use_rep, n_pcs, is_hint=request.n_pcs is None)
    elif graph and (best := _coordinates_of_graph(adata, graph)):
        coordinates, fit = best
        if request.n_pcs is None or coordinates.use_rep in (None, "X"):
            return coordinates, fit
        coordinates = stored_coordinates(adata, coordinates.use_rep, request.n_pcs)
    elif graph and request.needs in ("subsamples", "settings"):
        return None, None
    elif not graph and request.n_pcs is None and (listed := _coordinates_of_neighbor_lists(adata)):
        coordinates = listed
    elif request.needs in ("all", "settings") and not has_default_coordinates(adata):
        coordinates = new_pca(adata, request.counts_layer, None, n_pcs, threads)
    else:
        coordinates = stored_coordinates(adata, None, request.n_pcs)

    if graph is None or (request.needs == "coordinates" and request.names_coordinates):
        return coordinates, None
    return coordinates, graph.fit(coordinates.points)


def _coordinates_of_graph(adata: AnnData, graph: StoredGraph) -> tuple[Coordinates, GraphFit] | None:
    """Take the first coordinates that fit the graph about as well as any do."""
    is_trusted = graph.record.is_integrated and graph.record.use_rep  # such a graph fits none well
    likely = []
    for coordinates, is_hinted in _candidates(adata, graph.record):
        fit = graph.fit(coordinates.points)
        if is_hinted and (is_trusted or fit.whole >= 1 - _CLEARLY_BETTER):
            return coordinates, fit
        if is_hinted or fit.closest >= MIN_RELATED:
            likely.append((coordinates, fit))
    good_enough = max((fit.whole for _, fit in likely), default=0) - _CLEARLY_BETTER
    return next(((coordinates, fit) for coordinates, fit in likely if fit.whole >= good_enough), None)


def _candidates(adata: AnnData, record: hints.GraphRecord) -> Iterator[tuple[Coordinates, bool]]:
    """Yield what the record names, or what scanpy takes if it names nothing; and then, unhinted, all else."""
    if record.layer is not None and record.layer in adata.layers:
        yield Coordinates(read.expression(adata, record.layer), f'layers["{record.layer}"]'), True
    hinted = [record.use_rep, read.pca_key(adata)]
    if record.n_pcs == 0 or (_is_narrow(adata) and record.use_rep is None):
        hinted.insert(0, "X")
    for key in dict.fromkeys(filter(None, [*hinted, *hints.embedding_keys(adata)])):
        if key in adata.obsm or (key == "X" and adata.X is not None):
            coordinates = stored_coordinates(adata, key, record.n_pcs, is_hint=True)
            yield coordinates, key in hinted
            if coordinates.n_pcs and coordinates.n_pcs < adata.obsm[key].shape[1]:
                yield stored_coordinates(adata, key, None), False


def _coordinates_of_neighbor_lists(adata: AnnData) -> Coordinates | None:
    """Find the coordinates that fit neighbours without weights, which is all that SnapATAC2 stores."""
    if not sparse.issparse(adata.obsp.get("distances")):
        return None
    coordinates, fit = _coordinates_of_graph(adata, StoredGraph(adata, "distances")) or (None, None)
    return coordinates if fit and fit.closest >= MIN_RELATED else None


def _why_replaced(request: Request, graph: StoredGraph, coordinates: Coordinates, fit: GraphFit) -> str:
    """Say why a graph that no argument names must give way to a new one, if it must."""
    if request.names_graph or request.needs == "coordinates":
        return ""
    is_recorded = coordinates.use_rep == graph.record.use_rep and request.n_pcs in (None, graph.record.n_pcs)
    if request.names_coordinates and not is_recorded and fit.whole < _SAME_COORDINATES:
        return f"The stored graph {graph.name} comes from other coordinates."
    if graph.record.is_by_product and fit.whole < _MIN_FIT:
        return f"The stored graph {graph.name} was built before the coordinates changed."
    if request.n_neighbors not in (None, graph.recipe.n_neighbors):
        return f"The stored graph {graph.name} has another number of neighbours."
    if graph.has_lost_edges and not graph.obstacle(fit):
        return f"The stored graph {graph.name} has lost edges to subsetting."
    return ""


def _warn_of_graph(
    request: Request, graph: StoredGraph, coordinates: Coordinates | None, fit: GraphFit | None
) -> None:
    if graph.has_lost_edges and request.needs != "coordinates":
        warn(
            f"{graph.share_short:.0%} of the cells have lost edges of the graph {graph.name}, as after "
            "subsetting. Clusters will look less stable than they are: build the graph again."
        )
    # A test of the settings leaves coordinates that do not fit alone, and says so itself.
    if coordinates is None or fit is None or request.needs == "settings":
        return
    is_bbknn = graph.record.foreign == "BBKNN"
    if is_bbknn or fit.closest < MIN_RELATED:
        consequence = (
            "so it cannot be rebuilt for each subsample, and clusters will look slightly more stable"
            if request.needs == "subsamples"
            else "yet that is where distances are measured"
        )
        warn(
            f"The {'BBKNN graph' if is_bbknn else 'graph'} {graph.name} does not join the nearest neighbours "
            f"in {coordinates.description}, {consequence}. If other coordinates suit it, pass "
            f"{argument('use_rep')}."
        )


def _warn_of_unused_coordinates(
    adata: AnnData, graph: StoredGraph | None, coordinates: Coordinates | None
) -> None:
    """Name an integration that is passed over, or else coordinates that a new PCA stands in for."""
    integration = hints.unused_integration(adata, has_use_rep=coordinates is not None)
    if integration is None:
        is_stand_in = coordinates and coordinates.genes is not None and not has_default_coordinates(adata)
        if is_stand_in and (keys := hints.embedding_keys(adata)):
            warn(
                f'This uses a new PCA, but the data also has coordinates in obsm["{keys[0]}"]. To use those, '
                f"pass {argument('use_rep', keys[0])}."
            )
        return
    if graph and graph.record.is_integrated:
        return
    used = coordinates.description if coordinates else ""
    if graph and coordinates is None:
        used = f"the graph {graph.name}"
        coordinates, _ = _coordinates_of_graph(adata, graph) or (None, None)
    if coordinates and not hints.is_integration(coordinates.use_rep):
        warn(f"This uses {used}, but the data also seems to hold an integration, {integration}.")


def _described(
    needs: str,
    coordinates: Coordinates | None,
    metric: str,
    graph: StoredGraph | None,
    recipe: GraphRecipe,
    obstacle: str,
) -> Source:
    """Make a source, with the sentence that tells users what the call has taken from it."""
    parts = []
    if needs != "coordinates":
        name = f"the graph {graph.name}" if graph else "a new graph"
        kind = "" if recipe.kind == "umap" else f"{recipe.kind}, "  # scanpy's own kind needs no name
        if not obstacle:
            parts.append(f"{name} ({kind}{recipe.n_neighbors} neighbours)")
        elif needs in ("graph", "settings"):  # these draw no subsamples
            parts.append(name)
        else:
            parts.append(f"{name} ({obstacle}; subsamples keep their part of it)")
    if coordinates:
        is_usual = coordinates.genes is not None and metric == "euclidean"
        parts.append(
            coordinates.description if is_usual else f"{metric} distances in {coordinates.description}"
        )
    sentence = f"Based on {' and '.join(parts)}."
    return Source(coordinates, metric, graph, None if obstacle else recipe, sentence, obstacle)
