"""Read stored results back, under the names that users have since given to their clusters."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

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
    LEVEL_SIZES,
    Checksums,
    Field,
    cells_digest,
    copy_among_cuts,
    is_result,
    labels_digest,
    recorded_checksums,
    sums_agree,
)
from .read import check_adata
from .upgrade import FORMAT_VERSION, upgraded, with_status

NewNames: TypeAlias = dict[str, str]  # by the old name, for the clusters that have a new one

_ON_ONE_CLUSTERING = ("tl.audit", "tl.stability", "tl.seed_stability", "tl.hplus", "tl.subsample_stability")
_TABLES_WITH_NAMES = (
    *("clusters", "boundaries", "markers", "joins", "confusions", "histograms", "batches", "quality"),
    *("expression", "survival"),
)
_NAME_COLUMNS = (
    *("cluster", "nearest", "a", "b", "other", "joins", "confused_with"),
    *("condition_partner", "batch_counterpart", "parent_a", "parent_b"),
)
_SENTENCE_COLUMNS = {"reason": "name_positions", "why": "why_positions"}
# Each step's function, and a table that a result has if the step was done.
_STEPS = {
    "genes": ("feature_stability", "by_step"),
    "components": ("stability", "by_components"),
    "connectivity": ("knn_connectivity", "components"),
    "graph": ("graph_stability", "by_graph"),
    "algorithm": ("method_stability", "agreement"),
    "resolution": ("resolution_stability", "by_k"),
}


class DescribedColumn(NamedTuple):
    """A column of `obs` whose clusters a result describes, and what has become of it."""

    name: str
    k: int | None  # its cut, if it is a level of a tree
    new_names: NewNames | None  # `None` if cells have changed clusters


class Stored(Entry):
    """The result under one key, made by one of `functions` if any are named."""

    def __init__(self, adata: AnnData, key: str, *functions: str) -> None:
        _check_result(adata, key, functions)
        self.adata = adata
        entry = upgraded(adata, key)
        self._columns = _described_columns(adata, key, entry)
        # Of levels that are one cut, the first decides.
        self.new_names = {column.k: column.new_names or {} for column in reversed(self._columns)}
        super().__init__(key, _with_new_names(entry, self.new_names))

    def table_names(self) -> list[str]:
        """Name the tables that are meant for users."""
        tables = {name for name, value in self.entry.items() if isinstance(value, pd.DataFrame)}
        return sorted(tables - {CHECKSUMS})

    def table(self, name: str) -> pd.DataFrame:
        """Return a copy of a table."""
        if name not in (tables := self.table_names()):
            raise InputKeyError(
                f'adata.uns["{self.key}"] has no table {name!r}. It has: {checks.listing(tables)}.'
            )
        return self.entry[name].reset_index(drop=True).copy()

    def obs(self, suffix: str = "") -> pd.Series:
        return self._value(Field("obs", self.key + suffix))

    def obsm(self, suffix: str = "") -> Any:
        return self._value(Field("obsm", self.key + suffix))

    def _value(self, field: Field) -> Any:
        if not field.exists_in(self.adata):
            raise InputKeyError(f"adata.{field} is gone. Rerun ccv.{self['function']}.")
        return field.value_in(self.adata)

    def has_same_cells(self) -> bool:
        return self["cells_digest"] == cells_digest(self.adata)

    def label_digests(self) -> dict[str, str]:
        """Give the digest of each column that the result was made from, unless the cells have changed."""
        digests = json.loads(self["label_digests"])
        return digests if digests and self.has_same_cells() else {}

    def changed_labels(self) -> list[str]:
        """Name the columns that the result was made from, and that now give the same cells other labels."""
        only_renamed = [column.name for column in self._columns if column.new_names]
        return [
            column
            for column, before in self.label_digests().items()
            if column in self.adata.obs
            and column not in only_renamed
            and labels_digest(self.adata, column) != before
        ]

    def staleness(self) -> str:
        """Say how the data has changed since the result was made, if it has."""
        result, rerun = f'adata.uns["{self.key}"]', f"Rerun ccv.{self['function']} to update it."
        if not self.has_same_cells():
            return (
                f"{result} was computed on other cells than adata has now, and its summaries still describe "
                f"those. {rerun}"
            )
        if changed := self.changed_labels():
            return (
                f'{result} was computed before the labels in obs["{changed[0]}"] changed, and describes the '
                f"old ones. {rerun}"
            )
        if edited := [column.name for column in self._columns if column.new_names is None]:
            return (
                f'{result} describes the clusters in obs["{edited[0]}"] as they were before you edited them. '
                f'To judge them as they are now, run ccv.tl.audit(adata, "{edited[0]}").'
            )
        return ""

    def warn_if_stale(self) -> None:
        if message := self.staleness():
            warn(message)


class StoredStep(Stored):
    """The tables of a step. Its function's own name as `key` also finds the result of `tl.stability`."""

    def __init__(self, adata: AnnData, key: str, step: str) -> None:
        check_adata(adata)
        name, table = _STEPS[step]
        if key == name and key not in adata.uns and "stability" in adata.uns:
            key = "stability"
        super().__init__(adata, key, f"tl.{name}", "tl.stability", "tl.assess")
        self.step = step
        self.is_of_pipeline = self["function"] in ("tl.stability", "tl.assess")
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
        """What to call the setting that the pipeline went on with."""
        return "baseline" if self.is_of_pipeline and self.params.get("groupby") else "chosen"


def stored_functions(adata: AnnData) -> dict[str, str]:
    """Map the key of each stored result to the function that made it."""
    return {key: entry["function"] for key, entry in adata.uns.items() if is_result(entry)}


def stored_steps(stored: Stored) -> dict[str, StoredStep]:
    """Give the steps that a pipeline has done."""
    done = [step for step, (_, table) in _STEPS.items() if table in stored.entry]
    return {step: StoredStep(stored.adata, stored.key, step) for step in done}


def _check_result(adata: AnnData, key: str, functions: Sequence[str]) -> None:
    check_adata(adata)
    entry = adata.uns.get(key)
    if not is_result(entry):
        advice = f"Run ccv.{functions[0]} first, or pass key=. " if functions else ""
        keys = checks.listing(stored_functions(adata))
        raise InputKeyError(f'No scclustval result in adata.uns["{key}"]. {advice}Stored results: {keys}.')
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


def _described_columns(adata: AnnData, key: str, entry: Mapping[str, Any]) -> list[DescribedColumn]:
    """List the columns of `obs` whose clusters a result is about, as far as they are still there."""
    cuts: dict[str, int | None] = {}
    if entry["function"] == "tl.assess":
        cuts = {key + suffix: int(entry[size]) for suffix, size in LEVEL_SIZES.items()}
    elif entry["function"] in _ON_ONE_CLUSTERING:
        tested = np.ravel(entry["params"].get("groupby")).tolist()
        if len(tested) == 1:
            cuts = {tested[0] or f"{key}_labels": None}
    return [
        DescribedColumn(column, k, _new_names(adata, key, entry, column))
        for column, k in cuts.items()
        if isinstance(adata.obs.get(column), pd.Series)
    ]


def _new_names(adata: AnnData, key: str, entry: Mapping[str, Any], column: str) -> NewNames | None:
    """Compare a column with what it held when the result was stored. `None` means an edit beyond names."""
    as_written = copy_among_cuts(adata, key, column)
    if as_written is None:
        names = _match_by_checksums(adata, entry, column)
    else:
        names = _match_cell_by_cell(as_written, adata.obs[column])
    # The sentences of earlier releases do not all say where they name a cluster.
    can_reword = "rules_revision" not in entry or "why_positions" in adata.uns[key]["clusters"]
    return None if names and not can_reword else names


def _match_cell_by_cell(as_written: pd.Series, current: pd.Series) -> NewNames | None:
    """Give each cluster the name that all its cells have now. A shared name gets the old one behind it."""
    old, new = encode(as_written, "The labels"), encode(current, "The labels")
    new_codes = np.full(len(old.names) + 1, -1)  # the last is for cells without a label
    new_codes[old.codes] = new.codes
    if not np.array_equal(new_codes[old.codes], new.codes):
        return None
    names = {
        name: new.names[code] if code >= 0 else name
        for name, code in zip(old.names, new_codes[:-1], strict=True)
    }
    n_uses = Counter(names.values())
    return {
        before: after if n_uses[after] == 1 else f"{after} ({before})"
        for before, after in names.items()
        if after != before
    }


def _match_by_checksums(adata: AnnData, entry: Mapping[str, Any], column: str) -> NewNames | None:
    """Match each label with the one that had the same cells."""
    field = Field("obs", column)
    old = recorded_checksums(entry, field)
    if old is None or old.empty:
        return {}
    labels = encode(adata.obs[column], column)
    sizes = dict(zip(labels.names, np.bincount(labels.codes + 1)[1:], strict=True))
    has_same_sizes = sizes == dict(zip(old["label"], old["n_cells"], strict=True))
    if has_same_sizes and old["n_cells"].is_unique:  # spares hashing every cell's name
        return {}
    new = Checksums(adata).table({field: adata.obs[column].astype("category")})
    old, new = old.sort_values("checksum"), new.sort_values("checksum")
    if not sums_agree(old, new):
        return None
    pairs = zip(old["label"], new["label"], strict=True)
    return {before: after for before, after in pairs if before != after}


def _with_new_names(entry: Mapping[str, Any], by_cut: Mapping[int | None, NewNames]) -> Mapping[str, Any]:
    """Rename the clusters in a result's tables and sentences. The stored result stays as it is."""
    if not any(by_cut.values()):
        return entry
    if entry["function"] == "tl.assess":
        return with_status({**entry, **_renamed_tree(entry, by_cut)})
    renamed = {**entry, **_renamed_clustering(entry, by_cut[None])}
    return with_status(renamed) if entry["function"] == "tl.audit" else renamed


def _renamed_clustering(entry: Mapping[str, Any], names: NewNames) -> dict[str, pd.DataFrame]:
    tables = {name: entry[name].copy() for name in _TABLES_WITH_NAMES if name in entry}
    for name, table in tables.items():
        by_row = [names] * len(table)
        if name != "joins":  # an audit's joins are clusters of `obs[K_coarse]`
            _rename_columns(table, _NAME_COLUMNS, by_row)
        _reword_sentences(table, by_row, by_row)
    return tables


def _renamed_tree(entry: Mapping[str, Any], by_cut: Mapping[int | None, NewNames]) -> dict[str, pd.DataFrame]:
    def names_at(cuts: Sequence[int]) -> list[NewNames]:
        return [by_cut.get(k, {}) for k in cuts]

    tables = {name: entry[name].copy() for name in (*_TABLES_WITH_NAMES, "splits") if name in entry}
    for name, table in tables.items():
        by_row = names_at(table["k"])
        _rename_columns(table, _NAME_COLUMNS, by_row)
        # A join names its cluster first, and then clusters of the fine level.
        after_first = names_at([entry["n_fine"]] * len(table)) if name == "joins" else by_row
        _reword_sentences(table, by_row, after_first)
    _rename_columns(tables["splits"], ["parent"], names_at(tables["splits"]["parent_k"]))
    return tables


def _rename_columns(table: pd.DataFrame, columns: Sequence[str], by_row: Sequence[NewNames]) -> None:
    for column in columns:
        if column in table:
            renamed = [names.get(name, name) for name, names in zip(table[column], by_row, strict=True)]
            table[column] = pd.Series(renamed, table.index, object)


def _reword_sentences(table: pd.DataFrame, first: Sequence[NewNames], later: Sequence[NewNames]) -> None:
    """Rename the first cluster in each row's sentences by `first`, and the others by `later`."""
    for column, positions in _SENTENCE_COLUMNS.items():
        if positions in table:
            pieces = map(pieces_at, table[column], table[positions])
            sentences = list(map(_reworded, pieces, first, later))
            table[column] = pd.Series(map(unmarked, sentences), table.index, object)
            table[positions] = pd.Series(map(name_positions, sentences), table.index, object)


def _reworded(pieces: list[str], first: NewNames, later: NewNames) -> str:
    """Join text and names, which alternate, with the new names marked. Words for a bare number get quotes."""
    for position in range(1, len(pieces), 2):
        old = pieces[position]
        new = (first if position == 1 else later).get(old, old)
        needs_quotes = old.isdecimal() and not new.isdecimal() and not pieces[position - 1].endswith('"')
        pieces[position] = f'"{marked(new)}"' if needs_quotes else marked(new)
    return "".join(pieces)
