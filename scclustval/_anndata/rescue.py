"""Keep, under another name, what is the user's and stands where a result is about to go."""

from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

import pandas as pd
from anndata import AnnData

from .._core import spelled, warn
from .checksums import Field, is_result


def rescue(adata: AnnData, fields: Sequence[Field], function: str) -> dict[Field, Any]:
    """Choose the new places, and say which. Give what to write there."""
    if not fields:
        return {}
    places = {field: _new_place(adata, field) for field in fields}
    moves = [f"{field} as {place}" for field, place in places.items()]
    warn(
        f"ccv.{function} replaces entries that you may have made, edited or built on. So that nothing is "
        f"lost, it keeps {spelled(moves, len(moves))}."
    )
    matrices = {field.name: place.name for field, place in places.items() if field.slot in ("obsp", "obsm")}
    rescued = {}
    for field, place in places.items():
        value = field.value_in(adata)
        rescued[place] = _detached(value, matrices) if isinstance(value, Mapping) else value
        if field.slot == "obs" and (colors := adata.uns.get(f"{field.name}_colors")) is not None:
            rescued[Field("uns", f"{place.name}_colors")] = colors
    return rescued


def _new_place(adata: AnnData, field: Field) -> Field:
    """Take a free name, unless a copy of the same column is there already."""
    value = field.value_in(adata)
    if isinstance(value, pd.Series):
        for name, column in getattr(adata, field.slot).items():
            if str(name).startswith(f"{field.name}_") and column.equals(value):
                return Field(field.slot, name)
    names = (f"{field.name}_kept{number if number > 1 else ''}" for number in count(1))
    return next(place for name in names if not (place := Field(field.slot, name)).exists_in(adata))


def _detached(entry: Mapping[str, Any], matrices: Mapping[str, str]) -> dict[str, Any]:
    """Have a record follow its graph and its coordinates. A result no longer claims any fields."""

    def followed(value: Any) -> Any:
        if isinstance(value, Mapping):
            return _detached(value, matrices)
        return matrices.get(value, value) if isinstance(value, str) else value

    return {
        name: followed(value) for name, value in entry.items() if name != "fields" or not is_result(entry)
    }
