"""Read stored results back."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core import checks
from .._core.labels import encode
from .._core.messages import warn
from .._errors import InputKeyError, InputValueError
from .._text.entry import Entry
from .._text.vocabulary import marked, name_positions, pieces_at, unmarked
from .fields import (
    CHECKSUMS,
    Field,
    Weights,
    cells_digest,
    checksum_table,
    copy_among_cuts,
    is_result,
    labels_digest,
    recorded_checksums,
)
from .read import check_adata
from .upgrade import FORMAT_VERSION, upgraded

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


class Stored(Entry):
    """The result under one key, made by one of `functions` if any are named."""

    def __init__(self, adata: AnnData, key: str, *functions: str) -> None:
        check_adata(adata)
        entry = adata.uns.get(key)
        if not is_result(entry):
            advice = f"Run ccv.{functions[0]} first, or pass key=. " if functions else ""
            found = checks.listing(stored_functions(adata))
            raise InputKeyError(
                f'No scclustval result in adata.uns["{key}"]. {advice}Stored results: {found}.'
            )
        if entry["format_version"] > FORMAT_VERSION:
            raise InputValueError(
                f'adata.uns["{key}"] has format version {entry["format_version"]}, and this release reads up '
                f"to {FORMAT_VERSION}. Upgrade scclustval."
            )
        if functions and entry["function"] not in functions:
            raise InputValueError(
                f'adata.uns["{key}"] comes from ccv.{entry["function"]}, but this needs the result of '
                f"ccv.{functions[0]}. Pass its key."
            )
        self.adata = adata
        entry = upgraded(adata, key)
        self._columns = described_columns(adata, key, entry)
        self.new_names = names_by_cut(self._columns)
        super().__init__(key, with_new_names(entry, self.new_names))

    def has_same_cells(self) -> bool:
        """Tell whether the cells are those that the result describes."""
        return self.entry["cells_digest"] == cells_digest(self.adata)

    def label_digests(self) -> dict[str, str]:
        """Give the digest of each column that the result was made from, unless the cells have changed."""
        digests = json.loads(self.entry["label_digests"])
        return digests if digests and self.has_same_cells() else {}

    def changed_labels(self) -> list[str]:
        """Name the columns that the result was made from, and that now give the same cells other labels."""
        followed = [column.name for column in self._columns if column.new_names]
        return [
            column
            for column, before in self.label_digests().items()
            if column in self.adata.obs
            and column not in followed
            and labels_digest(self.adata, column) != before
        ]

    def staleness(self) -> str:
        """Say how the data has changed since the result was made, if it has."""
        if not self.has_same_cells():
            change = "was computed on other cells than adata has now, and its summaries still describe those"
        elif columns := self.changed_labels():
            change = (
                f'was computed before the labels in obs["{columns[0]}"] changed, and describes the old ones'
            )
        elif edited := [column.name for column in self._columns if column.new_names is None]:
            return (
                f'adata.uns["{self.key}"] describes the clusters in obs["{edited[0]}"] as they were before '
                f'you edited them. To judge them as they are now, run ccv.tl.audit(adata, "{edited[0]}").'
            )
        else:
            return ""
        return f'adata.uns["{self.key}"] {change}. Rerun ccv.{self.entry["function"]} to update it.'

    def warn_if_stale(self) -> None:
        """Warn if the cells or their labels are not those that the result describes."""
        if message := self.staleness():
            warn(message)

    def table_names(self) -> list[str]:
        """Name the tables that are meant for users."""
        frames = {name for name, value in self.entry.items() if isinstance(value, pd.DataFrame)}
        return sorted(frames - {CHECKSUMS})

    def table(self, name: str) -> pd.DataFrame:
        """Return a copy of a table."""
        if name not in (tables := self.table_names()):
            raise InputKeyError(
                f'adata.uns["{self.key}"] has no table {name!r}. It has: {checks.listing(tables)}.'
            )
        return self.entry[name].reset_index(drop=True).copy()

    def obs(self, suffix: str = "") -> pd.Series:
        """Return a per-cell column."""
        return self._field("obs", suffix)

    def obsm(self, suffix: str = "") -> Any:
        """Return a per-cell matrix."""
        return self._field("obsm", suffix)

    def _field(self, slot: str, suffix: str) -> Any:
        name = self.key + suffix
        if name not in getattr(self.adata, slot):
            raise InputKeyError(f'adata.{slot}["{name}"] is gone. Rerun ccv.{self.entry["function"]}.')
        return getattr(self.adata, slot)[name]


def stored_functions(adata: AnnData) -> dict[str, str]:
    """Map the key of each stored result to the function that made it."""
    return {key: entry["function"] for key, entry in adata.uns.items() if is_result(entry)}


# Each step's function, and a table that a result has if the step was done.
_STEPS = {
    "genes": ("feature_stability", "by_step"),
    "connectivity": ("knn_connectivity", "components"),
    "graph": ("graph_stability", "by_graph"),
    "algorithm": ("method_stability", "agreement"),
    "resolution": ("resolution_stability", "by_k"),
}


class StoredStep(Stored):
    """The tables of a step. Its function's own name as `key` also finds the result of `tl.stability`."""

    def __init__(self, adata: AnnData, key: str, step: str) -> None:
        check_adata(adata)
        name, table = _STEPS[step]
        if key == name and key not in adata.uns and "stability" in adata.uns:
            key = "stability"
        super().__init__(adata, key, f"tl.{name}", "tl.stability", "tl.assess")
        self.step, self.is_of_pipeline = step, self["function"] != f"tl.{name}"
        if table not in self.entry:
            raise InputValueError(
                f'The step on the {step} was not done for adata.uns["{key}"]. Run ccv.tl.{name} for it.'
            )

    def table(self, name: str) -> pd.DataFrame:
        """Return a copy of a table, under the name that the step's own function gives it."""
        return super().table(f"{self.step}_{name}" if f"{self.step}_{name}" in self.entry else name)

    @property
    def chosen(self) -> str:
        """The setting that the pipeline went on with, if this is part of one."""
        choices = self.entry.get("choices", pd.DataFrame(columns=["step", "setting"]))
        return next(iter(choices["setting"][choices["step"] == self.step]), "")

    @property
    def role(self) -> str:
        """What to call that setting."""
        return "baseline" if self.is_of_pipeline and self.params.get("groupby") else "chosen"


def stored_steps(stored: Stored) -> dict[str, StoredStep]:
    """Give the steps that a pipeline has done."""
    done = [step for step, (_, table) in _STEPS.items() if table in stored.entry]
    return {step: StoredStep(stored.adata, stored.key, step) for step in done}
