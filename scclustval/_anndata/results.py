"""Read stored results back."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core import checks, warn
from .._errors import InputKeyError, InputValueError
from .checksums import CHECKSUMS, is_result
from .digests import cells_digest, labels_digest
from .read import check_adata
from .renaming import described_columns, names_by_cut, with_new_names
from .upgrade import FORMAT_VERSION, upgraded


class Stored:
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
        self.adata, self.key = adata, key
        entry = upgraded(adata, key)
        self._columns = described_columns(adata, key, entry)
        self.new_names = names_by_cut(self._columns)
        self.entry = with_new_names(entry, self.new_names)
        self.params: Mapping[str, Any] = self.entry["params"]

    def __getitem__(self, name: str) -> Any:
        return self.entry[name]

    def listed(self, argument: str) -> list[str]:
        """List the names that an argument gave."""
        named = self.params.get(argument)
        return [] if named is None else [str(name) for name in np.ravel(named)]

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
