"""The cells that `restrict_to` chooses, and how their results go back into the whole object."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core import Labels, checks, encode, label_name
from .._errors import InputTypeError, InputValueError
from . import read

_MIN_CELLS = 10


def nested_prefix(values: Sequence[str]) -> str:
    """Give the start of every nested label, as scanpy spells it. Without a restriction there is none."""
    return f"{'-'.join(values)}," if values else ""


@dataclass(frozen=True)
class Restriction:
    """A column of labels, some of its values, and the mask of the cells that have one of those."""

    column: str
    values: list[str]
    labels: Labels
    cells: np.ndarray

    def nested(self, own: pd.Categorical) -> pd.Categorical:
        """Give the chosen cells their new labels, in the place of their old ones. The others keep theirs."""
        names = list(self.labels.names)
        place = min(map(names.index, self.values))
        later = [name for name in names[place:] if name not in self.values]
        categories = pd.Index([*names[:place], *own.categories, *later], dtype=object)
        codes = np.append(categories.get_indexer(names), -1)[self.labels.codes]
        codes[self.cells] = place + own.codes.astype(int)
        return pd.Categorical.from_codes(codes, categories)


def read_restriction(adata: AnnData, restrict_to: Any) -> Restriction:
    """Check a pair of a column and one or more of its values."""
    if not isinstance(restrict_to, tuple | list) or len(restrict_to) != 2:
        raise InputTypeError(
            '`restrict_to` must be a column of obs and some of its values, as in ("cell_type", ["T cell"]); '
            f"got {restrict_to!r}."
        )
    column, wanted = restrict_to
    labels = encode(read.labels(adata, column, "restrict_to"), "`restrict_to`")
    values = list(dict.fromkeys(map(label_name, checks.several("restrict_to", wanted))))
    if unknown := [value for value in values if value not in labels.names]:
        raise InputValueError(
            f"`restrict_to`: no cell has {unknown[0]!r} in {column!r}. Found: {checks.listing(labels.names)}."
        )
    prefix = nested_prefix(values)
    if taken := [
        name for name in labels.names if name.startswith(prefix) and name[len(prefix) :].isdecimal()
    ]:
        raise InputValueError(f"`restrict_to`: {column!r} already has a label {taken[0]!r}. Rename it first.")
    cells = np.append(np.isin(labels.names, values), False)[labels.codes]
    if (n_cells := np.count_nonzero(cells)) < _MIN_CELLS:
        raise InputValueError(
            f"`restrict_to` chooses {n_cells} cells, and clustering needs at least {_MIN_CELLS}."
        )
    return Restriction(column, values, labels, cells)
