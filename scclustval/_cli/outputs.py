"""The files that `assess` writes."""

import csv
import json
import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import anndata as ad
import numpy as np
import pandas as pd

from .._core import atomic

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Outputs(NamedTuple):
    """The four paths."""

    data: Path
    cells: Path
    summary: Path
    report: Path


def plan_outputs(folder: Path, inputs: Iterable[Path | None]) -> Outputs:
    """Name the outputs, and refuse before any work if they cannot be written or would replace an input."""
    outputs = Outputs(
        *(folder / name for name in ("assessed.h5ad", "cells.csv", "summary.json", "report.html"))
    )
    for source in filter(None, inputs):
        is_store = (source / "zarr.json").exists() or (source / ".zgroup").exists()
        is_inside = is_store and folder.resolve().is_relative_to(source.resolve())
        if is_inside or any(path.exists() and path.samefile(source) for path in outputs):
            raise ValueError(
                f"Writing to {folder} would overwrite the input {source}. Choose another --outdir."
            )
    existing = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK)) or any(map(Path.is_dir, outputs)):
        raise ValueError(f"The results cannot be written to {folder}. Choose another --outdir.")
    return outputs


def write_outputs(
    outputs: Outputs, adata: ad.AnnData, cells: pd.DataFrame, summary: dict[str, Any], page: str
) -> None:
    """Write all four under temporary names, and only then move them into place."""
    outputs.data.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        temporary = Outputs(*(stack.enter_context(atomic(path)) for path in outputs))
        with ad.settings.override(allow_write_nullable_strings=True):
            adata.write_h5ad(temporary.data)
        _for_spreadsheets(cells).to_csv(temporary.cells, index=False, quoting=csv.QUOTE_NONNUMERIC)
        temporary.summary.write_text(to_json(summary) + "\n", encoding="utf-8")
        temporary.report.write_text(page, encoding="utf-8")


def _for_spreadsheets(cells: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""

    def defuse(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
        return f"'{value}" if is_formula and not value.lstrip("-").isdecimal() else value

    table = cells.reset_index(names="barcode", allow_duplicates=True)
    columns = [
        values.astype(np.float64).round(6)
        if values.dtype.kind == "f"
        else values.map(defuse, na_action="ignore")
        for _, values in table.items()
    ]
    return pd.concat(columns, axis=1).rename(columns=defuse)


def to_json(content: Any) -> str:
    """Write strict JSON, with `null` for NaN."""

    def plain(value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            value = value.to_dict("records")
        elif isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items()}
        if isinstance(value, list):
            return [plain(item) for item in value]
        return None if isinstance(value, float) and not np.isfinite(value) else value

    return json.dumps(plain(content), indent=2, ensure_ascii=False, allow_nan=False)
