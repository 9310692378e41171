"""What `uns` and the names in `obsm` claim about graphs, coordinates and labels. `source` tests it."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._clustering.algorithms import ALGORITHMS
from .._clustering.community import AlgorithmName
from .._core.distances import DISTANCE_METRICS, canonical_metric
from .._core.labels import encode
from .._core.messages import argument
from .._evidence.geometry import count_votes
from .._graphs.build import KINDS, GraphKind
from . import read
from .fields import Field, fields_of, graph_checksum, is_result
from .upgrade import upgraded

TOOLS_WITH_BY_PRODUCTS = ("tl.assess", "tl.stability")  # they store a PCA and a graph that they had to make

_INTEGRATION = re.compile(
    "harmony|scvi|scanvi|totalvi|multivi|scanorama|mnn|liger|inmf|combat|scpoli|scglue|integrat|corrected",
    re.IGNORECASE,
)
_WORD_START = "(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[A-Z])))"  # also in camelCase
_NO_INTEGRATION = re.compile(
    rf"{_WORD_START}(no|non|not|un|pre|before|without|wo)[\W_]*(batch[\W_]*)?(fast|sc)?({_INTEGRATION.pattern})"
    "|(un|non|pre)(integrat|corrected)",
    re.IGNORECASE,
)
_LAYOUT = re.compile("umap|t[-_]?sne|draw_graph|phate|mde", re.IGNORECASE)
_PICTURE = re.compile(f"{_LAYOUT.pattern}|spatial", re.IGNORECASE)
_MAX_DIMENSIONS = 512


@dataclass(frozen=True)
class GraphRecord:
    """How a graph is said to have been made. `None` means that the record does not say."""

    key: str  # in obsp
    name: str | None = None  # in uns
    distances_key: str | None = None
    use_rep: str | None = None
    layer: str | None = None
    n_pcs: int | None = None
    n_neighbors: int | None = None
    metric: str | None = None
    kind: GraphKind = "umap"
    prune: float | str = "auto"
    exact: bool | None = None
    foreign: str = ""  # what it is, if that is nothing we can build
    is_by_product: bool = False  # of one of our tools, and so it fitted its coordinates exactly

    @property
    def is_integrated(self) -> bool:
        return self.foreign in ("BBKNN", "of several modalities")


class Origin(NamedTuple):
    """The graph and coordinates that one of our results was computed on."""

    graph_key: str | None = None
    use_rep: str | None = None
    n_pcs: int | None = None


def record_of(adata: AnnData, key: str) -> GraphRecord:
    """Read the record of an entry of `obsp`, or make an empty one."""
    return next((record for record in _graph_records(adata) if record.key == key), GraphRecord(key))


def graph_behind(adata: AnnData, column: str | None) -> str | None:
    """Name the default graph, unless these labels were clustered on one that a tool of ours has stored.

    scanpy does not record the graph of a clustering. But on that graph, far fewer cells are outvoted by their
    neighbours than on any other.
    """
    default = _default_graph(adata)
    by_products = [record.key for record in _graph_records(adata) if record.is_by_product]
    if column is None or not by_products or not _scanpy_clusterings(adata):
        return default
    labels = encode(read.labels(adata, column, "groupby"), "`groupby`")

    def n_outvoted(key: str) -> int:
        votes = count_votes(read.graph(adata, key), labels.codes, np.ones(len(labels.names), bool))
        return int(np.count_nonzero(votes.rival > votes.home))

    n_on_best, best = min((n_outvoted(key), key) for key in by_products)
    if default is None:
        return best
    n_on_default = n_outvoted(default)
    is_beyond_chance = n_on_default - n_on_best > 3 * math.sqrt(n_on_default + n_on_best)
    return best if is_beyond_chance and n_on_default > 2 * n_on_best else default


def is_built_on(adata: AnnData, key: str, fields: Collection[Field]) -> bool:
    """Tell whether another result, a graph or a clustering rests on these fields of the result `key`."""
    names = {field.name for field in fields}
    for other, entry in adata.uns.items():
        if other != key and isinstance(entry, Mapping):
            params = read.stored_params(adata, other)
            inputs = [entry.get("graph_key"), params.get("use_rep"), params.get("mask_var")]
            if any(isinstance(name, str) and name in names for name in inputs):
                return True
    return any(graph_behind(adata, column) in names for column in _scanpy_clusterings(adata))


def result_with_column(adata: AnnData, column: str) -> str | None:
    """Name the result of ours that wrote a column of `obs`."""
    return next((key for key, entry in adata.uns.items() if Field("obs", column) in fields_of(entry)), None)


def origin_of(adata: AnnData, key: str) -> Origin:
    """Read what one of our results was computed on, leaving out whatever has since been deleted.

    If its graph was moved, or another has taken its place, the old coordinates do not go with that.
    """
    entry = upgraded(adata, key)
    graph_made, graph_read = entry.get("connectivities_key"), entry.get("graph_key")
    params = read.stored_params(adata, key, "params" if graph_made == graph_read else "graph_params")
    if params.get("restrict_to") is not None:  # its coordinates and its graph cover only some cells
        return Origin()
    if graph_read and not graph_made and not _holds_graph_of(entry, adata, graph_read):
        for record in _graph_records(adata):
            if _holds_graph_of(entry, adata, record.key):
                return Origin(record.key)
        if graph_read in adata.obsp:
            return Origin(graph_read)
    graph_key, use_rep = graph_made or graph_read, params.get("use_rep")
    if graph_key not in adata.obsp:
        graph_key = None
    if isinstance(use_rep, str) and (use_rep == "X" or use_rep in adata.obsm):
        return Origin(graph_key, use_rep, params.get("n_pcs"))
    return Origin(graph_key)


def recorded_resolution(adata: AnnData, column: str) -> float | None:
    """Read the resolution that scanpy, or one of our tools, recorded for a column of labels."""
    key = result_with_column(adata, column) or column
    resolution = read.stored_params(adata, key).get("resolution")
    if resolution is None and is_result(adata.uns.get(key)) and column == f"{key}_labels":
        resolution = adata.uns[key].get("resolution")
    return float(resolution) if isinstance(resolution, Real) and 0 < float(resolution) < math.inf else None


def recorded_algorithm(adata: AnnData, column: str) -> AlgorithmName | None:
    """Read the algorithm behind a column. Of scanpy's two, only Leiden records its iterations."""
    params = read.stored_params(adata, result_with_column(adata, column) or column)
    if "algorithm" in params:
        return params["algorithm"] if params["algorithm"] in ALGORITHMS else None
    return "louvain" if params.keys() == {"resolution", "random_state"} else None


def embedding_keys(adata: AnnData) -> list[str]:
    """Name the entries of `obsm` that a graph could have been made from, integrated ones first."""
    # A PCA of ours is no candidate, since a rerun replaces it. Nor are our tables of scores.
    ours = {
        field.name
        for entry in adata.uns.values()
        for field in fields_of(entry)
        if entry["function"] != "pp.gram"
    }
    keys = [
        key
        for key, values in adata.obsm.items()
        if key not in ours and not _PICTURE.search(key) and _could_be_coordinates(values)
    ]
    return sorted(keys, key=lambda key: not is_integration(key))


def is_integration(name: str | None) -> bool:
    """Tell whether a key is named as integrations are: "X_pca_harmony", but not "X_pca_no_harmony"."""
    return bool(_INTEGRATION.search(_NO_INTEGRATION.sub("", name or "")))


def is_layout(adata: AnnData, key: str | None) -> bool:
    """Tell whether an entry of `obsm` is a picture like a t-SNE or a UMAP, by its name and its width."""
    return bool(_LAYOUT.search(key or "")) and adata.obsm[key].shape[1] <= 3


def behind_layout(adata: AnnData) -> str | None:
    """Name the coordinates that a picture was most likely made from: an integration, or else the PCA."""
    return next(filter(is_integration, embedding_keys(adata)), read.pca_key(adata))


def unused_integration(adata: AnnData, *, has_use_rep: bool) -> str | None:
    """Name an integration that the object holds, and the argument that would select it."""
    for record in _graph_records(adata):
        # A rerun replaces a graph of our tools, so the coordinates behind it are named instead.
        if not record.is_by_product and (record.is_integrated or is_integration(record.use_rep)):
            choice = argument("neighbors_key", record.name)
            return f'the graph obsp["{record.key}"]. To use that, pass {choice}'
    pca = adata.obsm.get(read.pca_key(adata))
    for key in embedding_keys(adata):
        if is_integration(key) and not np.array_equal(adata.obsm[key], pca):
            if has_use_rep:
                return f'obsm["{key}"]. To use that, pass {argument("use_rep", key)}'
            return f'obsm["{key}"]. To use that, first run sc.pp.neighbors with use_rep="{key}"'
    return None


def _graph_records(adata: AnnData) -> list[GraphRecord]:
    records = []
    for name, entry in adata.uns.items():
        default = "connectivities" if name == "neighbors" else None
        key = entry.get("connectivities_key", default) if isinstance(entry, Mapping) else None
        if isinstance(key, str) and key in adata.obsp:
            records.append(_parse_record(key, name, entry, read.stored_params(adata, name, "graph_params")))
    return records


def _parse_record(key: str, name: str, entry: Mapping[str, Any], params: Mapping[str, Any]) -> GraphRecord:
    """Read a record that any tool may have written, and ignore values of the wrong type."""

    def typed(param: str, kind: type) -> Any:
        return params[param] if isinstance(params.get(param), kind) else None

    def count(param: str) -> int | None:
        value = typed(param, Real)
        return int(value) if value is not None and value >= 0 else None

    method = str(params.get("kind", params.get("method", "umap")))
    if method == "rapids":  # rapids-singlecell records its name, not the weights
        method = "umap"
    metric, prune = typed("metric", str), typed("prune", Real)
    return GraphRecord(
        key,
        name,
        distances_key=entry.get("distances_key", "distances" if name == "neighbors" else None),
        use_rep=typed("use_rep", str),
        layer=typed("layer", str),
        n_pcs=count("n_pcs"),
        n_neighbors=count("n_neighbors"),
        metric=canonical_metric(metric) if metric in DISTANCE_METRICS and metric != "precomputed" else None,
        kind=next((kind for kind in KINDS if kind == method), "umap"),
        prune="auto" if prune is None else prune,
        exact=typed("exact", bool),
        foreign=_foreign_kind(params, method, metric),
        is_by_product=entry.get("function") in TOOLS_WITH_BY_PRODUCTS,
    )


def _foreign_kind(params: Mapping[str, Any], method: str, metric: str | None) -> str:
    if "bbknn" in params or "trim" in params:  # rapids-singlecell records only the second
        return "BBKNN"
    if isinstance(params.get("use_rep"), Mapping):
        return "of several modalities"
    if "coord_type" in params:
        return "spatial"
    if method not in KINDS:
        return f"method {method}"
    if metric is not None and (metric not in DISTANCE_METRICS or params.get("metric_kwds")):
        return f"metric {metric}"
    return ""


def _default_graph(adata: AnnData) -> str | None:
    """Name scanpy's graph, or else the only graph of neighbours in expression that the user has made."""
    if "connectivities" in adata.obsp:
        return "connectivities"
    keys = [
        record.key
        for record in _graph_records(adata)
        if "method" in read.stored_params(adata, str(record.name))
        and not record.is_by_product
        and not _PICTURE.search(record.use_rep or "")
    ]
    return keys[0] if len(keys) == 1 else None


def _scanpy_clusterings(adata: AnnData) -> list[str]:
    """Name the columns that scanpy's Leiden or Louvain has recorded."""
    return [
        key
        for key, entry in adata.uns.items()
        if key in adata.obs and not is_result(entry) and "resolution" in read.stored_params(adata, key)
    ]


def _holds_graph_of(result: Mapping[str, Any], adata: AnnData, key: str) -> bool:
    """Tell whether `obsp[key]` is the graph that a result was computed on."""
    recorded = result.get("graph_checksum", math.nan)
    return key in adata.obsp and math.isclose(recorded, graph_checksum(read.graph(adata, key)))


def _could_be_coordinates(values: Any) -> bool:
    if not isinstance(values, np.ndarray | pd.DataFrame):  # Bioconductor's are DataFrames
        return False
    if values.ndim != 2 or not 2 < values.shape[1] <= _MAX_DIMENSIONS:
        return False
    points = np.asarray(values)
    return points.dtype.kind == "f" and bool(np.isfinite(points).all())
