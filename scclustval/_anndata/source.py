"""Turn the arguments and the hints into one record of the coordinates, metric and graph, and test it.

`docs/integrated.md` gives the rules.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core import checks
from .._core.distances import DISTANCE_METRICS, canonical_metric
from .._core.matrices import Matrix, as_matrix, to_dense
from .._core.messages import argument, timed, warn
from .._expression.pca import are_principal
from .._expression.ranking import N_GENES, highly_variable
from .._expression.values import find_scale
from .._graphs.build import Recipe
from .._graphs.fit import Fit, has_extra_edges, has_umap_weights, measure_fit, share_short
from .._graphs.search import SEARCH_METRICS
from .._graphs.space import PointsAndGraph
from .._runs.threads import Threads
from . import hints, read
from .fields import graph_checksum, is_result
from .genes import Genes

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


N_PCS = 30

_TESTED_CELLS = 100_000
_CLEARLY_BETTER = 0.1  # by this much must a fit exceed that of the record to overrule it


@dataclass(frozen=True)
class Coordinates:
    """Points, and what they are. `genes` is set if they were computed here."""

    points: Matrix
    description: str
    use_rep: str | None = None
    n_pcs: int | None = None
    genes: pd.Index | None = None
    values: Genes | None = None  # that those were read from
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


def stored_coordinates(
    adata: AnnData, use_rep: str | None, n_pcs: int | None, *, is_hint: bool = False
) -> Coordinates:
    """Read coordinates as `sc.pp.neighbors` would. If `n_pcs` is only a hint, it may exceed their columns."""
    if (key := read.representation_key(adata, use_rep, n_pcs)) == "X":
        return Coordinates(read.expression(adata), "X", key)
    points, is_pca = read.embedding(adata, key, "use_rep"), _is_named_pca(adata, key)
    if not n_pcs or (is_hint and n_pcs > points.shape[1]):
        return Coordinates(points, f'obsm["{key}"]', key, is_pca=is_pca)
    is_cut = checks.integer("n_pcs", n_pcs, minimum=1, maximum=points.shape[1]) < points.shape[1]
    points = as_matrix(points[:, :n_pcs], key)
    columns = f"the first {points.shape[1]} columns of " if is_cut else ""
    return Coordinates(points, f'{columns}obsm["{key}"]', key, n_pcs, is_pca=is_pca)


def _is_named_pca(adata: AnnData, key: str) -> bool:
    if key.endswith("_pca") and is_result(adata.uns.get(maker := key.removesuffix("_pca"))):
        return read.stored_params(adata, maker, "pca_params").get("embedding") is None
    return key == read.pca_key(adata)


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
    n_pcs, columns = checks.integer("n_pcs", n_pcs or N_PCS, minimum=1), np.arange(len(genes.var))
    if len(columns) > N_GENES:
        columns = highly_variable(genes.expression, genes.var)[:N_GENES]
    return pca_coordinates(genes, columns, genes.expression.pca(columns, n_pcs))


def pca_coordinates(genes: Genes, columns: np.ndarray, points: np.ndarray) -> Coordinates:
    """Describe a PCA that was made here."""
    description = f"a new PCA of {len(columns):,} genes from {genes.expression.description}"
    return Coordinates(
        points, description, None, points.shape[1], genes.var.index[columns], genes, is_pca=True
    )


def coordinates_of_graph(adata: AnnData, graph: StoredGraph) -> tuple[Coordinates, Fit] | None:
    """Take the first coordinates that fit the graph about as well as any do."""
    likely, is_trusted = [], graph.record.is_integrated and graph.record.use_rep
    for candidate, is_hinted in _candidates(adata, graph.record):
        fit = graph.fit(candidate.points)
        if is_hinted and (fit.whole >= 1 - _CLEARLY_BETTER or is_trusted):
            return candidate, fit
        if is_hinted or fit.closest >= MIN_RELATED:
            likely.append((candidate, fit))
    best = max((fit.whole for _, fit in likely), default=0)
    return next((found for found in likely if found[1].whole >= best - _CLEARLY_BETTER), None)


def coordinates_of_neighbor_lists(adata: AnnData) -> Coordinates | None:
    """Do the same for neighbours without weights, which is all that SnapATAC2 stores."""
    if not sparse.issparse(adata.obsp.get("distances")):
        return None
    fitted = coordinates_of_graph(adata, StoredGraph(adata, "distances"))
    return fitted[0] if fitted and fitted[1].closest >= MIN_RELATED else None


def _candidates(adata: AnnData, record: hints.GraphRecord) -> Iterator[tuple[Coordinates, bool]]:
    """Yield what the record names, or what scanpy takes if it names nothing; and then, unhinted, all else."""
    if record.layer is not None and record.layer in adata.layers:
        yield Coordinates(read.expression(adata, record.layer), f'layers["{record.layer}"]'), True
    hinted, others = [record.use_rep, read.pca_key(adata)], hints.embedding_keys(adata)
    if record.n_pcs == 0 or (_is_narrow(adata) and record.use_rep is None):
        hinted.insert(0, "X")
    elif _is_narrow(adata):
        others.append("X")
    for key in dict.fromkeys(filter(None, [*hinted, *others])):
        if key in adata.obsm or (key == "X" and adata.X is not None):
            found = stored_coordinates(adata, key, record.n_pcs, is_hint=True)
            yield found, key in hinted
            if found.n_pcs and found.n_pcs < adata.obsm[key].shape[1]:
                yield stored_coordinates(adata, key, None), False


def _is_narrow(adata: AnnData) -> bool:
    return adata.X is not None and 0 < adata.n_vars <= read.MAX_COLUMNS_WITHOUT_PCA


_SAME_COORDINATES = 0.9  # the fit above which a new graph would differ no more than two searches do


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
        """Whether an argument chooses the graph."""
        return self.neighbors_key is not None or self.obsp is not None

    @property
    def graph_params(self) -> dict[str, Any]:
        """Those arguments, as parameters to store."""
        return {"neighbors_key": self.neighbors_key, "obsp": self.obsp}

    @property
    def names_coordinates(self) -> bool:
        """Whether an argument chooses the coordinates."""
        return self.use_rep is not None or self.n_pcs is not None or self.starts_from_genes

    @property
    def starts_from_genes(self) -> bool:
        """Whether the arguments ask for a new PCA."""
        return self.use_rep is None and (self.layer is not None or self.mask_var is not None)


@dataclass(frozen=True)
class Source:
    """What a result is computed on."""

    coordinates: Coordinates | None
    metric: str
    graph: StoredGraph | None  # if None, one is built
    recipe: Recipe | None  # if None, subsamples take the induced subgraph
    sentence: str

    @property
    def points(self) -> Matrix:
        """The coordinates, for a request that needs them."""
        assert self.coordinates is not None
        return self.coordinates.points

    @property
    def adjacency(self) -> sparse.csr_matrix:
        """The stored graph, for a request that needs it."""
        assert self.graph is not None
        return self.graph.adjacency

    @property
    def space(self) -> PointsAndGraph:
        """The arrays alone."""
        points = self.coordinates.points if self.coordinates else None
        if self.graph is None:
            return PointsAndGraph(points, self.metric, None, self.recipe)
        return PointsAndGraph(points, self.metric, self.graph.adjacency, self.recipe, self.graph.record.exact)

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
        """The coordinates, as parameters to store."""
        if self.coordinates is None:
            return {"use_rep": None, "n_pcs": None}
        return {"use_rep": self.coordinates.use_rep, "n_pcs": self.coordinates.n_pcs}

    @property
    def params(self) -> dict[str, Any]:
        """The same, and how the graphs of subsamples are made."""
        params = self.coordinate_params | {"metric": self.metric, "exact": self.space.exact}
        if (recipe := self.recipe) is None:
            return params | {"n_neighbors": None, "kind": "induced", "prune": None}
        return params | {"n_neighbors": recipe.n_neighbors, "kind": recipe.kind, "prune": recipe.prune}


@timed("checking the input")
def find_source(adata: AnnData, request: Request, threads: Threads) -> Source:
    """Choose the coordinates, metric and graph. Arguments beat hints, and hints must agree with the data."""
    asked, (request, graph_key) = request, _follow_own_results(adata, request)
    graph = None if graph_key is None else StoredGraph(adata, graph_key)
    coordinates, fit = _choose_coordinates(adata, request, graph, threads)
    metric, recipe = _choose_metric(adata, request, graph), _choose_recipe(adata, request, graph)

    note = ""
    if graph and coordinates and fit and (reason := _reason_to_replace(asked, graph, coordinates, fit)):
        note = f" The stored graph {graph.name} {reason}."
        graph = None
        metric = metric if metric in SEARCH_METRICS else "euclidean"
    if graph:
        _warn_of_graph(request, graph, coordinates, fit)
    if not asked.names_graph and asked.use_rep is None:
        _warn_of_integration(adata, graph, coordinates)

    obstacle = graph.obstacle(fit) if graph else ""
    parts = [] if request.needs == "coordinates" else [_describe_graph(request, graph, recipe, obstacle)]
    parts += [_describe_distances(coordinates, metric)] if coordinates else []
    return Source(
        coordinates, metric, graph, None if obstacle else recipe, f"Based on {' and '.join(parts)}.{note}"
    )


def new_graph_source(coordinates: Coordinates, recipe: Recipe, metric: str = "euclidean") -> Source:
    """Record coordinates that were chosen elsewhere, and the graph to build from them."""
    graph = _describe_graph(Request("all"), None, recipe, "")
    sentence = f"Based on {graph} and {_describe_distances(coordinates, metric)}."
    return Source(coordinates, metric, None, recipe, sentence)


def _follow_own_results(adata: AnnData, request: Request) -> tuple[Request, str | None]:
    """Name the graph. Our labels, and the key of our result, stand for what that result was computed on."""
    own = None
    if not request.names_graph and not request.names_coordinates and request.labels is not None:
        own = hints.result_with_column(adata, request.labels)
    elif isinstance(request.neighbors_key, str) and is_result(adata.uns.get(request.neighbors_key)):
        own = request.neighbors_key if request.obsp is None else None
    origin = hints.origin_of(adata, own) if own else hints.Origin(None, None, None)
    if origin.use_rep and not request.names_coordinates:
        request = replace(request, use_rep=origin.use_rep, n_pcs=origin.n_pcs)
    if origin.graph_key:
        return request, origin.graph_key
    if request.names_graph and (request.needs == "graph" or not origin.use_rep):
        return request, read.graph_key(adata, request.neighbors_key, request.obsp)
    if origin.use_rep and request.needs != "graph":  # its graph was built for the occasion, or is gone
        return request, None
    if request.needs == "graph":
        return request, hints.graph_behind(adata, request.labels) or "connectivities"
    return request, None if request.starts_from_genes else hints.graph_behind(adata, request.labels)


def _is_of_graph(adata: AnnData, request: Request, graph: StoredGraph) -> bool:
    """Tell whether the arguments leave the coordinates to the graph, or name those of its record."""
    return request.use_rep in (None, graph.record.use_rep or read.pca_key(adata))


def _choose_metric(adata: AnnData, request: Request, graph: StoredGraph | None) -> str:
    if request.metric is not None:
        return canonical_metric(request.metric)
    if graph and (request.names_graph or _is_of_graph(adata, request, graph)):
        return graph.metric
    return "euclidean"


def _choose_recipe(adata: AnnData, request: Request, graph: StoredGraph | None) -> Recipe:
    recipe = graph.recipe if graph else Recipe(max(min(DEFAULT_NEIGHBORS, adata.n_obs), 2))
    if request.n_neighbors is None:
        return recipe
    size = checks.integer("n_neighbors", request.n_neighbors, minimum=2, maximum=adata.n_obs)
    return replace(recipe, n_neighbors=size)


def _choose_coordinates(
    adata: AnnData, request: Request, graph: StoredGraph | None, threads: Threads
) -> tuple[Coordinates | None, Fit | None]:
    """Read or make the coordinates, and where it matters measure how well the graph fits them."""
    if request.needs == "graph":
        return None, None
    n_pcs = request.n_pcs
    if n_pcs is None and graph and _is_of_graph(adata, request, graph):
        n_pcs = graph.record.n_pcs or None
    if request.starts_from_genes:
        found = new_pca(adata, request.layer, request.mask_var, n_pcs, threads)
    elif request.use_rep is not None or request.n_pcs == 0:
        found = stored_coordinates(adata, request.use_rep, n_pcs, is_hint=request.n_pcs is None)
    elif graph and (fitted := coordinates_of_graph(adata, graph)):
        if request.n_pcs is None or fitted[0].use_rep in (None, "X"):
            return fitted
        found = stored_coordinates(adata, fitted[0].use_rep, request.n_pcs)
    elif not graph and request.n_pcs is None and (listed := coordinates_of_neighbor_lists(adata)):
        return listed, None
    elif request.needs in ("subsamples", "settings") and graph:
        return None, None
    elif request.needs in ("all", "settings") and not has_default_coordinates(adata):
        found = new_pca(adata, request.counts_layer, None, n_pcs, threads)
    else:
        found = stored_coordinates(adata, None, request.n_pcs)
    if graph is None or (request.needs == "coordinates" and request.names_coordinates):
        return found, None
    return found, graph.fit(found.points)


def _reason_to_replace(request: Request, graph: StoredGraph, coordinates: Coordinates, fit: Fit) -> str:
    """Say why a graph that no argument names must give way to a new one, if it must."""
    if request.names_graph or request.needs == "coordinates":
        return ""
    is_recorded = coordinates.use_rep == graph.record.use_rep and request.n_pcs in (None, graph.record.n_pcs)
    if request.names_coordinates and not is_recorded and fit.whole < _SAME_COORDINATES:
        return "comes from other coordinates"
    if graph.record.is_by_product and fit.whole < MIN_FIT:
        return "was built before the coordinates changed"
    if request.n_neighbors not in (None, graph.recipe.n_neighbors):
        return "has another number of neighbours"
    if graph.has_lost_edges and not graph.obstacle(fit):
        return "has lost edges to subsetting"
    return ""


def _warn_of_graph(
    request: Request, graph: StoredGraph, coordinates: Coordinates | None, fit: Fit | None
) -> None:
    if graph.has_lost_edges and request.needs != "coordinates":
        warn(
            f"{graph.share_short:.0%} of the cells have lost edges of the graph {graph.name}, as after "
            "subsetting. Clusters will look less stable than they are: build the graph again."
        )
    is_bbknn = graph.record.foreign == "BBKNN"
    if coordinates is None or fit is None or (fit.closest >= MIN_RELATED and not is_bbknn):
        return
    if request.needs == "settings":  # it leaves the coordinates alone then, and says so
        return
    consequence = (
        "so it cannot be rebuilt for each subsample, and clusters will look slightly more stable"
        if request.needs == "subsamples"
        else "yet that is where distances are measured"
    )
    warn(
        f"The {'BBKNN ' * is_bbknn}graph {graph.name} does not join the nearest neighbours in "
        f"{coordinates.description}, {consequence}. If other coordinates suit it, pass {argument('use_rep')}."
    )


def _warn_of_integration(adata: AnnData, graph: StoredGraph | None, coordinates: Coordinates | None) -> None:
    unused = hints.unused_integration(adata, has_use_rep=coordinates is not None)
    if (
        unused is None
        and coordinates
        and coordinates.genes is not None
        and not has_default_coordinates(adata)
    ):
        for key in hints.embedding_keys(adata)[:1]:
            warn(
                f'This uses a new PCA, but the data also has coordinates in obsm["{key}"]. To use those, '
                f"pass {argument('use_rep', key)}."
            )
    if unused is None or (graph and graph.record.is_integrated):
        return
    used = coordinates.description if coordinates else f"the graph {graph and graph.name}"
    if coordinates is None and graph and (fitted := coordinates_of_graph(adata, graph)):
        coordinates = fitted[0]
    if coordinates and not hints.is_integration(coordinates.use_rep):
        warn(f"This uses {used}, but the data also seems to hold an integration, {unused}.")


def _describe_distances(coordinates: Coordinates, metric: str) -> str:
    """Name the coordinates, and the metric unless it is the usual one in a PCA that was made here."""
    is_usual = coordinates.genes is not None and metric == "euclidean"
    return coordinates.description if is_usual else f"{metric} distances in {coordinates.description}"


def _describe_graph(request: Request, graph: StoredGraph | None, recipe: Recipe, obstacle: str) -> str:
    kind = "" if recipe.kind == "umap" else f"{recipe.kind}, "  # scanpy's own kind needs no name
    settings = f"({kind}{recipe.n_neighbors} neighbours)"
    if graph is None:
        return f"a new graph {settings}"
    if request.needs == "graph" or (request.needs == "settings" and obstacle):
        return f"the graph {graph.name}"
    if obstacle:
        kept = "subsamples keep their part of it"
        return f"the graph {graph.name} ({obstacle}; {kept})"
    return f"the graph {graph.name} {settings}"


@dataclass(frozen=True)
class Measured:
    """Points or a full distance matrix to score labels on, and what to store about them."""

    data: Any
    metrics: list[str]
    summary: dict[str, Any]
    params: dict[str, Any]

    @classmethod
    def of(cls, source: Source, metrics: list[str]) -> "Measured":
        """Take the points of a source."""
        return cls(source.points, metrics, source.summary, source.coordinate_params)


def find_distances(
    adata: AnnData, request: Request, obsp: str | None, metric: Any, threads: Threads
) -> Measured:
    """Read what one or more metrics are to be applied to. The metric `None` is that of the graph."""
    metrics = [
        checks.choice("metric", name, (None, *DISTANCE_METRICS)) for name in checks.several("metric", metric)
    ]
    if (matrix := read.distance_matrix(adata, request.use_rep, obsp, metrics)) is not None:
        summary = {"source": f"Based on the precomputed distances in {obsp or request.use_rep!r}."}
        return Measured(
            matrix, ["precomputed"], summary, {"use_rep": request.use_rep, "n_pcs": request.n_pcs}
        )
    source = find_source(adata, replace(request, metric=metrics[0]), threads)
    if len(metrics) > 1 and source.coordinates:
        source = replace(source, sentence=f"Based on distances in {source.coordinates.description}.")
    return Measured.of(source, [name or source.metric for name in metrics])
