"""Write a call's results, all at once. `docs/storage.md` describes the format."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import __version__
from .._core import digest, encode, library_versions, logger
from .._errors import InputValueError
from .._graphs import Neighbors
from .._stability import Consensus
from .read import check_adata

FORMAT_VERSION = 1
_SLOTS = ("obs", "obsm", "obsp")
_LABEL_PARAMS = ("groupby", "truth", "pred", "a", "b", "keys", "restrict_to", "batch_key", "condition_key")


@dataclass
class Result:
    """All that one call stores. The keys of `obs`, `obsm` and `obsp` are complete names."""

    function: str
    params: dict[str, Any]
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    obs: dict[str, Any] = field(default_factory=dict)
    obsm: dict[str, Any] = field(default_factory=dict)
    obsp: dict[str, Any] = field(default_factory=dict)

    def add_graph(self, key: str, adjacency: Any, neighbors: Neighbors) -> None:
        """Include a graph, laid out so that scanpy takes `neighbors_key=key`."""
        matrices = {"connectivities": adjacency, "distances": neighbors.matrix(neighbors.distances[:, 1:])}
        for name, matrix in matrices.items():
            self.obsp[f"{key}_{name}"], self.summary[f"{name}_key"] = matrix, f"{key}_{name}"
        self.params["method"] = "umap"  # or sc.tl.umap complains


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
    earlier = adata.uns.get(key)
    is_graph = isinstance(earlier, Mapping) and ("connectivities_key" in earlier or key == "neighbors")
    if is_graph and may_replace not in ("pp.graph", adata.uns[key].get("function")):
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


def cells_digest(adata: AnnData, *, ordered: bool = False) -> str:
    """Hash the cells' names."""
    hashes = _hashes(adata.obs_names)
    return digest(hashes if ordered else np.sort(hashes))


def labels_digest(adata: AnnData, column: str) -> str:
    """Hash which cell has which label, whatever the order of the cells and the type of the column."""
    codes, names = encode(adata.obs[column], column)
    by_label = np.append(_hashes(names), np.uint64(0))
    return digest(np.sort(_hashes(adata.obs_names) * (by_label[codes] | np.uint64(1))))


def _hashes(names: Any) -> np.ndarray:
    return pd.util.hash_array(np.asarray(names, dtype=object), categorize=False)


def _label_columns(adata: AnnData, params: Mapping[str, Any]) -> list[str]:
    """List the columns of labels that a call has read."""
    named = (name for param in _LABEL_PARAMS for name in np.ravel(params.get(param, ())).tolist())
    return [name for name in named if name in adata.obs]


def store(adata: AnnData, key: str, result: Result, *, copy: bool) -> AnnData | None:
    """Replace whatever an earlier call stored under `key`. If that is interrupted, put it back."""
    fields = {
        "obs": {name: _per_cell(values) for name, values in result.obs.items()},
        "obsm": {name: _per_cell_matrix(values, adata) for name, values in result.obsm.items()},
        "obsp": result.obsp,
    }
    kept, kept_summary = _inputs_to_keep(adata, key, result)
    entry = {
        **kept_summary,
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
        "fields": json.dumps({slot: [*fields[slot], *kept[slot]] for slot in _SLOTS}),
    }
    if copy:
        adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
    elif adata.is_view:
        adata.uns = dict(adata.uns)  # assigning an attribute turns a view into a copy
    for slot, names in kept.items():
        fields[slot] = fields[slot] | {name: getattr(adata, slot)[name] for name in names}
    _write(adata, key, fields | {"uns": {key: entry}})
    logger.info("Stored %s in adata.uns[%r] and %s", result.function, key, entry["fields"])
    return adata if copy else None


def _inputs_to_keep(adata: AnnData, key: str, result: Result) -> tuple[dict[str, list[str]], dict[str, Any]]:
    """Refuse to replace a column that the call has read, and take over what it read of an earlier result."""
    columns = [*_label_columns(adata, result.params), *np.ravel(result.params.get("qc_keys", ())).tolist()]
    for name in result.obs:
        check_target(adata, name, inputs=columns, may_replace="pp.graph")
    earlier = adata.uns[key] if is_result(adata.uns.get(key)) else {"fields": "{}"}
    graph_key, summary = result.summary.get("graph_key"), {}
    if graph_key is not None and graph_key == earlier.get("connectivities_key"):
        summary = {name: earlier[name] for name in ("connectivities_key", "distances_key")}
    embeddings = [
        name for param in ("use_rep", "a", "b", "keys") for name in np.ravel(result.params.get(param, ()))
    ]
    read = {"obs": columns, "obsm": embeddings, "obsp": list(summary.values())}
    kept = {
        slot: [
            name
            for name in json.loads(earlier["fields"]).get(slot, ())
            if name in read[slot] and name in getattr(adata, slot) and name not in getattr(result, slot)
        ]
        for slot in _SLOTS
    }
    return kept, summary


def _write(adata: AnnData, key: str, fields: Mapping[str, Mapping[str, Any]]) -> None:
    earlier = adata.uns.get(key)
    stale = json.loads(earlier["fields"]) if is_result(earlier) else {}
    before = {"obs": adata.obs.copy(deep=False)} | {
        slot: dict(getattr(adata, slot)) for slot in ("obsm", "obsp", "uns")
    }
    try:
        for slot, values in fields.items():
            target = getattr(adata, slot)
            for name in stale.get(slot, ()):
                if name in target and name not in values:
                    del target[name]
            for name, value in values.items():
                target[name] = value
    except BaseException:
        for slot, content in before.items():
            setattr(adata, slot, content)
        raise


def is_result(entry: Any) -> bool:
    """Tell whether an entry of `uns` is one of ours."""
    return isinstance(entry, Mapping) and {"format_version", "function", "fields"} <= entry.keys()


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
