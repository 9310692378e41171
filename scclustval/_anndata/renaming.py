"""Follow the names that the user has given to a result's clusters since it was stored."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._advice import marked, name_positions, pieces_at, unmarked
from .._core import encode
from .checksums import Field, Weights, checksum_table, copy_among_cuts, recorded_checksums

_ON_ONE_CLUSTERING = ("tl.audit", "tl.stability", "tl.seed_stability", "tl.hplus", "tl.subsample_stability")
_TABLES = ("clusters", "boundaries", "markers", "joins", "confusions", "histograms", "batches", "quality")
_NAME_COLUMNS = (
    *("cluster", "nearest", "a", "b", "other", "joins", "confused_with"),
    *("condition_partner", "batch_counterpart", "parent_a", "parent_b"),
)
_SENTENCE_COLUMNS = {"reason": "name_positions", "why": "why_positions"}


class DescribedColumn(NamedTuple):
    """A column of `obs` whose clusters a result describes, and what has become of it."""

    name: str
    k: int | None  # its cut, if it is a level of a tree
    new_names: dict[str, str] | None  # of the clusters that have one; `None` if cells have changed clusters


def described_columns(adata: AnnData, key: str, entry: Mapping[str, Any]) -> list[DescribedColumn]:
    """Compare the columns that a result is about with what they held when it was stored."""
    cuts: dict[str, int | None] = {}
    if entry["function"] == "tl.assess":
        counts = {"labels": "n_clusters", "fine": "n_fine", "coarse": "n_coarse"}
        cuts = {f"{key}_{suffix}": int(entry[count]) for suffix, count in counts.items()}
    elif entry["function"] in _ON_ONE_CLUSTERING:
        tested = np.ravel(entry["params"].get("groupby")).tolist()
        cuts = {tested[0] or f"{key}_labels": None} if len(tested) == 1 else {}
    # The sentences of earlier releases do not all say where they name a cluster.
    can_rename = "rules_revision" not in entry or "why_positions" in adata.uns[key]["clusters"]
    columns = []
    for name, k in cuts.items():
        if isinstance(adata.obs.get(name), pd.Series):
            cut = copy_among_cuts(adata, key, name)
            new_names = _by_checksums(adata, entry, name) if cut is None else _by_cell(cut, adata.obs[name])
            columns.append(DescribedColumn(name, k, new_names if can_rename or not new_names else None))
    return columns


def _by_cell(written: pd.Series, now: pd.Series) -> dict[str, str] | None:
    """Match two columns cell by cell. Clusters that now share a name keep their old one behind it."""
    old, new = encode(written, "The labels"), encode(now, "The labels")
    new_code = np.full(len(old.names) + 1, -1)
    new_code[old.codes] = new.codes
    if not np.array_equal(new_code[old.codes], new.codes):
        return None
    names = {name: new.names[code] for name, code in zip(old.names, new_code, strict=False) if code >= 0}
    names = {name: names.get(name, name) for name in old.names}
    n_uses = Counter(names.values())
    return {
        before: after if n_uses[after] == 1 else f"{after} ({before})"
        for before, after in names.items()
        if after != before
    }


def _by_checksums(adata: AnnData, entry: Mapping[str, Any], column: str) -> dict[str, str] | None:
    """Match each label with the one that had the same cells."""
    field = Field("obs", column)
    if (recorded := recorded_checksums(entry, field)) is None or recorded.empty:
        return {}
    labels = encode(adata.obs[column], column)
    sizes = dict(zip(labels.names, np.bincount(labels.codes + 1)[1:], strict=True))
    has_same_sizes = sizes == dict(zip(recorded["label"], recorded["n_cells"], strict=True))
    if has_same_sizes and recorded["n_cells"].is_unique:  # spares hashing every cell's name
        return {}
    old = recorded.sort_values("checksum")
    new = checksum_table({field: adata.obs[column].astype("category")}, Weights.of(adata)).sort_values(
        "checksum"
    )
    if len(old) != len(new) or not np.allclose(old["checksum"], new["checksum"], rtol=1e-11, atol=0):
        return None
    return {
        before: after for before, after in zip(old["label"], new["label"], strict=True) if before != after
    }


def names_by_cut(columns: list[DescribedColumn]) -> dict[int | None, dict[str, str]]:
    """Give the new names of each clustering. Of levels that are one cut, the first decides."""
    return {column.k: column.new_names or {} for column in reversed(columns)}


def with_new_names(entry: Mapping[str, Any], names: Mapping[int | None, dict[str, str]]) -> Mapping[str, Any]:
    """Rename the clusters in a result's tables and sentences. The stored result stays as it is."""
    if not any(names.values()):
        return entry
    is_tree = entry["function"] == "tl.assess"
    table_names = [*_TABLES, "expression", "survival", *(["splits"] if is_tree else [])]
    tables = {}
    for table_name in filter(entry.__contains__, table_names):
        table = entry[table_name].copy()
        of_rows = [names.get(k, {}) for k in (table["k"] if is_tree else [None] * len(table))]
        # A join of a tree names its cluster first, and then clusters of the fine level.
        of_fine_level = names.get(entry["n_fine"], {}) if is_tree and table_name == "joins" else None
        for column in filter(table.__contains__, _NAME_COLUMNS):
            if is_tree or table_name != "joins":  # an audit's joins are clusters of `obs[K_coarse]`
                table[column] = _renamed(table[column], of_rows)
        if table_name == "splits":
            table["parent"] = _renamed(table["parent"], [names.get(k, {}) for k in table["parent_k"]])
        for column, positions in _SENTENCE_COLUMNS.items():
            if positions in table:
                sentences = [
                    _reworded(pieces_at(sentence, places), of_row, of_fine_level)
                    for sentence, places, of_row in zip(table[column], table[positions], of_rows, strict=True)
                ]
                table[column] = pd.Series(map(unmarked, sentences), table.index, object)
                table[positions] = pd.Series(map(name_positions, sentences), table.index, object)
        tables[table_name] = table
    return {**entry, **tables}


def _renamed(column: pd.Series, of_rows: list[dict[str, str]]) -> pd.Series:
    renamed = [names.get(name, name) for name, names in zip(column, of_rows, strict=True)]
    return pd.Series(renamed, column.index, object)


def _reworded(pieces: list[str], names: Mapping[str, str], after_first: Mapping[str, str] | None) -> str:
    """Mark the new names in a sentence. Words that replace a bare number get quotes."""
    for place in range(1, len(pieces), 2):
        renaming = names if place == 1 or after_first is None else after_first
        name = renaming.get(pieces[place], pieces[place])
        needs_quotes = (
            pieces[place].isdecimal() and not name.isdecimal() and not pieces[place - 1].endswith('"')
        )
        pieces[place] = f'"{marked(name)}"' if needs_quotes else marked(name)
    return "".join(pieces)
