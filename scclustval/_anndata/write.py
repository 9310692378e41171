"""Write a call's results all at once, and lose nothing that stood in their place.

`docs/storage.md` describes the format, and what a rerun replaces.
"""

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
    Checksums,
    Field,
    cells_digest,
    entry_digest,
    fields_of,
    is_result,
    labels_digest,
    unedited_fields,
)
from .upgrade import FORMAT_VERSION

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
        # Under its default key, scanpy reads no names from the record.
        prefix = "" if key == "neighbors" else f"{key}_"
        for name, matrix in matrices.items():
            self.obsp[prefix + name] = matrix
            self.summary[f"{name}_key"] = prefix + name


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


def as_categorical(labels: np.ndarray, prefix: str = "") -> pd.Categorical:
    """Spell labels from `number_by_size` as "0", "1", …."""
    names = pd.Index([f"{prefix}{cluster}" for cluster in range(int(labels.max()) + 1)], dtype=object)
    return pd.Categorical.from_codes(labels, names)


def consensus_columns(key: str, consensuses: Mapping[Any, Consensus]) -> dict[str, Any]:
    """Lay out `obsm[K_labels]` and `obsm[K_ecc]`, with a column for each consensus."""
    return {
        f"{key}_labels": {name: as_categorical(consensus.labels) for name, consensus in consensuses.items()},
        f"{key}_ecc": {name: consensus.ecc for name, consensus in consensuses.items()},
    }


def check_target(adata: AnnData, key: str, *, inputs: Iterable[Any] = (), may_replace: str = "") -> None:
    """Refuse, before any work, a place that cannot hold the result.

    `inputs` are keys that it must not replace. The record of a graph may only give way to the result of
    `pp.graph`, or to a rerun of the function that `may_replace` names.
    """
    read.check_adata(adata)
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


def store(adata: AnnData, key: str, result: Result, *, copy: bool) -> AnnData | None:
    """Replace what an earlier call stored under `key`, and keep anything else that is in the way."""
    for name in result.obs:
        check_target(adata, name, inputs=_columns_read(adata, result), may_replace="pp.graph")
    checksums = Checksums(adata)
    new = _new_fields(adata, result)
    inherited = [field for field in _inherited_fields(adata, key, result) if field not in new]
    unedited = unedited_fields(adata, key, checksums)
    stale = [field for field in unedited if field not in new and field not in inherited]

    claimed = new | {field: field.value_in(adata) for field in inherited if field in unedited}
    entry = _new_entry(adata, result, claimed, checksums) | _inherited_records(adata, key, inherited)
    if "connectivities_key" in entry:
        entry["params"]["method"] = "umap"  # or sc.tl.umap complains
    entry["entry_digest"] = entry_digest(entry)

    changed = _changed_fields(adata, new, unedited, checksums)
    to_keep = _fields_to_keep(adata, key, [*changed, *stale], unedited)
    target = _writable(adata, copy=copy)
    kept = _under_new_names(target, to_keep, result.function)
    _write_atomically(target, kept | new | {Field("uns", key): entry}, stale)
    logger.info("Stored %s in adata.uns[%r] and %s", result.function, key, entry["fields"])
    return target if copy else None


def _new_fields(adata: AnnData, result: Result) -> dict[Field, Any]:
    """Lay out the values outside `uns`, with scores in single precision."""

    def column(values: Any) -> Any:
        return values if isinstance(values, pd.Categorical) else values.astype(np.float32, copy=False)

    def matrix(values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        return pd.DataFrame({str(name): column(values[name]) for name in values}, adata.obs_names)

    return {
        **{Field("obs", name): column(values) for name, values in result.obs.items()},
        **{Field("obsm", name): matrix(values) for name, values in result.obsm.items()},
        **{Field("obsp", name): values for name, values in result.obsp.items()},
        **{Field("var", name): pd.Series(values, adata.var_names) for name, values in result.var.items()},
    }


def _new_entry(
    adata: AnnData, result: Result, fields: Mapping[Field, Any], checksums: Checksums
) -> dict[str, Any]:
    """Lay out `uns[K]`. The checksums of the tested labels tell later whether they were only renamed."""
    groupby = [Field("obs", name) for name in np.ravel(result.params.get("groupby") or ()).tolist()]
    tested_labels = {field: field.value_in(adata).astype("category") for field in groupby}
    label_digests = {name: labels_digest(adata, name) for name in _label_columns(adata, result)}
    names_by_slot = {slot: [field.name for field in fields if field.slot == slot] for slot in SLOTS}
    return {
        **{name: _storable_value(value) for name, value in result.summary.items()},
        **{name: _storable_table(table) for name, table in result.tables.items()},
        "params": {name: _storable_value(value) for name, value in result.params.items()},
        "format_version": FORMAT_VERSION,
        "function": result.function,
        "version": __version__,
        "libraries": ", ".join(f"{name} {number}" for name, number in library_versions().items()),
        "cells_digest": cells_digest(adata),
        "label_digests": json.dumps(label_digests),
        "fields": json.dumps(names_by_slot),
        CHECKSUMS: checksums.table({**fields, **tested_labels}),
    }


def _storable_value(value: Any) -> Any:
    """Convert to a type that both .h5ad and Zarr can hold."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple | range):
        return [_storable_value(item) for item in value]
    return value


def _storable_table(table: pd.DataFrame) -> pd.DataFrame:
    """Hold text as plain objects, which every version of pandas and anndata writes alike."""
    flat = table.reset_index(drop=True)
    for name, dtype in table.dtypes.items():
        if not (pd.api.types.is_numeric_dtype(dtype) or pd.api.types.is_object_dtype(dtype)):
            flat[name] = flat[name].astype(object)
    return flat


def _names_in_params(result: Result, params: Iterable[str]) -> list[Any]:
    return [name for param in params for name in np.ravel(result.params.get(param, ())).tolist()]


def _label_columns(adata: AnnData, result: Result) -> list[str]:
    return [name for name in _names_in_params(result, _LABEL_PARAMS) if name in adata.obs]


def _columns_read(adata: AnnData, result: Result) -> list[str]:
    return _label_columns(adata, result) + _names_in_params(result, ["qc_keys"])


def _by_products(key: str) -> tuple[Field, Field, Field, Field]:
    """Name the genes, the PCA, the graph and its distances that a tool may have made on its way."""
    return (
        Field("var", f"{key}_genes"),
        Field("obsm", f"{key}_pca"),
        Field("obsp", f"{key}_connectivities"),
        Field("obsp", f"{key}_distances"),
    )


def _inherited_fields(adata: AnnData, key: str, result: Result) -> list[Field]:
    """List the fields of the earlier result under `key` that this call has read, or must leave alone.

    A graph keeps the PCA that it was made from, and a PCA its genes.
    """
    needed = {
        *(Field("obs", name) for name in _columns_read(adata, result)),
        *(Field("obsm", name) for name in _names_in_params(result, _EMBEDDING_PARAMS)),
        Field("var", result.params.get("mask_var", "")),
    }
    genes, pca, graph, distances = _by_products(key)
    only_tests_labels = result.function == "tl.stability" and result.params["groupby"] is not None
    if only_tests_labels or result.summary.get("graph_key") == graph.name:
        needed |= {graph, distances, pca}
    if pca in needed:
        needed.add(genes)
    return [field for field in fields_of(adata.uns.get(key)) if field in needed and field.exists_in(adata)]


def _inherited_records(adata: AnnData, key: str, inherited: Collection[Field]) -> dict[str, Any]:
    """Take over what the earlier result says of its PCA and its graph, if those stay."""
    earlier = adata.uns.get(key)
    _, pca, graph, _ = _by_products(key)
    records: dict[str, Any] = {}
    if pca in inherited and "genes" in earlier:
        records["genes"] = earlier["genes"]
        records["pca_params"] = earlier.get("pca_params", earlier["params"])
    if graph in inherited and "connectivities_key" in earlier:
        records |= {name: earlier[name] for name in ("connectivities_key", "distances_key")}
        records["graph_params"] = earlier.get("graph_params", earlier["params"])
    return records


def _changed_fields(
    adata: AnnData, new: Mapping[Field, Any], unedited: Collection[Field], checksums: Checksums
) -> list[Field]:
    """List the places that hold other values now. A checksum cannot clear anybody else's matrix."""

    def stays_the_same(field: Field) -> bool:
        can_tell = field in unedited or field.slot in ("obs", "var")
        return can_tell and checksums.are_same(field, field.value_in(adata), new[field])

    return [field for field in new if field.exists_in(adata) and not stays_the_same(field)]


def _fields_to_keep(
    adata: AnnData, key: str, replaced: Sequence[Field], unedited: Collection[Field]
) -> list[Field]:
    """Of all that a call replaces, list what the user has made, edited or built on."""
    built_on = _by_products_built_on(adata, key, replaced)
    to_keep = [field for field in replaced if field not in unedited and field not in built_on] + built_on
    if key in adata.uns and (built_on or not _is_unedited_result(adata.uns[key])):
        to_keep.append(Field("uns", key))
    return to_keep


def _by_products_built_on(adata: AnnData, key: str, replaced: Collection[Field]) -> list[Field]:
    """Users go on in scanpy with a PCA and a graph that were made for them, and then need them all."""
    earlier = adata.uns.get(key)
    if not is_result(earlier) or earlier["function"] not in hints.TOOLS_WITH_BY_PRODUCTS:
        return []
    by_products = [field for field in _by_products(key) if field in replaced]
    return by_products if by_products and hints.is_built_on(adata, key, by_products) else []


def _is_unedited_result(entry: Any) -> bool:
    """Tell whether an entry of `uns` is ours, with no note added and no text in a table changed."""
    return is_result(entry) and ("entry_digest" not in entry or entry["entry_digest"] == entry_digest(entry))


def _writable(adata: AnnData, *, copy: bool) -> AnnData:
    if copy:
        return adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    if adata.is_view:
        adata.uns = dict(adata.uns)  # assigning an attribute turns a view into a copy
    return adata


def _under_new_names(adata: AnnData, fields: Sequence[Field], function: str) -> dict[Field, Any]:
    """Choose a new place for each field, and warn of it. Return what to write there."""
    if not fields:
        return {}
    places = {field: _new_place(adata, field) for field in fields}
    moves = [f"{field} as {place}" for field, place in places.items()]
    warn(
        f"ccv.{function} replaces entries that you may have made, edited or built on. So that nothing is "
        f"lost, it keeps {spelled(moves, len(moves))}."
    )
    matrices = {field.name: place.name for field, place in places.items() if field.slot in ("obsp", "obsm")}
    kept = {}
    for field, place in places.items():
        value = field.value_in(adata)
        kept[place] = _following_moves(value, matrices) if field.slot == "uns" else value
        if field.slot == "obs" and f"{field.name}_colors" in adata.uns:
            kept[Field("uns", f"{place.name}_colors")] = adata.uns[f"{field.name}_colors"]
    return kept


def _new_place(adata: AnnData, field: Field) -> Field:
    """Take a free name, unless a copy of the same column is there already."""
    value = field.value_in(adata)
    if isinstance(value, pd.Series):
        for name, column in getattr(adata, field.slot).items():
            if str(name).startswith(f"{field.name}_") and column.equals(value):
                return Field(field.slot, name)
    place, numbers = Field(field.slot, f"{field.name}_kept"), count(2)
    while place.exists_in(adata):
        place = Field(field.slot, f"{field.name}_kept{next(numbers)}")
    return place


def _following_moves(record: Any, new_names: Mapping[str, str]) -> Any:
    """Have a record name its graph and its coordinates by their new names. A result gives up its fields."""
    if isinstance(record, str):
        return new_names.get(record, record)
    if not isinstance(record, Mapping):
        return record
    names = [name for name in record if name != "fields" or not is_result(record)]
    return {name: _following_moves(record[name], new_names) for name in names}


def _write_atomically(adata: AnnData, fields: Mapping[Field, Any], stale: Iterable[Field]) -> None:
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
