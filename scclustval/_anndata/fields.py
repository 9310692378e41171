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


def hashes(names: Any) -> np.ndarray:
    """Give a number for each name."""
    return pd.util.hash_array(np.asarray(names, dtype=object), categorize=False)


def cells_digest(adata: AnnData, *, ordered: bool = False) -> str:
    """Hash the cells' names."""
    by_cell = hashes(adata.obs_names)
    return digest(by_cell if ordered else np.sort(by_cell))


def labels_digest(adata: AnnData, column: str) -> str:
    """Hash which cell has which label, whatever the order of the cells and the type of the column."""
    codes, names = encode(adata.obs[column], column)
    by_label = np.append(hashes(names), np.uint64(0))
    return digest(np.sort(hashes(adata.obs_names) * (by_label[codes] | np.uint64(1))))


def graph_checksum(adjacency: sparse.csr_matrix) -> float:
    """Sum the cells' squared degrees, which depends on neither their order nor the edges' direction."""
    ones = np.ones(adjacency.shape[0])
    return float(np.square(adjacency @ ones + ones @ adjacency).sum())


SLOTS = ("obs", "obsm", "obsp", "var")
CHECKSUMS = "checksums"  # the table's name in `uns[K]`


class Field(NamedTuple):
    """A place in an AnnData."""

    slot: str
    name: str

    def __str__(self) -> str:
        return f'{self.slot}["{self.name}"]'

    def exists_in(self, adata: AnnData) -> bool:
        """Tell whether anything is stored there."""
        return self.name in getattr(adata, self.slot)

    def value_in(self, adata: AnnData) -> Any:
        """Return what is stored there."""
        return getattr(adata, self.slot)[self.name]


def is_result(entry: Any) -> bool:
    """Tell whether an entry of `uns` is one of ours."""
    return isinstance(entry, Mapping) and {"format_version", "function", "fields"} <= entry.keys()


def fields_of(entry: Mapping[str, Any]) -> list[Field]:
    """List the fields outside `uns` of a stored result."""
    return [Field(slot, name) for slot, names in json.loads(entry["fields"]).items() for name in names]


class Weights(NamedTuple):
    """A number from the name of each cell and gene, so that a weighted sum does not depend on their order."""

    cells: np.ndarray
    genes: np.ndarray

    @classmethod
    def of(cls, adata: AnnData) -> "Weights":
        """Hash the names."""
        return cls(*(hashes(names) / 2.0**64 / len(names) for names in (adata.obs_names, adata.var_names)))


def checksum_table(fields: Mapping[Field, Any], weights: Weights) -> pd.DataFrame:
    """Give a row for each label of a column of labels, and one row for any other field."""
    rows = [
        (str(field), *row)
        for field, values in fields.items()
        for row in _checksums(values, weights.genes if field.slot == "var" else weights.cells)
    ]
    types = {"field": object, "label": object, "n_cells": np.int64, "checksum": np.float64}
    return pd.DataFrame(rows, columns=list(types)).astype(types)


def are_labels(values: Any) -> bool:
    """Tell labels, or a mask of genes, from scores and matrices."""
    return np.ndim(values) == 1 and values.dtype.kind != "f"


def _checksums(values: Any, weights: np.ndarray) -> Iterator[tuple[str, int, float]]:
    if not are_labels(values):
        yield "", len(weights), float((weights * _row_sums(values)).sum())
        return
    codes, labels = pd.factorize(
        values if values.dtype == "category" else values.map(str, na_action="ignore")
    )
    sizes, sums = (np.bincount(codes + 1, own)[1:] for own in (None, weights))
    yield from sorted(zip(map(label_name, labels), sizes, sums, strict=True))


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


def is_entry_edited(entry: Mapping[str, Any]) -> bool:
    """Tell whether the user has added to a result's entry of `uns`, or has changed the text of a table."""
    return "entry_digest" in entry and entry["entry_digest"] != entry_digest(entry)


def recorded_checksums(entry: Mapping[str, Any], field: Field) -> pd.DataFrame | None:
    """Give the checksums that a field had when the result was stored, if they were recorded."""
    table = entry.get(CHECKSUMS)
    return None if table is None else table[table["field"] == str(field)]


def unedited_fields(adata: AnnData, key: str, weights: Weights) -> list[Field]:
    """List the fields of a stored result that hold nothing of the user's.

    Labels must be shown to be as they were written. Scores and matrices are not edited by hand, so they also
    pass where their checksums no longer apply, as after subsetting.
    """
    entry = adata.uns[key]
    checksums_apply = CHECKSUMS in entry and entry["cells_digest"] == cells_digest(adata)

    def is_unedited(field: Field) -> bool:
        values, recorded = field.value_in(adata), recorded_checksums(entry, field)
        now = checksum_table({field: values}, weights)
        if recorded is not None and are_equal(now, recorded):
            return True
        if not are_labels(values):
            return not checksums_apply
        cut = copy_among_cuts(adata, key, field.name)
        return cut is not None and are_equal(now, checksum_table({field: cut}, weights))

    return [field for field in fields_of(entry) if field.exists_in(adata) and is_unedited(field)]


def are_equal(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Compare the checksums of two fields."""
    return list(first["label"]) == list(second["label"]) and bool(
        np.allclose(first["checksum"], second["checksum"], rtol=1e-11, atol=0)
    )


def copy_among_cuts(adata: AnnData, key: str, column: str) -> pd.Series | None:
    """Give a column of labels as it was written, if `obsm` has a copy. That follows subsetting."""
    counts = {f"{key}_labels": "n_clusters", f"{key}_coarse": "n_coarse", f"{key}_fine": "n_fine"}
    cuts = adata.obsm.get(f"{key}_labels_by_k")
    if column not in counts or not isinstance(cuts, pd.DataFrame):
        return None
    return cuts.get(str(adata.uns[key].get(counts[column])))
