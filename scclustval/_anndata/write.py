"""Write a call's results, all at once. `docs/storage.md` describes the format."""

import dataclasses
import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import __version__
from .._core.digests import library_versions
from .._core.messages import logger, spelled, warn
from .._errors import InputValueError
from .._graphs.search import Neighbors
from .._stability.ensemble import Consensus
from . import hints, read
from .fields import (
    CHECKSUMS,
    SLOTS,
    Field,
    Weights,
    are_equal,
    cells_digest,
    checksum_table,
    entry_digest,
    fields_of,
    is_entry_edited,
    is_result,
    labels_digest,
    unedited_fields,
)
from .read import check_adata
from .upgrade import FORMAT_VERSION


def rescue(adata: AnnData, fields: Sequence[Field], function: str) -> dict[Field, Any]:
    """Choose the new places, and say which. Give what to write there."""
    if not fields:
        return {}
    places = {field: _new_place(adata, field) for field in fields}
    moves = [f"{field} as {place}" for field, place in places.items()]
    warn(
        f"ccv.{function} replaces entries that you may have made, edited or built on. So that nothing is "
        f"lost, it keeps {spelled(moves, len(moves))}."
    )
    matrices = {field.name: place.name for field, place in places.items() if field.slot in ("obsp", "obsm")}
    rescued = {}
    for field, place in places.items():
        value = field.value_in(adata)
        rescued[place] = _detached(value, matrices) if isinstance(value, Mapping) else value
        if field.slot == "obs" and (colors := adata.uns.get(f"{field.name}_colors")) is not None:
            rescued[Field("uns", f"{place.name}_colors")] = colors
    return rescued


def _new_place(adata: AnnData, field: Field) -> Field:
    """Take a free name, unless a copy of the same column is there already."""
    value = field.value_in(adata)
    if isinstance(value, pd.Series):
        for name, column in getattr(adata, field.slot).items():
            if str(name).startswith(f"{field.name}_") and column.equals(value):
                return Field(field.slot, name)
    names = (f"{field.name}_kept{number if number > 1 else ''}" for number in count(1))
    return next(place for name in names if not (place := Field(field.slot, name)).exists_in(adata))


def _detached(entry: Mapping[str, Any], matrices: Mapping[str, str]) -> dict[str, Any]:
    """Have a record follow its graph and its coordinates. A result no longer claims any fields."""

    def followed(value: Any) -> Any:
        if isinstance(value, Mapping):
            return _detached(value, matrices)
        return matrices.get(value, value) if isinstance(value, str) else value

    return {
        name: followed(value) for name, value in entry.items() if name != "fields" or not is_result(entry)
    }


_NOT_STORED = ("adata", "n_jobs", "progress", "client", "checkpoint", "key_added", "copy")
_EMBEDDING_PARAMS = ("use_rep", "a", "b", "keys")
_LABEL_PARAMS = ("groupby", "truth", "pred", "a", "b", "keys", "restrict_to", "batch_key", "condition_key")


@dataclass
class Result:
    """All that one call stores. The keys of `obs`, `obsm`, `obsp` and `var` are complete names."""

    function: str
    params: dict[str, Any]
    summary: dict[str, Any] = dataclasses.field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    obs: dict[str, Any] = dataclasses.field(default_factory=dict)
    obsm: dict[str, Any] = dataclasses.field(default_factory=dict)
    obsp: dict[str, Any] = dataclasses.field(default_factory=dict)
    var: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def add_graph(self, key: str, adjacency: Any, neighbors: Neighbors) -> None:
        """Include a graph, laid out so that scanpy takes `neighbors_key=key`."""
        matrices = {"connectivities": adjacency, "distances": neighbors.matrix(neighbors.distances[:, 1:])}
        prefix = (
            "" if key == "neighbors" else f"{key}_"
        )  # for that key, scanpy reads no names from the record
        for name, matrix in matrices.items():
            self.obsp[prefix + name], self.summary[f"{name}_key"] = matrix, prefix + name


def call_params(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Turn a tool's `locals()`, taken on its first line, into parameters to store.

    Arguments that change no result are left out. So is an iterator, which the tool must read first.
    """
    params: dict[str, Any] = {}
    for name, value in arguments.items():
        if name in _NOT_STORED or isinstance(value, Iterator):
            continue
        if name == "mask_var":
            params[name] = read.mask_name(value)
        elif callable(value):
            params[name] = getattr(value, "__name__", "custom")
        elif isinstance(value, Iterable) and not isinstance(value, str):
            params[name] = [getattr(item, "__name__", item) for item in value]
        else:
            params[name] = value
    return params


def check_target(adata: AnnData, key: str, *, inputs: Iterable[Any] = (), may_replace: str = "") -> None:
    """Refuse, before any work, a place that cannot hold the result.

    `inputs` are keys that it must not replace. The record of a graph may only give way to the result of
    `pp.graph`, or to a rerun of the function that `may_replace` names.
    """
    check_adata(adata)
    if not isinstance(key, str) or key in ("", ".", "..", "_index") or "/" in key:
        raise InputValueError(
            f'`key_added` must be a name without "/", or the result cannot be saved; got {key!r}.'
        )
    if any(isinstance(name, str) and name == key for name in inputs):
        raise InputValueError(
            f"`key_added`={key!r} would overwrite an input of this call. Choose another name."
        )
    earlier = adata.uns[key] if isinstance(adata.uns.get(key), Mapping) else {}
    is_graph = "connectivities_key" in earlier or key == "neighbors"
    if is_graph and may_replace not in ("pp.graph", earlier.get("function")):
        raise InputValueError(
            f"`key_added`={key!r} would overwrite the record of a graph. Choose another name."
        )
    if adata.is_view and adata.isbacked:
        raise InputValueError(
            "`adata` is a view of a backed file and cannot hold results. Use adata.to_memory()."
        )


def as_categorical(labels: np.ndarray, prefix: str = "") -> pd.Categorical:
    """Spell labels from `number_by_size` as "0", "1", …."""
    names = pd.Index([f"{prefix}{cluster}" for cluster in range(int(labels.max()) + 1)], dtype=object)
    return pd.Categorical.from_codes(labels, names)


def consensus_columns(key: str, consensuses: Mapping[Any, Consensus]) -> dict[str, Any]:
    """Lay out `obsm[K_labels]` and `obsm[K_ecc]`, with a column for each consensus."""
    return {
        f"{key}_labels": {name: as_categorical(found.labels) for name, found in consensuses.items()},
        f"{key}_ecc": {name: found.ecc for name, found in consensuses.items()},
    }


def _label_columns(adata: AnnData, params: Mapping[str, Any]) -> list[str]:
    """List the columns of labels that a call has read."""
    named = (name for param in _LABEL_PARAMS for name in np.ravel(params.get(param, ())).tolist())
    return [name for name in named if name in adata.obs]


def store(adata: AnnData, key: str, result: Result, *, copy: bool) -> AnnData | None:
    """Replace what an earlier call stored under `key`, and keep anything else that is in the way."""
    for name in result.obs:
        check_target(adata, name, inputs=_read_columns(adata, result.params), may_replace="pp.graph")
    fields = {
        **{Field("obs", name): _per_cell(values) for name, values in result.obs.items()},
        **{Field("obsm", name): _per_cell_matrix(values, adata) for name, values in result.obsm.items()},
        **{Field("obsp", name): values for name, values in result.obsp.items()},
        **{Field("var", name): pd.Series(values, adata.var_names) for name, values in result.var.items()},
    }
    weights = Weights.of(adata)
    earlier = adata.uns[key] if is_result(adata.uns.get(key)) else {}
    earlier_fields = [field for field in fields_of(earlier) if field.exists_in(adata)] if earlier else []
    unedited = unedited_fields(adata, key, weights) if earlier else []

    read = _read_fields(adata, key, result)
    inherited = [field for field in earlier_fields if field in read and field not in fields]
    claimed = fields | {field: field.value_in(adata) for field in inherited if field in unedited}
    entry = _entry(adata, result, claimed, weights) | _inherited_records(earlier, key, inherited)
    if "connectivities_key" in entry:
        entry["params"]["method"] = "umap"  # or sc.tl.umap complains
    entry["entry_digest"] = entry_digest(entry)

    stale = [field for field in unedited if field not in fields and field not in inherited]
    changed = [
        field
        for field, values in fields.items()
        if field.exists_in(adata) and not _holds(adata, field, values, weights, is_ours=field in unedited)
    ]
    relied_on = []
    if earlier.get("function") in ("tl.assess", "tl.stability"):  # users go on in scanpy with what these made
        going = [field for field in _by_products(key) if field in changed or field in stale]
        relied_on = going if going and hints.is_built_on(adata, key, going) else []
    in_the_way = list(dict.fromkeys([*(field for field in changed if field not in unedited), *relied_on]))
    if key in adata.uns and (not earlier or relied_on or is_entry_edited(earlier)):
        in_the_way.append(Field("uns", key))

    if copy:
        adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    elif adata.is_view:
        adata.uns = dict(adata.uns)  # assigning an attribute turns a view into a copy
    rescued = rescue(adata, in_the_way, result.function)
    _write(adata, rescued | fields | {Field("uns", key): entry}, stale)
    logger.info("Stored %s in adata.uns[%r] and %s", result.function, key, entry["fields"])
    return adata if copy else None


def _entry(adata: AnnData, result: Result, fields: Mapping[Field, Any], weights: Weights) -> dict[str, Any]:
    """Lay out `uns[K]`. The checksums of the tested labels tell later whether they were only renamed."""
    groupby = [Field("obs", name) for name in np.ravel(result.params.get("groupby") or ()).tolist()]
    tested_labels = {field: field.value_in(adata).astype("category") for field in groupby}
    return {
        **{name: _plain(value) for name, value in result.summary.items()},
        **{name: _flat(table) for name, table in result.tables.items()},
        "params": {name: _plain(value) for name, value in result.params.items()},
        "format_version": FORMAT_VERSION,
        "function": result.function,
        "version": __version__,
        "libraries": ", ".join(f"{name} {number}" for name, number in library_versions().items()),
        "cells_digest": cells_digest(adata),
        "label_digests": json.dumps(
            {name: labels_digest(adata, name) for name in _label_columns(adata, result.params)}
        ),
        "fields": json.dumps({slot: [own.name for own in fields if own.slot == slot] for slot in SLOTS}),
        CHECKSUMS: checksum_table({**fields, **tested_labels}, weights),
    }


def _by_products(key: str) -> list[Field]:
    return [
        Field("var", f"{key}_genes"),
        Field("obsm", f"{key}_pca"),
        Field("obsp", f"{key}_connectivities"),
        Field("obsp", f"{key}_distances"),
    ]


def _inherited_records(earlier: Mapping[str, Any], key: str, inherited: Collection[Field]) -> dict[str, Any]:
    """Take over what the earlier result says of its PCA and its graph, if those stay."""
    _, pca, graph, _ = _by_products(key)
    records: dict[str, Any] = {}
    if pca in inherited and "genes" in earlier:
        records |= {"genes": earlier["genes"], "pca_params": earlier.get("pca_params", earlier["params"])}
    if graph in inherited and "connectivities_key" in earlier:
        records |= {name: earlier[name] for name in ("connectivities_key", "distances_key")}
        records["graph_params"] = earlier.get("graph_params", earlier["params"])
    return records


def _read_columns(adata: AnnData, params: Mapping[str, Any]) -> list[str]:
    return [*_label_columns(adata, params), *np.ravel(params.get("qc_keys", ())).tolist()]


def _read_fields(adata: AnnData, key: str, result: Result) -> set[Field]:
    """List what a call has read, or must leave alone. Our graph, PCA and genes go together."""
    params = result.params
    embeddings = (name for param in _EMBEDDING_PARAMS for name in np.ravel(params.get(param, ())).tolist())
    read = {
        *(Field("obs", name) for name in _read_columns(adata, params)),
        *(Field("obsm", name) for name in embeddings),
        Field("var", params.get("mask_var", "")),
    }
    genes, pca, graph, distances = _by_products(key)
    only_tests_labels = result.function == "tl.stability" and params["groupby"] is not None
    if only_tests_labels or result.summary.get("graph_key") == graph.name:
        read |= {graph, distances, pca}
    return read | {genes} if pca in read else read


def _holds(adata: AnnData, field: Field, values: Any, weights: Weights, *, is_ours: bool) -> bool:
    """Tell whether a field has these values already. A checksum cannot show that of anybody else's matrix."""
    return (is_ours or field.slot in ("obs", "var")) and are_equal(
        checksum_table({field: field.value_in(adata)}, weights), checksum_table({field: values}, weights)
    )


def _write(adata: AnnData, fields: Mapping[Field, Any], stale: Iterable[Field]) -> None:
    """Write all or, if that is interrupted, nothing."""
    before = {slot: getattr(adata, slot).copy(deep=False) for slot in ("obs", "var")}
    before |= {slot: dict(getattr(adata, slot)) for slot in ("obsm", "obsp", "uns")}
    try:
        for slot, name in stale:
            del getattr(adata, slot)[name]
        for (slot, name), values in fields.items():
            getattr(adata, slot)[name] = values
    except BaseException:
        for slot, content in before.items():
            setattr(adata, slot, content)
        raise


def _per_cell(values: Any) -> Any:
    return values if isinstance(values, pd.Categorical) else values.astype(np.float32, copy=False)


def _per_cell_matrix(values: Any, adata: AnnData) -> Any:
    if not isinstance(values, Mapping):
        return values
    return pd.DataFrame({str(name): _per_cell(column) for name, column in values.items()}, adata.obs_names)


def _plain(value: Any) -> Any:
    """Convert to a type that both .h5ad and Zarr can hold."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    """Hold text as plain objects, which every version of pandas and anndata writes alike."""
    flat = table.reset_index(drop=True)
    for name, dtype in table.dtypes.items():
        if not (pd.api.types.is_numeric_dtype(dtype) or pd.api.types.is_object_dtype(dtype)):
            flat[name] = flat[name].astype(object)
    return flat
