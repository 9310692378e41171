"""Record what a call writes, so that the next can tell whether the user has edited it since."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core.digests import digest
from .._core.labels import encode, label_name

SLOTS = ("obs", "obsm", "obsp", "var")
CHECKSUMS = "checksums"  # the table's name in `uns[K]`
LEVEL_SIZES = {"_labels": "n_clusters", "_fine": "n_fine", "_coarse": "n_coarse"}  # by the column's suffix


class Field(NamedTuple):
    """A place in an AnnData."""

    slot: str
    name: str

    def __str__(self) -> str:
        return f'{self.slot}["{self.name}"]'

    def exists_in(self, adata: AnnData) -> bool:
        return self.name in getattr(adata, self.slot)

    def value_in(self, adata: AnnData) -> Any:
        return getattr(adata, self.slot)[self.name]


class Checksums:
    """Sums in which each cell or gene is weighted by a hash of its name, so that their order is free."""

    def __init__(self, adata: AnnData) -> None:
        self._cell_weights = hashes(adata.obs_names) / 2.0**64 / adata.n_obs
        self._gene_weights = hashes(adata.var_names) / 2.0**64 / adata.n_vars

    def table(self, fields: Mapping[Field, Any]) -> pd.DataFrame:
        """Give a row for each label of a column of labels, and one row for any other field."""
        rows = [(str(field), *row) for field, values in fields.items() for row in self._rows(field, values)]
        types = {"field": object, "label": object, "n_cells": np.int64, "checksum": np.float64}
        return pd.DataFrame(rows, columns=list(types)).astype(types)

    def are_same(self, field: Field, first: Any, second: Any) -> bool:
        return _tables_agree(self.table({field: first}), self.table({field: second}))

    def _rows(self, field: Field, values: Any) -> Iterator[tuple[str, int, float]]:
        weights = self._gene_weights if field.slot == "var" else self._cell_weights
        if not _are_labels(values):
            yield "", len(weights), float((weights * _row_sums(values)).sum())
            return
        if values.dtype != "category":
            values = values.map(str, na_action="ignore")
        codes, labels = pd.factorize(values)
        sizes, sums = np.bincount(codes + 1)[1:], np.bincount(codes + 1, weights)[1:]
        yield from sorted(zip(map(label_name, labels), sizes, sums, strict=True))


def is_result(entry: Any) -> bool:
    """Tell whether an entry of `uns` is one of ours."""
    return isinstance(entry, Mapping) and {"format_version", "function", "fields"} <= entry.keys()


def fields_of(entry: Any) -> list[Field]:
    """List what an entry of `uns` has written outside `uns`: nothing, unless it is one of our results."""
    names_by_slot = json.loads(entry["fields"]) if is_result(entry) else {}
    return [Field(slot, name) for slot, names in names_by_slot.items() for name in names]


def unedited_fields(adata: AnnData, key: str, checksums: Checksums) -> list[Field]:
    """List the fields of the result under `key` that hold nothing of the user's.

    Labels must be shown to be as they were written. Scores and matrices are not edited by hand, so they also
    pass where their checksums no longer apply, as after subsetting.
    """
    entry = adata.uns.get(key)
    if not is_result(entry):
        return []
    checksums_apply = CHECKSUMS in entry and entry["cells_digest"] == cells_digest(adata)

    def is_unedited(field: Field) -> bool:
        values, recorded = field.value_in(adata), recorded_checksums(entry, field)
        if recorded is not None and _tables_agree(checksums.table({field: values}), recorded):
            return True
        if not _are_labels(values):
            return not checksums_apply
        if field == Field("var", f"{key}_genes") and "genes" in entry:
            return bool(np.array_equal(values, adata.var_names.isin(entry["genes"]["gene"])))
        as_written = copy_among_cuts(adata, key, field.name)
        return as_written is not None and checksums.are_same(field, values, as_written)

    return [field for field in fields_of(entry) if field.exists_in(adata) and is_unedited(field)]


def recorded_checksums(entry: Mapping[str, Any], field: Field) -> pd.DataFrame | None:
    """Give the checksums that a field had when the result was stored. Early releases recorded none."""
    table = entry.get(CHECKSUMS)
    return None if table is None else table[table["field"] == str(field)]


def sums_agree(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Compare two tables of checksums row by row, whatever their labels."""
    if len(first) != len(second):
        return False
    return bool(np.allclose(first["checksum"], second["checksum"], rtol=1e-11, atol=0))


def copy_among_cuts(adata: AnnData, key: str, column: str) -> pd.Series | None:
    """Give a column of labels as it was written, if `obsm` has a copy. That follows subsetting."""
    sizes = {key + suffix: name for suffix, name in LEVEL_SIZES.items()}
    cuts = adata.obsm.get(f"{key}_labels_by_k")
    if column not in sizes or not isinstance(cuts, pd.DataFrame):
        return None
    return cuts.get(str(adata.uns[key].get(sizes[column])))


def hashes(names: Any) -> np.ndarray:
    return pd.util.hash_array(np.asarray(names, dtype=object), categorize=False)


def cells_digest(adata: AnnData, *, ordered: bool = False) -> str:
    by_cell = hashes(adata.obs_names)
    return digest(by_cell if ordered else np.sort(by_cell))


def labels_digest(adata: AnnData, column: str) -> str:
    """Hash which cell has which label, whatever the order of the cells and the type of the column."""
    codes, names = encode(adata.obs[column], column)
    by_label = np.append(hashes(names), np.uint64(0))
    return digest(np.sort(hashes(adata.obs_names) * (by_label[codes] | np.uint64(1))))


def entry_digest(entry: Mapping[str, Any]) -> str:
    """Hash the names in `uns[K]`, and its tables but for their scores. A file changes none of these."""
    parts: list[Any] = []
    for name, value in sorted(entry.items()):
        if value is not None and name != "entry_digest":
            parts.append(name)
        if isinstance(value, pd.DataFrame):
            parts += [*map(str, value.columns), str(len(value))]
            texts = value.select_dtypes(exclude=["number", "bool"]) if len(value) else {}
            parts += ["\n".join(map(str, column.tolist())) for _, column in texts.items()]
    return digest(*parts)


def graph_checksum(adjacency: sparse.csr_matrix) -> float:
    """Sum the cells' squared degrees, which depends on neither their order nor the edges' direction."""
    ones = np.ones(adjacency.shape[0])
    return float(np.square(adjacency @ ones + ones @ adjacency).sum())


def _tables_agree(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    return list(first["label"]) == list(second["label"]) and sums_agree(first, second)


def _are_labels(values: Any) -> bool:
    """Tell labels, or a mask of genes, from scores and matrices."""
    return np.ndim(values) == 1 and values.dtype.kind != "f"


def _row_sums(values: Any) -> np.ndarray:
    if isinstance(values, pd.DataFrame):
        return sum((_row_sums(column) for _, column in values.items()), np.zeros(len(values)))
    if sparse.issparse(values):
        return np.ravel(abs(values).astype(np.float64).sum(axis=1))
    if values.dtype == "category":
        labels = pd.Categorical(values)
        return np.append(hashes(labels.categories.map(label_name)) / 2.0**64, 0)[labels.codes]
    if values.dtype.kind not in "fiub":
        return np.zeros(len(values))
    magnitudes = np.abs(np.asarray(values, np.float32)).reshape(len(values), -1)
    return np.asarray(np.nansum(magnitudes, axis=1, dtype=np.float64))
