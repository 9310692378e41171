"""Record what a call writes, so that the next can tell whether the user has edited it since."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core import digest, label_name
from .digests import cells_digest, hashes
from .upgrade import could_have_written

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


def _checksums(values: Any, weights: np.ndarray) -> Iterator[tuple[str, int, float]]:
    if np.ndim(values) > 1 or values.dtype.kind == "f":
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


def unedited_fields(adata: AnnData, key: str, weights: Weights) -> list[Field]:
    """List the fields of a stored result that still hold what it wrote."""
    entry = adata.uns[key]
    present = [field for field in fields_of(entry) if field.exists_in(adata)]
    has_same_cells = entry.get("cells_digest") == cells_digest(adata)
    unedited = []
    for field in present:
        now = checksum_table({field: field.value_in(adata)}, weights)
        if (table := entry.get(CHECKSUMS)) is None:
            is_unedited = could_have_written(entry, now["label"])
        else:
            written = table[table["field"] == str(field)]
            is_whole = written["n_cells"].sum() == adata.n_vars if field.slot == "var" else has_same_cells
            is_unedited = are_equal(now, written) if is_whole else _fits_within(now, written)
        if is_unedited and _equals_its_cut(adata, key, field):
            unedited.append(field)
    return unedited


def are_equal(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Compare the checksums of two fields."""
    return list(first["label"]) == list(second["label"]) and bool(
        np.allclose(first["checksum"], second["checksum"], rtol=1e-11, atol=0)
    )


def _fits_within(now: pd.DataFrame, written: pd.DataFrame) -> bool:
    """After subsetting, all that can be asked is that no label is new, or has gained cells."""
    limits = dict(zip(written["label"], written["n_cells"], strict=True))
    return all(row.n_cells <= limits.get(row.label, 0) for row in now.itertuples())


def _equals_its_cut(adata: AnnData, key: str, field: Field) -> bool:
    """Compare a level of an assessment with its copy among the cuts, which follows subsetting."""
    counts = {f"{key}_labels": "n_clusters", f"{key}_coarse": "n_coarse", f"{key}_fine": "n_fine"}
    k = str(adata.uns[key].get(counts.get(field.name)))
    cuts = adata.obsm.get(f"{key}_labels_by_k")
    if field.slot != "obs" or not isinstance(cuts, pd.DataFrame) or k not in cuts:
        return True
    written, now = (_row_sums(column.astype("category")) for column in (cuts[k], field.value_in(adata)))
    return np.array_equal(written, now)
